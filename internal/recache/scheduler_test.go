package recache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

var errBusy = errors.New("busy")

// world is a scheduler on the embedded queue, under synctest's clock, and the
// site that it fills.
type world struct {
	*Scheduler
	t          *testing.T
	started    time.Time
	generation atomic.Uint64
	panics     atomic.Int32

	mu     sync.Mutex
	files  map[string]string
	filled []string // as "time path"
	fill   func(ctx context.Context, path string) error
}

func scenario(t *testing.T, yaml string, files map[string]string, run func(*world)) {
	cfg, err := config.Parse("c.yaml", []byte(fmt.Sprintf("storage: {state_path: %q}\ndimensions: {d: {id: 1}}\n%s", t.TempDir(), yaml)))
	check(t, err)
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, started: time.Now(), files: files, fill: func(context.Context, string) error { return nil }}
		w.Scheduler = New(Options{
			Config: func() *config.Config { return cfg }, Filler: site{w}, Log: quiet, Sync: func() error { return nil },
			Slots: func() int { return 1 }, Busy: func(err error) bool { return errors.Is(err, errBusy) },
			Panics:     telemetry.Panics{Log: slog.New(slog.DiscardHandler), Count: func() { w.panics.Add(1) }},
			Generation: func(int) uint64 { return w.generation.Load() },
			Stored:     func(_ context.Context, _, _ int, url string) bool { return !strings.HasSuffix(url, "/gone") },
		})
		defer func() { w.Close() }()
		run(w)
	})
}

type site struct{ *world }

func (s site) Refresh(ctx context.Context, _ *config.Host, url string, _ int) error {
	path := strings.TrimPrefix(url, "https://h")
	s.mu.Lock()
	s.filled = append(s.filled, fmt.Sprint(time.Since(s.started).Truncate(time.Minute).Minutes(), "m ", path))
	s.mu.Unlock()
	return s.fill(ctx, path)
}

