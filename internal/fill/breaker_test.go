package fill

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestBreaker(t *testing.T) {
	// In a script, "pass" and "refuse" ask the breaker and say what it must answer.
	const opened = "fail fail fail fail fail "
	for name, script := range map[string]string{
		"a new one is closed":            "pass pass",
		"four failures leave it closed":  "fail fail fail fail pass pass",
		"five open it":                   opened + "refuse refuse",
		"they must come in a row":        "fail fail fail fail ok fail pass pass",
		"one probe after a second":       opened + "999ms refuse 1ms pass refuse",
		"a failed probe leaves it open":  opened + "1s pass fail refuse 999ms refuse 1ms pass refuse",
		"probes are not saved up":        opened + "1m pass refuse",
		"failures do not delay a probe":  opened + "500ms fail 500ms pass",
		"a good probe closes it":         opened + "1s pass ok pass pass",
		"any success closes it":          opened + "ok pass pass",
		"it takes five to open it again": opened + "ok 1m fail fail fail fail pass pass fail refuse",
	} {
		var b breaker
		now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
		for i, step := range strings.Fields(script) {
			switch step {
			case "ok", "fail":
				b.record(step == "ok", now)
			case "pass", "refuse":
				if b.refuses(now) != (step == "refuse") {
					t.Errorf("%s: at step %d it did not %s", name, i+1, step)
				}
			default:
				d, err := time.ParseDuration(step)
				testkit.Must(t, err)
				now = now.Add(d)
			}
		}
	}
}

func TestOneOfManyCallersGetsTheProbe(t *testing.T) {
	var b breaker
	now := time.Now()
	for range openAfter {
		b.record(false, now)
	}
	var probes atomic.Int32
	var callers sync.WaitGroup
	for range 50 {
		callers.Go(func() {
			if !b.refuses(now.Add(probeEvery)) {
				probes.Add(1)
			}
		})
	}
	callers.Wait()
	if probes.Load() != 1 {
		t.Errorf("%d probes", probes.Load())
	}
}

func TestWhatOpensTheBreaker(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name  string
		kinds []page.Kind
		res   response
		opens bool
	}{
		{"500", allButOptIn, response{status: 500}, true},
		{"408", allButOptIn, response{status: 408}, true},
		{"no answer", fetches, response{err: errRefused}, true},
		{"404", allButOptIn, response{status: 404}, false},
		{"429", allButOptIn, response{status: 429}, false},
		{"a visitor's broken upload", fetches, response{err: origin.ErrUpload}, false},
	} {
		forKinds(t, c.name, c.kinds, setup{}, func(g *rig) {
			g.prime()
			expired(g)
			g.site.serve(c.res)
			for _, path := range []string{"/1", "/2", "/3", "/4", "/5"} {
				g.get(path)
			}
			v2(g)
			want := "200 v2 FILL new"
			if c.opens {
				want = "200 v1 CACHE stale memory breaker"
			}
			g.want(g.get("/"), want)
		})
	}
}

func TestAnOpenBreakerProbesEachSecondUntilTheOriginIsWell(t *testing.T) {
	forKinds(t, "recovery", allButOptIn, setup{}, func(g *rig) {
		g.prime()
		expired(g)
		breakerOpens(g)
		g.site.calls()
		advance(time.Second)
		g.want(g.get("/"), "200 v1 CACHE stale memory origin-error")
		v2(g)
		g.want(g.get("/"), "200 v1 CACHE stale memory breaker")
		g.wantCalls(1)
		advance(time.Second)
		g.want(g.get("/"), "200 v2 FILL new")
		softPurged(g)
		g.want(g.get("/"), "200 v2 FILL new")
	})
}

func TestEachHostHasItsOwnBreaker(t *testing.T) {
	breakers, now := newPerHost[breaker](), time.Now()
	for range openAfter {
		breakers.of(&config.Host{ID: 1}).record(false, now)
	}
	if !breakers.of(&config.Host{ID: 1}).refuses(now) || breakers.of(&config.Host{ID: 2}).refuses(now) {
		t.Error("the breaker of host 1 is not the one open breaker")
	}
}
