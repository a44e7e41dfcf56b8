package history

import (
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

func TestTheFileIsMadeAtTheFirstVisitAndWrittenWithinASecond(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t).start()
		time.Sleep(time.Minute)
		same(t, "visits", n.Recent(t.Context(), "", 10), []Visit{})
		same(t, "stats", n.Stats(), Stats{Enabled: true})

		n.visit("/a")
		time.Sleep(writeInterval)
		synctest.Wait()
		same(t, "rows", n.count("SELECT count(*) FROM visits WHERE url = '/a' AND crawler = 'Googlebot'"), 1)
		for _, suffix := range sqlfile.Suffixes {
			same(t, "mode of history.db"+suffix, must(os.Stat(n.path+suffix)).Mode(), 0o600)
		}
	})
}

func TestAHistoryThatIsOffKeepsNothing(t *testing.T) {
	t.Parallel()
	n := newNode(t).set(func(c *config.Config) { c.Crawlers.History.Enabled = false }).start()
	n.visit("/a")
	same(t, "visits", n.list(Filter{}), VisitList{Items: []Visit{}, Gaps: Gaps{Missing: []MissingNode{}}})
	same(t, "problems with coverage", len(n.awaitCoverage().Problems), 1)
	n.Close()
	same(t, "stats", n.Stats(), Stats{})
	same(t, "the file is there", sqlfile.Exists(n.path), false)
}

func TestCloseLosesNoVisitOfManyCallers(t *testing.T) {
	t.Parallel()
	n := newNode(t).start()
	var callers sync.WaitGroup
	for stripe := range 5 {
		callers.Go(func() {
			e := event("")
			for _, url := range numbered("/%d", 30) {
				e.URL = append(e.URL[:0], url...) // Add must have copied the one before
				n.Add(stripe, e)
			}
		})
	}
	callers.Wait()
	n.restart()
	pages := must(n.Pages(t.Context(), Filter{}, 100)).Items
	same(t, "pages with five visits", len(slices.DeleteFunc(pages, func(p PageCount) bool { return p.Visits != 5 })), 30)
	same(t, "recent visits to one", len(n.Recent(t.Context(), "/7", 3)), 3)
}

func TestAddDoesNotAllocateOnceItsBuffersHaveGrown(t *testing.T) {
	b, e := newBuffers(), event("/"+strings.Repeat("\xff", 3000))
	e.Verdict = crawler.Impostor
	b.maxVisits = 10
	allocations := func(visits int) float64 {
		return testing.AllocsPerRun(1, func() {
			for range visits {
				b.add(0, e)
			}
		})
	}
	for range 2 {
		allocations(5)
		b.take()
	}
	same(t, "allocations with room", allocations(5), 0)
	same(t, "allocations when full", allocations(10*len(b.stripes)), 0)
	if b.counted() == 0 {
		t.Error("the buffers were never full")
	}
}

func TestOddTextsAreStoredAsValidTextAndFoundAgain(t *testing.T) {
	t.Parallel()
	n, long := newNode(t).start(), "/"+strings.Repeat("é", 4000)
	urls := []string{long + "1", long + "2", "/nul\x00/\xff\xc3", "/'; DROP TABLE texts; --", "/" + strings.Repeat("\xff", maxURL-1)}
	for _, url := range urls {
		e := event(url)
		e.UserAgent = e.URL
		n.Add(0, e)
	}
	for _, url := range urls {
		found := n.list(Filter{URL: url}).Items
		if len(found) != 1 {
			t.Fatalf("%.40q has %d visits", url, len(found))
		}
		v := found[0]
		if len(v.URL) > maxURL || len(v.UserAgent) > maxAgent || !utf8.ValidString(v.URL+v.UserAgent) {
			t.Errorf("%.40q is stored as %q, with the agent %q", url, v.URL, v.UserAgent)
		}
		same(t, "found by the stored form", n.list(Filter{URL: v.URL}).Items, found)
	}
	same(t, "escaped", n.list(Filter{URL: urls[2]}).Items[0].URL, "/nul%00/%FF%C3")
	same(t, "the start of a cut one", n.list(Filter{URL: urls[0]}).Items[0].URL[:2001], long[:2001])
}

func TestOnlyAnImpostorsNetworkIsKept(t *testing.T) {
	t.Parallel()
	n := newNode(t).start()
	for address, verdict := range map[string]crawler.Verdict{"198.51.100.9": crawler.Verified, "198.51.101.9": crawler.Unknown, "203.0.113.9": crawler.Impostor} {
		e := event("/")
		e.Client, e.Verdict = netip.MustParseAddr(address), verdict
		n.Add(0, e)
	}
	n.Close()
	file := string(must(os.ReadFile(n.path)))
	for text, want := range map[string]bool{"203.0.113.0/24": true, "203.0.113.9": false, "198.51": false, "\x64\x33\xc6": false, "\x65\x33\xc6": false} {
		same(t, "the file holds "+text, strings.Contains(file, text), want)
	}
}

