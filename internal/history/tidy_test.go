package history

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

func TestOldVisitsGoWithTheirTextsAndKinds(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t).keep(time.Hour).start()
		for _, url := range []string{"/old", "/both"} {
			old := event(url)
			old.Crawler, old.UserAgent, old.Verdict, old.Start = bingbot, []byte("bingbot"), crawler.Impostor, time.Now().Add(-time.Minute)
			n.Add(0, old)
		}
		n.visit("/both")
		same(t, "within keep", n.urls(), []string{"/both", "/both", "/old"})

		n.keep(20 * time.Second)
		same(t, "at once after keep is lowered", n.urls(), []string{"/both"})
		time.Sleep(10 * time.Second)
		synctest.Wait()
		tables := func() []int {
			return []int{n.count("SELECT count(*) FROM visit_rows"), n.count("SELECT count(*) FROM texts"), n.count("SELECT count(*) FROM kinds")}
		}
		same(t, "rows, texts and kinds", tables(), []int{1, 2, 1})
		same(t, "networks", n.count("SELECT sum(length(networks)) FROM blocks"), 0)

		n.visit("/old")
		same(t, "a text that comes back", n.urls(), []string{"/old", "/both"})
		n.Close()
		time.Sleep(time.Minute)
		n.start()
		time.Sleep(10 * time.Second)
		synctest.Wait()
		same(t, "after a start with no visit", tables(), []int{0, 0, 0})
	})
}

func TestAVisitFromTheFutureDoesNotHoldUpExpiry(t *testing.T) {
	t.Parallel()
	n := newNode(t).start()
	for _, age := range []time.Duration{-time.Hour, time.Hour, 0} {
		e := event("/" + age.String())
		e.Start = time.Now().Add(-age)
		n.Add(0, e)
		n.settle()
	}
	n.keep(time.Minute).restart()
	n.settle()
	same(t, "rows", n.count("SELECT count(*) FROM visit_rows"), 2)

	// The rows now have a gap, and no block may be joined across it.
	n.maxSize(1 << 20).visit(slices.Repeat([]string{"/new"}, 520)...)
	same(t, "the first visit", n.list(Filter{From: time.Now().Add(time.Minute)}).Items[0].URL, "/-1h0m0s")
}

func longURLs(n int) []string { return numbered("/%d/"+strings.Repeat("x", 8<<10), n) }

func TestAFloodOfLongURLsStaysWithinMaxSize(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	n, urls := newNode(t).maxSize(size).start(), longURLs(500)
	for some := range slices.Chunk(urls, 10) {
		n.visit(some...)
		if n.write() != nil || n.Stats().Bytes > size {
			t.Fatalf("%+v", n.Stats())
		}
	}
	kept := n.urls()
	if len(kept) < 80 || len(kept) > size/maxURL {
		t.Fatalf("%d visits are kept", len(kept))
	}
	for i, url := range kept {
		same(t, "one of the latest", url[:20], urls[len(urls)-1-i][:20])
	}
	same(t, "dropped", n.Stats().Dropped, 0)
}

func TestTheFileShrinksWhenMaxSizeIsLowered(t *testing.T) {
	t.Parallel()
	n, urls := newNode(t).start(), longURLs(400)
	n.visit(urls...)
	n.settle()
	before := n.Stats().Bytes
	n.maxSize(1 << 20).settle()
	if after := n.Stats().Bytes; before <= 3<<19 || after > 1<<20 {
		t.Errorf("from %d bytes to %d", before, after)
	}
	kept := n.urls()
	if len(kept) < 80 || !strings.HasPrefix(kept[0], "/399/") {
		t.Errorf("%d visits are kept", len(kept))
	}
}

func TestASweepKeepsWhatIsUsedAgainWhileItRuns(t *testing.T) {
	t.Parallel()
	n := newNode(t).maxSize(1 << 20).start()
	other := newNode(t).set(copyOf(n)).start()
	urls := numbered("/%d", 60)
	n.visit(urls...)
	n.settle()
	other.visit("/59")
	other.settle()
	err := n.changeFile(func(f *file) error {
		_ = f.transact(func() { f.tidying.toEvict = 61 })
		for f.tidying.toEvict > 0 {
			_, _ = f.tidy()
		}
		err := f.transact(func() { f.beginSweep(); f.sweepSome() })
		same(t, "the sweep is still under way", f.tidying.sweep != nil, true)
		n.visit("/0", "/58")
		other.visit("/59")
		same(t, "writing", []error{n.writer.write(), other.write()}, []error{nil, nil})
		return err
	})
	same(t, "error", err, nil)
	n.settle()
	same(t, "visits", n.urls(), []string{"/59", "/58", "/0"})
	same(t, "texts", n.count("SELECT count(*) FROM texts"), 4)
}

// With a cutoff that moved along with the clock, a busy site's expiry would never end, and nothing else would be tidied.
func TestExpiryEndsThoughMoreVisitsGrowOldMeanwhile(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t).keep(time.Hour).start()
		for i := range 20 {
			e := event("/")
			e.Start = time.Now().Add(-time.Hour + time.Duration(i-5)*time.Millisecond)
			n.Add(0, e)
		}
		same(t, "writing", n.write(), nil)
		same(t, "tidying", n.changeFile(func(f *file) (err error) {
			for worked := true; worked && err == nil; time.Sleep(time.Millisecond) {
				worked, err = f.tidy()
			}
			return err
		}), nil)
		same(t, "rows", n.count("SELECT count(*) FROM visit_rows"), 15)
	})
}
