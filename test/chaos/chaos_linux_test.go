package chaos

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

var (
	long  = flag.Bool("long", false, "run every fault on both indexes, and for longer")
	seed  = flag.Uint64("seed", 1, "orders the faults, and picks pages and damage")
	only  = flag.String("fault", "", "a regular expression for the faults to run")
	mount = flag.Bool("mount", true, "mount real disks to fill and protect, where the system allows it")
)

func TestMain(m *testing.M) {
	flag.Parse()
	code, done := isolate()
	if !done {
		code = m.Run()
		gatewaytest.RemoveBinary()
	}
	os.Exit(code)
}

const row = "%-30s %9v %7v %10v %9v %8v %13v %9v\n"

func TestFaults(t *testing.T) {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		t.Fatalf("-fault: %v", err)
	}
	ran := 0
	for _, index := range []string{"embedded", "redis"} {
		withRedis := index == "redis"
		chosen := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool {
			return !wanted.MatchString(f.name) || f.long && !*long || f.redis != withRedis && (f.redis || !*long)
		})
		if ran += len(chosen); len(chosen) > 0 {
			t.Run(index, func(t *testing.T) {
				if !*long { // the long form measures recovery, so each world has the machine to itself
					t.Parallel()
				}
				w := newWorld(t, withRedis, *seed)
				fmt.Fprintf(t.Output(), "%s index, seed %d, %s\n", index, *seed, disksInUse())
				fmt.Fprintf(t.Output(), row, "fault", "requests", "HTTP/2", "cancelled", "failures", "excused", "wrong bodies", "recovery")
				w.endure(chosen)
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

	hold := func() { w.await(spell()) }
	if f.sign != nil {
		before := f.sign(w)
		hold = func() {
			w.await(spell())
			testkit.Eventually(w.t, "a sign that the gateway has met: "+f.name, func() bool { return f.sign(w) > before })
		}
	}
	w.mended = time.Time{}
	if f.run(w, hold); w.mended.IsZero() {
		w.mended = time.Now()
	}
	testkit.Eventually(w.t, "recovery from: "+f.name, w.whole)
	recovery := time.Since(w.mended).Round(10 * time.Millisecond)
	if f.restarts {
		hold() // on whatever the last process has left
	}

	t := w.load.stop()
	stopped = true
	fmt.Fprintf(w.t.Output(), row, f.name, t.requests, t.overHTTP2, t.cancelled, t.failures, t.excused, t.wrong, recovery)
	if t.failures+t.wrong > 0 {
		w.t.Errorf("%s: %d failures and %d wrong bodies; the first: %s", f.name, t.failures, t.wrong, t.first)
	}
}

// spell is how long a fault lasts: longer than a TTL, and in the long form than every timeout.
func spell() time.Duration {
	if *long {
		return 7 * time.Second
	}
	return 500 * time.Millisecond
}

// await lets some requests of each protocol end, and so much time pass.
func (w *world) await(spell time.Duration) {
	start := time.Now()
	before, _ := w.load.now()
	testkit.Eventually(w.t, "requests to be answered", func() bool {
		now, _ := w.load.now()
		all, overHTTP2 := now.requests-before.requests, now.overHTTP2-before.overHTTP2
		return min(overHTTP2, all-overHTTP2) >= visitors() && time.Since(start) >= spell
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
	for _, start := range []string{good[:200], good[100:200], good[:150] + good[160:200], strings.Replace(good[:200], "/1", "/2", 1)} {
		l.count("/cached/1", false, answer{status: http.StatusOK, body: start, cancelled: true}, excuses{})
	}
	if l.tally.wrong != 9 || l.tally.failures != 1 || l.tally.cancelled != 1 {
		t.Errorf("%+v", l.tally)
	}
}

func TestAnExcuseCoversOnlyWhatItNames(t *testing.T) {
	refused, cut := answer{err: syscall.ECONNREFUSED}, answer{status: http.StatusOK, cutShort: true, err: io.ErrUnexpectedEOF}
	badGateway, wrong := answer{status: http.StatusBadGateway}, answer{status: http.StatusOK}
	for _, c := range []struct {
		during excuses
		live   bool
		answer answer
		want   tally
	}{
		{excuses{gatewayDown: 1}, false, cut, tally{excused: 1}},
		{excuses{gatewayDown: 1}, false, badGateway, tally{failures: 1}},
		{excuses{gatewayDown: 1}, false, wrong, tally{wrong: 1}},
		{excuses{gatewayDown: 2}, false, refused, tally{failures: 1}},
		{excuses{draining: 1}, false, refused, tally{excused: 1}},
		{excuses{draining: 1}, false, cut, tally{failures: 1}},
		{excuses{originDown: 1}, true, badGateway, tally{excused: 1}},
		{excuses{originDown: 1}, false, badGateway, tally{failures: 1}},
	} {
		l := &load{excuses: c.during}
		l.count("/", c.live, c.answer, c.during)
		if l.tally.requests, l.tally.first = 0, ""; l.tally != c.want {
			t.Errorf("%+v: got %+v", c, l.tally)
		}
	}
}