// holdWriter keeps the writer busy until the returned function is called.
func (n *testNode) holdWriter() (release func()) {
	released := make(chan struct{})
	n.writer.jobs <- func() { <-released }
	return func() { close(released) }
}

func TestVisitsPastTheBuffersAreStillCounted(t *testing.T) {
	t.Parallel()
	n := newNode(t).start()
	n.writer.buffers.maxVisits = 2
	room := 2 * len(n.writer.buffers.stripes)
	release := n.holdWriter()
	for i, url := range numbered("/%d", room+70) {
		e := event(url)
		e.Dim = i % 20 // more kinds than overflow compares
		n.Add(0, e)
	}
	release()
	for range 2 {
		visits, gaps := n.summed(Filter{})
		same(t, "visits, rows and dropped", []int{int(visits), len(n.urls()), int(gaps.Dropped)}, []int{room + 70, room, 70})
		visits, gaps = n.summed(Filter{Crawlers: []string{"Bingbot"}})
		same(t, "of another crawler", visits+gaps.Dropped, 0)
		visits, gaps = n.summed(Filter{URL: "/0"})
		same(t, "of one URL, and dropped", []int64{visits, gaps.Dropped}, []int64{1, 70})
		same(t, "dropped before they came", n.list(Filter{To: time.Now().Add(-time.Minute)}).Dropped, 0)
		if stats := n.Stats(); stats.Written > 0 {
			same(t, "written and dropped", []uint64{stats.Written, stats.Dropped}, []uint64{uint64(room), 70})
			same(t, "log lines", strings.Count(n.log.String(), "faster than"), 1)
		}
		n.restart()
	}
}

func TestAFastCrawlWakesTheWriterEarlyButWithinItsRate(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t).start()
		n.writer.buffers.maxVisits = 8
		n.visit("/a", "/b")
		synctest.Wait()
		same(t, "written before a second has passed", n.Stats().Written, 2)

		n.visit("/c", "/d")
		time.Sleep(time.Second / rowsPerSecond)
		synctest.Wait()
		same(t, "written while it rests", n.Stats().Written, 2)
		time.Sleep(time.Second / rowsPerSecond)
		synctest.Wait()
		same(t, "written after that", n.Stats().Written, 4)
	})
}

func TestTheCountsOfDroppedVisitsAreBounded(t *testing.T) {
	t.Parallel()
	var counts droppedCounts
	for host := range 2 * maxDroppedKeys {
		counts.addVisit(&pendingVisit{kind: kind{host: host + 1, crawler: "Googlebot"}})
	}
	same(t, "keys", len(counts), maxDroppedKeys+1)
	same(t, "visits under the crawler alone", counts[droppedKey{kind: kind{crawler: "Googlebot"}}].visits, maxDroppedKeys)
	for hour := range int64(2 * maxDroppedKeys) {
		counts.addVisit(&pendingVisit{time: hour * time.Hour.Microseconds()})
	}
	same(t, "keys after many hours", len(counts), 2*maxDroppedKeys)
}

func TestSmallBlocksAreJoined(t *testing.T) {
	t.Parallel()
	n := newNode(t).maxSize(1 << 20).start()
	e := event("/")
	e.Verdict = crawler.Impostor
	for range 6 {
		for range 100 {
			n.Add(0, e)
		}
		n.settle()
	}
	same(t, "rows that a block and the table number alike", n.count("SELECT count(*) FROM visit_rows WHERE id <= 600 AND network IS NOT NULL"), 600)
	same(t, "blocks", n.count("SELECT count(*) FROM blocks"), 1)
	same(t, "impostor's visits", must(n.Impostors(t.Context(), Filter{}, 1)).Items[0].Visits, 600)
}

func TestAFloodGetsFewerRowsButASlowerStreamRecovers(t *testing.T) {
	t.Parallel()
	const visits = 10_000
	over := func(span time.Duration) []*pendingVisit {
		return append(slices.Repeat([]*pendingVisit{{}}, visits-1), &pendingVisit{time: span.Microseconds()})
	}
	same(t, "a burst that fits", restAfter(over(time.Millisecond), false), time.Second)
	same(t, "a flood", restAfter(over(time.Second/2), true), 10*time.Second)
	same(t, "5,000 a second, after a long rest", restAfter(over(2*time.Second), true), time.Second)
}
