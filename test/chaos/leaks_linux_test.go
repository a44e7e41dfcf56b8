package chaos

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const memoryFile = "memfd:pagekiln"

// resources is what a leak would show in.
type resources struct {
	goroutines, descriptors int
	mappings                int // of files, the hot tier's memory files among them
}

func (r resources) within(baseline resources) bool {
	return r.goroutines <= baseline.goroutines && r.descriptors <= baseline.descriptors && r.mappings <= baseline.mappings
}

func (w *world) procFile(name string) string { return fmt.Sprint("/proc/", w.gateway.PID(), "/", name) }

// mappings counts the gateway's mappings of the files whose path contains part.
func (w *world) mappings(part string) (count int) {
	maps, err := os.ReadFile(w.procFile("maps"))
	w.must(err)
	for line := range strings.Lines(string(maps)) {
		if strings.Contains(line, part) {
			count++
		}
	}
	return count
}

// goroutines asks for a profile, as a scrape of the metrics starts goroutines of its own.
func (w *world) goroutines() string {
	return w.gateway.Admin("/debug/pprof/goroutine?debug=1", "").Body
}

func (w *world) resources() resources {
	var goroutines int
	_, err := fmt.Sscanf(w.goroutines(), "goroutine profile: total %d", &goroutines)
	w.must(err)
	open, err := filepath.Glob(w.procFile("fd/*"))
	w.must(err)
	return resources{goroutines, len(open), w.mappings(" /")}
}

func (w *world) awaitBackground() {
	testkit.Eventually(w.t, "renders and uploads to end", func() bool {
		s := w.status()
		return s.Stores.S3Queued+s.Pool.Busy+s.Pool.Queued == 0
	})
}

// flushHotTier asks for pages that need no memory file until they have pushed
// out all others. A memory file that outlasts this is pinned for good.
func (w *world) flushHotTier() {
	pages := 2 * memoryLimit() / smallSize
	testkit.Eventually(w.t, "every memory file to be unmapped", func() bool {
		for i := 0; i < pages && w.mappings(memoryFile) > 0; i++ {
			w.get(fmt.Sprint("/small/", i), gatewaytest.Browser)
		}
		w.awaitBackground()
		return w.mappings(memoryFile) == 0
	})
}

// atRest measures the gateway with its background work done, and with whatever
// varies in size, the hot tier and the pools of idle connections, in one state.
func (w *world) atRest() resources {
	w.flushHotTier()
	for _, link := range []*faultnet.Link{w.origin, w.s3} {
		link.Set(faultnet.Reset)
		link.Set(faultnet.Sound)
	}
	w.get("/live/0", gatewaytest.Browser) // the origin's pool notices a dead connection when it is next used
	least := w.resources()
	for range 20 { // connections take a moment to close
		time.Sleep(10 * time.Millisecond)
		if now := w.resources(); now.within(least) {
			least = now
		}
	}
	return least
}

func (w *world) checkLeaks(baseline resources) {
	var now resources
	defer func() {
		if w.t.Failed() {
			w.t.Log(w.goroutines())
			now = w.resources()
		}
		fmt.Fprintf(w.t.Output(), "goroutines %d -> %d, descriptors %d -> %d, mappings %d -> %d\n",
			baseline.goroutines, now.goroutines, baseline.descriptors, now.descriptors, baseline.mappings, now.mappings)
	}()
	testkit.Eventually(w.t, "goroutines, descriptors and mappings to return to their baseline", func() bool {
		now = w.atRest()
		return now.within(baseline)
	})
	w.proveLeaksShow(baseline)
}

// proveLeaksShow has the gateway hold more of each resource, as a leak would.
func (w *world) proveLeaksShow(baseline resources) {
	for range 20 {
		conn, err := net.Dial("tcp", w.gateway.Addr)
		w.must(err)
		defer conn.Close()
	}
	w.warm()
	testkit.Eventually(w.t, "idle connections and large pages to show", func() bool {
		now := w.resources()
		return now.goroutines > baseline.goroutines && now.descriptors > baseline.descriptors && now.mappings > baseline.mappings
	})
}
