package chaos

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/faultnet"
	"github.com/pagekiln/pagekiln/internal/gatewaytest"
)

var (
	long = flag.Bool("long", false, "run every fault on both indexes, and for longer")
	seed = flag.Uint64("seed", 1, "orders the faults, and picks pages and damage")
	only = flag.String("fault", "", "a regular expression for the faults to run")
)

func TestMain(m *testing.M) {
	code := m.Run()
	gatewaytest.RemoveBinary()
	os.Exit(code)
}

const row = "%-30s %9v %9v %8v %13v %9v\n"

func TestFaults(t *testing.T) {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		t.Fatalf("-fault: %v", err)
	}
	ran := 0
	for _, index := range []string{"embedded", "redis"} {
		withRedis := index == "redis"
		chosen := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool {
			return !wanted.MatchString(f.name) || f.redis != withRedis && (f.redis || !*long)
		})
		if ran += len(chosen); len(chosen) > 0 {
			t.Run(index, func(t *testing.T) {
				fmt.Printf("\n%s index, seed %d\n"+row, index, *seed, "fault", "requests", "failures", "excused", "wrong bodies", "recovery")
				newWorld(t, withRedis, *seed).endure(chosen)
			})
		}
	}
	if ran == 0 {
		t.Errorf("no fault matches %q", *only)
	}
}

// endure runs the faults that leave the process running, looks for leaks, and then runs the rest.
func (w *world) endure(faults []fault) {
	w.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	w.suffer(fault{name: "none", run: func(_ *world, hold func()) { hold() }})
	baseline := w.atRest()
	for _, restarts := range []bool{false, true} {
		for _, f := range faults {
			if f.restarts == restarts {
				w.suffer(f)
			}
		}
		if !restarts {
			w.checkLeaks(baseline)
		}
	}
}

func (w *world) suffer(f fault) {
	w.warm()
	w.load = startLoad(w.gateway.Addr, w.random.Uint64())
	stopped := false
	defer func() {
		if !stopped {
			w.load.stop()
		}
	}()
	w.await(4*visitors, 0) // every visitor is connected

	spell := 500 * time.Millisecond // longer than a TTL
	if *long {
		spell = 7 * time.Second // and than every timeout
	}
	f.run(w, func() { w.await(visitors, spell) })
	mended := time.Now()
	gatewaytest.Eventually(w.t, "recovery from: "+f.name, w.whole)
	recovery := time.Since(mended).Round(10 * time.Millisecond)

	t := w.load.stop()
	stopped = true
	fmt.Printf(row, f.name, t.requests, t.failures, t.excused, t.wrong, recovery)
	if t.failures+t.wrong > 0 {
		w.t.Errorf("%s: %d failures and %d wrong bodies; the first: %s", f.name, t.failures, t.wrong, t.first)
	}
}

// await lets at least so many requests end, and so much time pass.
func (w *world) await(requests int, spell time.Duration) {
	start := time.Now()
	before, _ := w.load.now()
	gatewaytest.Eventually(w.t, "requests to be answered", func() bool {
		now, _ := w.load.now()
		return now.requests >= before.requests+requests && time.Since(start) >= spell
	})
}

// atRest measures the gateway once its background work has ended, and with its
// pools of idle connections, whose size varies, emptied.
func (w *world) atRest() resources {
	gatewaytest.Eventually(w.t, "renders and uploads to end", func() bool {
		s := w.status()
		return s.Stores.S3Queued+s.Pool.Busy+s.Pool.Queued == 0
	})
	for _, link := range []*faultnet.Link{w.origin, w.s3} {
		link.Set(faultnet.Reset)
		link.Set(faultnet.Sound)
	}
	least := w.resources()
	for range 20 {
		time.Sleep(10 * time.Millisecond)
		if now := w.resources(); now.goroutines <= least.goroutines {
			least = now
		}
	}
	return least
}

// checkLeaks allows for what comes and goes by itself: a few goroutines, and the
// descriptors in the origin's pool, which are closed only when next used.
func (w *world) checkLeaks(baseline resources) {
	const passing = 4
	var now resources
	defer func() {
		if w.t.Failed() {
			w.t.Log(w.gateway.Admin("/debug/pprof/goroutine?debug=1", "").Body)
		}
		fmt.Printf("goroutines %d -> %d, descriptors %d -> %d, memory files %d -> %d\n",
			baseline.goroutines, now.goroutines, baseline.descriptors, now.descriptors, baseline.mappings, now.mappings)
	}()
	gatewaytest.Eventually(w.t, "goroutines, descriptors and mappings to return to their baseline", func() bool {
		now = w.atRest()
		return now.goroutines <= baseline.goroutines+passing && now.descriptors <= baseline.descriptors+originPool &&
			now.mappings <= 2*memoryLimit/segmentSize
	})
}

func TestTheCheckOfBodiesCanFail(t *testing.T) {
	reply := httptest.NewRecorder()
	new(site).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/cached/1", nil))
	good := reply.Body.String()
	l := &load{}
	for _, body := range []string{good, "", good[:len(good)-1], good + good, good[100:], strings.Replace(good, "word", "ward", 1)} {
		l.count("/cached/1", false, answer{status: http.StatusOK, body: body}, excuses{})
	}
	l.count("/cached/10", false, answer{status: http.StatusOK, body: good}, excuses{})
	l.count("/cached/1", false, answer{status: http.StatusBadGateway}, excuses{})
	if l.tally.wrong != 6 || l.tally.failures != 1 {
		t.Errorf("%+v", l.tally)
	}
}