func (s site) Origin(_ context.Context, host *config.Host, url string) (int, page.Header, io.ReadCloser, error) {
	if _, _, err := host.Resolve(url); err != nil {
		return 0, nil, nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	body, ok := s.files[strings.TrimPrefix(url, "https://h")]
	if body == "panic" {
		panic("broken")
	}
	if to, moved := strings.CutPrefix(body, "-> "); moved {
		return http.StatusFound, page.Header{{Name: "Location", Value: to}}, http.NoBody, nil
	} else if !ok {
		return http.StatusNotFound, nil, http.NoBody, nil
	}
	return http.StatusOK, nil, io.NopCloser(strings.NewReader(body)), nil
}

func (w *world) enqueue(host int, paths ...string) {
	var targets []Target
	for _, path := range paths {
		targets = append(targets, Target{URL: "https://h" + path, Dim: 1})
	}
	_, err := w.Enqueue(w.t.Context(), host, targets, Normal)
	check(w.t, err)
}

// after lets time pass, and compares what was filled meanwhile.
func (w *world) after(d time.Duration, want ...string) {
	w.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	equal(w.t, "filled", w.filled, want)
	w.filled = nil
}

const oneHost = "hosts: [{id: 1, domain: h}]\n"

func TestFailuresBackOffAndThenShow(t *testing.T) {
	scenario(t, oneHost+"recache: {retry_delay: 1m}", nil, func(w *world) {
		w.fill = func(context.Context, string) error { panic("broken") }
		w.enqueue(1, "/a")
		w.after(20*time.Minute, "0m /a", "1m /a", "3m /a", "7m /a")
		jobs, _, err := w.List(t.Context(), 1, Lanes, 0, 10)
		check(t, err)
		equal(t, "job", fmt.Sprintf("%s %d %s", jobs[0].Lane, jobs[0].Attempts, jobs[0].Error), "failed 4 the recache daemon panicked: broken")
	})
}

func TestFullPoolCostsNoAttempt(t *testing.T) {
	scenario(t, oneHost+"recache: {retry_delay: 1m, max_retries: 0}", nil, func(w *world) {
		w.fill = func(context.Context, string) error { return errBusy }
		w.enqueue(1, "/a")
		w.after(150*time.Second, "0m /a", "1m /a", "2m /a")
	})
}

func TestSlowJobKeepsItsLeaseAndOutlastsAShutdown(t *testing.T) {
	scenario(t, oneHost+"recache: {max_retries: 0}", nil, func(w *world) {
		w.fill = func(ctx context.Context, _ string) error { <-ctx.Done(); return ctx.Err() }
		w.enqueue(1, "/slow", "/next")
		w.after(3*time.Minute, "0m /slow")
		running, _, _ := w.List(t.Context(), 1, []Lane{Running}, 0, 10)
		equal(t, "lease lies ahead", running[0].At.After(time.Now()), true)
		check(t, w.Close())
		w.fill = func(context.Context, string) error { return nil }
		w.Scheduler = New(w.Options)
		w.after(time.Second, "3m /next", "3m /slow")
	})
}

func TestPauseHoldsJobsAndHostsTakeTurns(t *testing.T) {
	scenario(t, "hosts: [{id: 1, domain: h}, {id: 2, domain: g}]\nrecache: {max_queued: 3}", nil, func(w *world) {
		check(t, w.SetPaused(t.Context(), true))
		w.enqueue(1, "/1", "/2", "/3")
		w.enqueue(2, "/x")
		_, err := w.Enqueue(t.Context(), 1, []Target{{URL: "https://h/4", Dim: 1}}, High)
		equal(t, "past the bound", err, ErrFull)
		jobs, next, _ := w.List(t.Context(), 1, Lanes, 1, 1)
		equal(t, "second page", fmt.Sprint(jobs[0].URL, next), "https://h/22")
		w.after(time.Minute)
		check(t, w.SetPaused(t.Context(), false))
		w.after(time.Second, "1m /1", "1m /x", "1m /2", "1m /3")
	})
}

func TestJobsKeepToTheirShareOfTheProcessors(t *testing.T) {
	for loadOfOne, want := range map[float64]int64{0.01: 8, 0.2: 3, 0.9: 1} {
		scenario(t, oneHost, nil, func(w *world) {
			check(t, w.Close())
			const tick = 10 * time.Millisecond
			var busy, ticksWorked atomic.Int64
			w.fill = func(context.Context, string) error {
				busy.Add(1)
				defer busy.Add(-1)
				for range 170 {
					time.Sleep(tick)
					ticksWorked.Add(1)
				}
				return nil
			}
			o, measured := w.Options, time.Now()
			o.Slots = func() int { return 8 }
			// Like the real load, this is a mean since the last call. A count of the
			// jobs that run just now would be wrong whenever one ends at that instant.
			o.Load = func() float64 {
				elapsed := max(time.Since(measured), tick)
				measured = time.Now()
				return loadOfOne * float64(ticksWorked.Swap(0)) * float64(tick) / float64(elapsed)
			}
			o.Live = func() bool { return false }
			w.Scheduler = New(o)
			for i := range 90 {
				w.enqueue(1, fmt.Sprint("/", i))
			}
			time.Sleep(12345 * time.Millisecond)
			synctest.Wait()
			equal(t, fmt.Sprint("jobs at once at a load of ", loadOfOne), busy.Load(), want)
		})
	}
}

func TestJobsYieldToLiveRendersButAreNotStarved(t *testing.T) {
	scenario(t, oneHost, nil, func(w *world) {
		check(t, w.Close())
		o := w.Options
		o.Slots, o.Load, o.Live = func() int { return 8 }, func() float64 { return 1 }, func() bool { return true }
		w.Scheduler = New(o)
		w.enqueue(1, "/a")
		w.after(maxWaitForLive / 2)
		w.after(maxWaitForLive, "0m /a")
	})
}

func TestBotHitRendersOnceAnIntervalLater(t *testing.T) {
	scenario(t, oneHost+"bothit_recache: {enabled: true, interval: 5m}", nil, func(w *world) {
		key, url, rule := page.Key{Host: 1, Dim: 1, Hash: 7}, []byte("https://h/a"), w.Config().Hosts[0].Rule(nil, nil)
		w.BotHit(key, url, rule)
		w.after(2 * time.Minute)
		equal(t, "allocations on a repeat", testing.AllocsPerRun(100, func() { w.BotHit(key, url, rule) }), 0)
		w.after(10*time.Minute, "5m /a")
		w.BotHit(key, url, rule)
		w.after(10*time.Minute, "17m /a")
	})
}

func urlset(entries ...string) string {
	text := "<urlset>"
	for _, entry := range entries {
		url, lastmod, _ := strings.Cut(entry, " ")
		text += "\n<url><loc>" + url + "</loc><lastmod>" + lastmod + "</lastmod></url>"
	}
	return text + "</urlset>"
}

func index(paths ...string) string {
	return "<sitemapindex><sitemap><loc>" + strings.Join(paths, "</loc></sitemap><sitemap><loc>") + "</loc></sitemap></sitemapindex>"
}

func TestScheduledSitemapFollowsLastmodPurgesAndTTL(t *testing.T) {
	const yaml = "hosts: [{id: 1, domain: h, sitemaps: [/s.xml]}]\nrecache: {sitemap_interval: 10m}\nrender: {cache: {ttl: 35m}}"
	scenario(t, yaml, map[string]string{"/s.xml": urlset("https://h/a 2026-01-01", "https://h/b 2026-01-01")}, func(w *world) {
		w.after(time.Minute, "0m /a", "0m /b")
		w.mu.Lock()
		w.files["/s.xml"] = urlset("https://h/a 2026-01-01T01:00+01:00", "https://h/b 2026-01-02")
		w.mu.Unlock()
		w.after(20*time.Minute, "10m /b")
		w.after(10*time.Minute, "30m /a")
		w.generation.Add(1)
		w.after(time.Minute, "31m /a", "31m /b")
	})
}

func TestAPanicEndsOneReadingOfOneSitemap(t *testing.T) {
	scenario(t, "hosts: [{id: 1, domain: h, sitemaps: [/bad, /good]}]", map[string]string{"/bad": "panic", "/good": "https://h/a"}, func(w *world) {
		w.after(time.Second, "0m /a")
		equal(t, "panics", w.panics.Load(), 1)
	})
}

func TestSitemapsMaySpellTheDomainInAnyWay(t *testing.T) {
	for _, domain := range []string{"Bücher.example", "xn--bcher-kva.example"} {
		files := map[string]string{
			"https://BÜCHER.example/index":       index("HTTPS://XN--BCHER-KVA.EXAMPLE/list"),
			"HTTPS://XN--BCHER-KVA.EXAMPLE/list": urlset("https://bücher.example/ä", "https://BÜCHER.Example:443/%c3%a4", "https://xn--bcher-kva.example/B"),
		}
		scenario(t, "hosts: [{id: 1, domain: "+domain+"}]", files, func(w *world) {
			_, err := w.ReadSitemap(w.t.Context(), SitemapRequest{Host: w.Config().Hosts[0], URL: "https://BÜCHER.example/index", Priority: Normal})
			check(t, err)
			w.after(time.Second, "0m https://xn--bcher-kva.example/%C3%A4", "0m https://xn--bcher-kva.example/B")
		})
	}
}

func (w *world) read(path string, force bool) (SitemapResult, error) {
	return w.ReadSitemap(w.t.Context(), SitemapRequest{Host: w.Config().Hosts[0], URL: "https://h" + path, Priority: Normal, Force: force})
}

func TestIndexTakesOnlyWhatIsTheHostsOwn(t *testing.T) {
	scenario(t, "hosts: [{id: 1, domain: h, url_rules: [{match: /admin, action: block}]}]", map[string]string{
		"/index":  index("https://h/index", "https://h/moved", "https://other/s", "https://h/away", "https://h/broken", "https://h/absent"),
		"/moved":  "-> /list",
		"/list":   "https://h/a\nhttps://H/a?utm_source=x\nhttps://other/b\nhttps://h/admin\nhttps://h/gone\n",
		"/away":   "-> https://other/s",
		"/broken": strings.TrimSuffix(urlset("https://h/half"), "</urlset>"),
	}, func(w *world) {
		result, err := w.read("/index", false)
		check(t, err)
		equal(t, "names the line", slices.Contains(result.Problems, "https://h/moved: line 3: not a URL of this host (h)"), true)
		result.Problems = nil
		equal(t, "result", result, SitemapResult{Sitemaps: 2, URLs: 4, Skipped: 1, Refused: 4, Enqueued: 2})
		w.after(time.Second, "0m /a", "0m /gone")
		_, _ = w.read("/index", false)
		w.after(time.Second, "0m /gone")
		_, _ = w.read("/index", true)
		w.after(time.Second, "0m /a", "0m /gone")
	})
}

func TestIndexDepthIsBounded(t *testing.T) {
	scenario(t, oneHost, map[string]string{
		"/4": index("https://h/3"), "/3": index("https://h/2"), "/2": index("https://h/1"), "/1": index("https://h/0"), "/0": "https://h/a",
		"/loop": "-> /loop", "/json": `{"error": "none"}`,
	}, func(w *world) {
		result, _ := w.read("/4", false)
		equal(t, "too deep", result.Problems, []string{"https://h/1: indexes nest deeper than limits.sitemap_depth (3)"})
		result, _ = w.read("/3", false)
		equal(t, "at the limit", result.Enqueued, 1)
		for path, cause := range map[string]string{"/loop": "redirects more than 5 times", "/json": "none of its entries can be used; line 1"} {
			if _, err := w.read(path, false); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%s: got %v", path, err)
			}
		}
	})
}

func FuzzSitemapHistory(f *testing.F) {
	f.Add(sitemapHistory{1: {-2, 3}}.encode(0))
	f.Fuzz(func(t *testing.T, note []byte) {
		if m := decodeHistory(note, 0); m != nil {
			equal(t, "marks", decodeHistory(m.encode(0), 0), m)
		}
	})
}
