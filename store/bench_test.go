package store

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

var entries = flag.Int("entries", 100_000, "how many entries BenchmarkScale stores")

func product(i int) string { return fmt.Sprintf("/shop/kitchen/some-product-with-a-name-%d", i) }

func rendered(e *page.Entry) { e.Report = page.Report{Took: 150 * time.Millisecond, Ended: "settled"} }

func (r *rig) seed(count, size int) {
	var next atomic.Int64
	var writers sync.WaitGroup
	body := pagetest.Prose(0, size)
	for range 8 {
		writers.Go(func() {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				r.put(product(i), body, rendered)
			}
		})
	}
	writers.Wait()
}

// BenchmarkHit is the store's part of a hit, with all cores on one page and on many.
func BenchmarkHit(b *testing.B) {
	for _, pages := range []int{1, 100_000} {
		r := newRig(b)
		r.seed(pages, 4096)
		keys, addresses := make([]page.Key, pages), make([][]byte, pages)
		for i := range pages {
			keys[i], addresses[i] = pagetest.Key(product(i)), []byte(pagetest.Site+product(i))
			r.bodyOf(r.find(product(i)).Variants[0], page.Gzip)
		}
		b.Run(fmt.Sprint(pages, " pages"), func(b *testing.B) {
			var stripes, misses atomic.Int64
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for stripe := int(stripes.Add(1)); pb.Next(); {
					i := rand.IntN(pages)
					if p := r.Hot(keys[i], addresses[i]); p == nil {
						misses.Add(1)
					} else if body := p.Variants[0].Pin(page.Gzip, stripe); body == nil {
						misses.Add(1)
					} else {
						body.Release(stripe)
					}
				}
			})
			b.ReportMetric(100*float64(misses.Load())/float64(b.N), "%-not-hot")
			b.ReportMetric(float64(r.Stats().MemoryBytes)/(1<<20), "MiB-charged")
		})
	}
}

// BenchmarkLongTail serves pages that are on disk, but never in memory.
func BenchmarkLongTail(b *testing.B) {
	const pages = 20_000
	r := newRig(b, memoryLimit(16<<20))
	r.seed(pages, 4096)
	testkit.Must(b, r.db.Flush())
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		body, err := r.Load(b.Context(), r.find(product(i % pages)).Variants[0], page.Identity, 0)
		testkit.Must(b, err)
		body.Release(0)
	}
}

// BenchmarkHeapCharged sets the heap that hot pages take against what the budget
// is charged for it. Whatever is missed grows with storage.memory_limit.
func BenchmarkHeapCharged(b *testing.B) {
	const pages = 40_000
	for _, index := range []string{"embedded", "redis"} {
		b.Run(index, func(b *testing.B) {
			r := newRig(b)
			if index == "redis" {
				r = newRig(b, onRedis(redistest.Start(b).Addr))
			}
			r.seed(pages, 100)
			// The first half also fills what has a bound of its own, such as Redis's client-side cache.
			load := func(from int) (live, charged float64) {
				for i := range pages / 2 {
					r.read(product(from + i))
				}
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				return float64(stats.HeapAlloc), float64(r.hot.Stats().HeapBytes)
			}
			for b.Loop() {
				r.restart()
				live, charged := load(0)
				moreLive, moreCharged := load(pages / 2)
				b.ReportMetric((moreLive-live)/(moreCharged-charged), "live/charged")
				b.ReportMetric((moreLive-moreCharged)/(1<<20), "MiB-uncharged")
				b.ReportMetric(moreCharged/pages, "B/page")
			}
		})
	}
}

func BenchmarkPut(b *testing.B) {
	r, body := newRig(b), pagetest.Prose(0, 32<<10)
	for i := 0; b.Loop(); i++ {
		r.put(product(i), body)
	}
}

func number(text, field string) float64 {
	match := regexp.MustCompile(field + `:\s*(\d+)`).FindStringSubmatch(text)
	if match == nil {
		return 0
	}
	n, _ := strconv.ParseFloat(match[1], 64)
	return n
}

// BenchmarkScale measures what must not grow with the number of entries, and
// the room that each takes. Run it once: -bench Scale -benchtime 1x -entries 1000000.
func BenchmarkScale(b *testing.B) {
	for _, index := range []string{"embedded", "redis"} {
		b.Run(index, func(b *testing.B) {
			settings := []setting{func(c *config.Config) { c.NodeID = "eg-1" }}
			var redis *redistest.Server
			if index == "redis" {
				redis = redistest.Start(b)
				settings = append(settings, onRedis(redis.Addr))
			}
			r, count := newRig(b, settings...), float64(*entries)
			timed := func(unit string, do func()) {
				start := time.Now()
				do()
				b.ReportMetric(float64(time.Since(start).Microseconds())/1000, unit)
			}
			timed("ms-seed", func() { r.seed(*entries, 600) })
			r.stop()
			if info, err := os.Stat(r.indexFile()); err == nil {
				b.ReportMetric(float64(info.Size())/count, "B/entry-index")
			}
			if redis != nil {
				b.ReportMetric(number(redis.Command("INFO", "memory"), "used_memory")/count, "B/entry-redis")
			}
			runtime.GC()
			timed("ms-start-to-hit", func() { r.start(); r.want(product(7), pagetest.Prose(0, 600)) })
			timed("ms-list", func() { _, err := r.List(b.Context(), Query{Host: 1}); testkit.Must(b, err) })
			timed("ms-search", func() { _, err := r.List(b.Context(), Query{Host: 1, Search: "absent"}); testkit.Must(b, err) })
			timed("ms-summary", func() { _, err := r.Summary(b.Context(), 1); testkit.Must(b, err) })
			peak := 0.0
			for i := range min(*entries, 400_000) {
				if r.read(product(i)); i%5000 == 0 {
					status, _ := os.ReadFile("/proc/self/status")
					peak = max(peak, number(string(status), "RssAnon")+float64(r.hot.Stats().FileBytes)/1024)
				}
			}
			b.ReportMetric(peak/1024, "MiB-own")
			timed("ms-purge-prefix", func() { r.purge(Purge{Prefixes: pagetest.URLs(product(999))}) })
			timed("ms-purge-host", func() { r.purge(Purge{All: true}) })
		})
	}
}
