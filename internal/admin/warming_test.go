package admin_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/demo"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// BenchmarkLiveMissWhileWarming compares the median time of a crawler's miss
// while a 5,000-URL sitemap warms with that on the idle gateway. Each iteration
// takes ten misses of each kind. Run it with -benchtime 3x.
func BenchmarkLiveMissWhileWarming(b *testing.B) {
	mux := http.NewServeMux()
	mux.Handle("/", demo.Site())
	mux.HandleFunc("/list", func(w http.ResponseWriter, _ *http.Request) {
		for i := range 5000 {
			fmt.Fprintf(w, "http://example.com/?warm=%d\n", i)
		}
	})
	origin := httptest.NewServer(mux)
	defer origin.Close()
	g := gatewaytest.StartProcess(b, "chrome: {}\nhosts: [{id: 1, domain: example.com, origin: "+origin.URL+"}]").Gateway
	daemon := func() admin.Queues { return data[admin.Status](b, g.Admin("/status", "")).Queues }

	asked := 0
	misses := func() (times []time.Duration) {
		for range 10 {
			time.Sleep(300 * time.Millisecond) // so that each miss meets the daemon at full speed
			asked++
			start := time.Now()
			if r := g.Get(fmt.Sprint("/?live=", asked), "Host: example.com", "User-Agent: "+gatewaytest.Googlebot); r.Via() != "rendered new" {
				b.Fatalf("got %d, %s", r.Status, r.Via())
			}
			times = append(times, time.Since(start))
		}
		return times
	}
	misses()
	g.Admin("/internal/scheduler/pause", "{}")
	g.Admin("/internal/cache/sitemap", `{"host_id": 1, "url": "http://example.com/list"}`)

	var idle, warming []time.Duration
	var warmed time.Duration
	for b.Loop() {
		testkit.Eventually(b, "the daemon to rest", func() bool { return daemon().Daemon.Running == 0 })
		idle = append(idle, misses()...)
		start, before := time.Now(), daemon().Daemon.Done
		g.Admin("/internal/scheduler/resume", "{}")
		testkit.Eventually(b, "the daemon to get going", func() bool { return daemon().Daemon.Done > before+10 })
		warming = append(warming, misses()...)
		g.Admin("/internal/scheduler/pause", "{}")
		warmed += time.Since(start)
	}
	median := func(times []time.Duration) float64 {
		return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(idle), "idle-ms")
	b.ReportMetric(median(warming), "warming-ms")
	b.ReportMetric(median(warming)/median(idle), "ratio")
	b.ReportMetric(float64(daemon().Daemon.Done)/warmed.Seconds(), "jobs/s")
}
