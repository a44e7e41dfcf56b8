package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerVariable); dir != "" {
		writeUntilKilled(dir)
	}
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/redis/rueidis.(*clusterClient).runClusterTopologyRefreshment"),
		goleak.IgnoreAnyFunction("github.com/redis/rueidis.(*clusterClient)._refresh.func2")) // closes a spare connection after 5 s
}

func TestEntriesSurviveARestart(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open()
		stored := r.put("/a", "first", pagetest.Tagged("x", "y"), pagetest.Varying("text/html"), func(e *page.Entry) {
			e.Created, e.Expires, e.Keep = e.Created.Round(0), e.Expires.Round(0), e.Keep.Round(0)
			e.StaleIfError, e.StaleWhileRefresh = time.Minute, time.Second
			e.Report = page.Report{Took: 5, Ended: "settled", Strikes: 2, NoIndex: true, Console: []string{"boom"}, Failed: []string{"404 /x"}, SecondOpinion: []string{"missing"}}
		})
		r.put("/empty", "")
		r.put("/memory", "opt-in", pagetest.OptIn)
		r.want("/memory", "opt-in")
		r.restart()
		if r.Hot(pagetest.Key("/a"), []byte(pagetest.Site+"/a")) != nil {
			t.Error("a page is hot before anyone asked for it")
		}
		r.want("/a", "first")
		r.want("/empty", "")
		r.want("/memory", miss)
		if got := r.Hot(pagetest.Key("/a"), []byte(pagetest.Site+"/a")).Variants[0].Entry; !reflect.DeepEqual(got, stored.Entry) {
			t.Errorf("got  %+v\nwant %+v", got, stored.Entry)
		}
	})
}

func TestThePlainBodyLiesInTheFolderOfItsExpiry(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.put("/a", "plain", pagetest.InDim(2), func(e *page.Entry) {
		e.Expires = time.Date(2091, 3, 4, 23, 7, 59, 0, time.FixedZone("east", 2*3600))
		e.Keep = e.Expires
	})
	path := fmt.Sprintf("%s/1/2091/03/04/21/07/%016x_2.html", r.cfg.Storage.BasePath, pagetest.Key("/a").Hash)
	if body, err := os.ReadFile(path); string(body) != "plain" {
		t.Errorf("got %q, %v; on disk: %v", body, err, r.onDisk())
	}
}

func TestAHashCollisionIsAMiss(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open()
		r.put("/a", "a")
		if r.Hot(pagetest.Key("/a"), []byte(pagetest.Site+"/b")) != nil || r.Lookup(t.Context(), pagetest.Key("/a"), pagetest.Site+"/b") != nil {
			t.Fatal("one URL got the page of another")
		}
		r.put("/b", "b", func(e *page.Entry) { e.Key = pagetest.Key("/a") })
		r.want("/a", miss)
		if p := r.Lookup(t.Context(), pagetest.Key("/a"), pagetest.Site+"/b"); len(hot.VariantsOf(p)) != 1 || r.bodyOf(p.Variants[0], page.Identity) != "b" {
			t.Errorf("the later URL did not take the key: %+v", p)
		}
	})
}

func TestVariantsAreReplacedOneByOneAndBounded(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open()
		for i := range record.MaxVariants + 2 {
			r.put("/a", fmt.Sprint("old ", i), pagetest.Varying(fmt.Sprint(i)))
		}
		r.put("/a", "new 5", pagetest.Varying("5"))
		r.restart()
		var got []string
		for _, v := range r.find("/a").Variants {
			got = append(got, r.bodyOf(v, page.Identity))
		}
		if len(got) != record.MaxVariants || got[0] != "new 5" || got[1] != "old 17" || got[record.MaxVariants-1] != "old 2" || slices.Contains(got, "old 5") {
			t.Errorf("variants: %q", got)
		}
		if files := r.onDisk(); len(files) != record.MaxVariants {
			t.Errorf("%d files for %d variants", len(files), record.MaxVariants)
		}
	})
}

func TestAnEntryIsGoneAfterKeep(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open()
		r.put("/stale", "stale", pagetest.Lasting(-time.Hour, time.Hour))
		r.put("/gone", "gone", pagetest.Lasting(-time.Hour, -time.Second))
		r.want("/stale", "stale")
		r.want("/gone", miss)
	})
}

func TestEncodedCopiesAreMadeOnceAndKept(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	body := pagetest.Prose(1, 50_000)
	v := r.put("/a", body)
	for _, enc := range []page.Encoding{page.Gzip, page.Brotli, page.Zstd} {
		if got := r.bodyOf(v, enc); got != body {
			t.Fatalf("%s unpacks to %.40q", enc, got)
		}
		b := v.Pin(enc, 0)
		if want := string(v.AppendHead(nil, enc, int64(len(b.Bytes)))); b.Encoding != enc || string(b.Head) != want {
			t.Errorf("%s came as %s, with the head %q", enc, b.Encoding, b.Head)
		}
		b.Release(0)
	}
	r.restart()
	if err := os.Remove(r.fileOf(v)); err != nil {
		t.Fatal(err)
	}
	if got := r.bodyOf(r.find("/a").Variants[0], page.Brotli); got != body {
		t.Errorf("the copy was not read from its own file: %.40q", got)
	}
}

func TestACodingThatDoesNotPayGivesThePlainBody(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	random := r.put("/random", pagetest.Noise(4096))
	forbidden := r.put("/forbidden", pagetest.Prose(1, 4096), func(e *page.Entry) { e.Compress = false })
	for _, v := range []*Variant{random, forbidden} {
		r.bodyOf(v, page.Gzip)
		b := v.Pin(page.Gzip, 0)
		if b == nil || b.Encoding != page.Identity {
			t.Fatalf("%s: got %+v", v.URL, b)
		}
		b.Release(0)
	}
}

func TestAnUnchangedBodyIsMovedNotWritten(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	body := pagetest.Prose(1, 5000)
	first := r.put("/a", body)
	r.bodyOf(first, page.Gzip)
	before, _ := os.Stat(r.fileOf(first))
	second := r.put("/a", body, pagetest.Lasting(5*time.Hour, 6*time.Hour), func(e *page.Entry) { e.Header = e.Header.With("X-New", "1") })
	if after, err := os.Stat(r.fileOf(second)); err != nil || !os.SameFile(before, after) || len(r.onDisk()) != 2 {
		t.Errorf("%v; on disk: %v", err, r.onDisk())
	}
	b := second.Pin(page.Gzip, 0)
	if b == nil || !strings.Contains(string(b.Head), "X-New: 1") {
		t.Fatalf("the encoded copy was not taken over with the new head: %+v", b)
	}
	b.Release(0)
}

func TestAHotHitAllocatesNothing(t *testing.T) {
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open()
		r.bodyOf(r.put("/a", pagetest.Prose(1, 4096)), page.Gzip)
		k, url := pagetest.Key("/a"), []byte(pagetest.Site+"/a")
		testkit.Eventually(t, "a hit without allocation", func() bool {
			hits := 0
			r.find("/a")
			return testing.AllocsPerRun(100, func() {
				if p := r.Hot(k, url); p != nil {
					p.Variants[0].Pin(page.Gzip, 7).Release(7)
					hits++
				}
			}) == 0 && hits == 101
		})
	})
}

func TestASecondProcessOnTheSameStateIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	if _, err := Open(Options{Config: r.cfg}); err == nil || !strings.Contains(err.Error(), "storage.state_path") {
		t.Errorf("got %v", err)
	}
}

func TestCleanUpRespectsKeepAndTheSafetyMargin(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		r := open()
		short := r.put("/short", "short", pagetest.Lasting(time.Minute, time.Hour))
		long := r.put("/long", "long", pagetest.Lasting(time.Minute, 100*time.Hour))
		orphan := filepath.Join(r.cfg.Storage.BasePath, "1/2001/01/01/00/00/00000000000000aa_1.html")
		foreign := filepath.Join(r.cfg.Storage.BasePath, "notes/2001/01/01/00/00/00000000000000aa_1.html")
		for _, path := range []string{orphan, foreign} {
			if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o750), os.WriteFile(path, nil, 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		for _, step := range []struct {
			after time.Duration
			left  []string
		}{
			{2*time.Hour + 50*time.Minute, []string{r.fileOf(short), r.fileOf(long), foreign}},
			{3*time.Hour + 10*time.Minute, []string{r.fileOf(long), foreign}},
			{103 * time.Hour, []string{foreign}},
		} {
			r.cleaner.CleanUp(t.Context(), time.Now().Add(step.after))
			if got := r.onDisk(); !slices.Equal(got, slices.Sorted(slices.Values(step.left))) {
				t.Fatalf("after %s:\n got %v\nwant %v", step.after, got, step.left)
			}
		}
		if left, _ := os.ReadDir(filepath.Join(r.cfg.Storage.BasePath, "1")); len(left) != 0 || r.Stats().DiskBytes != 0 {
			t.Errorf("left behind: %v, counted as %d bytes", left, r.Stats().DiskBytes)
		}
	})
}

func TestTheCleanUpWorkerRunsByItself(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(c *config.Config) { c.Storage.Cleanup.Interval = 10 * time.Millisecond })
	r.put("/old", "old", pagetest.Lasting(-4*time.Hour, -3*time.Hour))
	kept := r.put("/new", "new")
	testkit.Eventually(t, "the old file to go", func() bool { return slices.Equal(r.onDisk(), []string{r.fileOf(kept)}) })
}

func TestMaxSizeEvictsWhatExpiresFirstAndSparesWhatIsHit(t *testing.T) {
	t.Parallel()
	eachIndex(t, func(t *testing.T, open func(...setting) *rig) {
		const budget = 40 * disk.Block
		r := open(func(c *config.Config) { c.Storage.MaxSize = budget })
		for i := range 100 {
			r.put(fmt.Sprint("/", i), pagetest.Prose(i, 4000), pagetest.Lasting(time.Duration(i+1)*time.Minute, 9*time.Hour))
			r.want("/0", pagetest.Prose(0, 4000))
			if n := len(r.onDisk()); n*disk.Block > budget {
				t.Fatalf("%d files on disk", n)
			}
		}
		r.restart()
		r.want("/0", pagetest.Prose(0, 4000))
		r.want("/1", miss)
		r.want("/99", pagetest.Prose(99, 4000))
		if got, want := r.Stats().DiskBytes, int64(len(r.onDisk()))*disk.Block; got != want {
			t.Errorf("%d bytes are counted, and %d on disk", got, want)
		}
		r.put("/huge", pagetest.Prose(1, 2*budget))
		r.want("/huge", pagetest.Prose(1, 2*budget))
		r.want("/99", pagetest.Prose(99, 4000))
	})
}
