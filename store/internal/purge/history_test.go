package purge

import (
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func openDB(t *testing.T) *kv.DB {
	db, err := kv.Open(filepath.Join(t.TempDir(), "index.db"), slog.New(slog.DiscardHandler))
	testkit.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func itemOf(path string, stamp uint64, changes ...pagetest.Change) *record.Item {
	return &record.Item{Entry: *pagetest.Entry(path, "", changes...), Facts: record.Facts{Stamp: stamp}}
}

func markOf(paths ...string) *Mark { return NewMark(1, []int{1}, pagetest.URLs(paths...), nil, nil) }

func TestAMarkCoversEarlierFillsInItsScope(t *testing.T) {
	news := pagetest.Tagged("news")
	for name, m := range map[string]*Mark{
		"a URL":        markOf("/blog/a"),
		"many URLs":    markOf(append(pagetest.Numbered("/", BulkURLs), "/blog/a")...),
		"a prefix":     NewMark(1, []int{1}, nil, pagetest.URLs("/blog/"), nil),
		"a tag":        NewMark(1, []int{1}, nil, nil, []string{"news"}),
		"a whole host": {Host: 1, Dims: []int{1}, All: true},
	} {
		db := openDB(t)
		m.Stamp = 10
		if h := OpenHistory(db); !h.Add(m) || h.Add(m) {
			t.Errorf("%s: it is not new exactly once", name)
		}
		h := OpenHistory(db) // as after a restart
		for what, c := range map[string]struct {
			it      *record.Item
			covered bool
		}{
			"an earlier fill":   {itemOf("/blog/a", 9, news), true},
			"a later fill":      {itemOf("/blog/a", 10, news), false},
			"another dimension": {itemOf("/blog/a", 9, news, pagetest.InDim(2)), false},
			"another host":      {itemOf("/blog/a", 9, news, func(e *page.Entry) { e.Key.Host = 2 }), false},
			"another page":      {itemOf("/shop", 9), m.All},
		} {
			if h.Purged(c.it) != c.covered || m.Covers(&c.it.Entry, c.it.Stamp) != c.covered {
				t.Errorf("%s, %s: want covered: %v", name, what, c.covered)
			}
		}
	}
}

func TestAForgottenMarkStillStopsAFillFromBeforeIt(t *testing.T) {
	h, m := OpenHistory(openDB(t)), markOf("/a")
	m.Stamp = 10
	h.Add(m)
	h.Forget(h.Marks(), time.Now().Add(time.Second))
	if e := pagetest.Entry("/a", ""); len(h.Marks()) != 0 || !h.PurgedSince(e, 9) || h.PurgedSince(e, 10) {
		t.Errorf("%d marks, and the horizon at %d", len(h.Marks()), h.Horizon())
	}
}

func TestTicksDoNotGoBackWithTheClock(t *testing.T) {
	db := openDB(t)
	h := OpenHistory(db)
	h.lastTick = uint64(time.Now().Add(time.Hour).UnixNano())
	if first, second, restarted := h.Tick(), h.Tick(), OpenHistory(db).Tick(); first >= second || second >= restarted {
		t.Errorf("got %d, %d and %d", first, second, restarted)
	}
}

// The fuzzer's input is sealed, or all it would find is a wrong checksum.
func FuzzNotice(f *testing.F) {
	sample, err := os.ReadFile("../../testdata/v1/purge.notice")
	testkit.Must(f, err)
	f.Add(sample[1 : len(sample)-8])
	f.Fuzz(func(t *testing.T, content []byte) {
		w := record.NewValue()
		w.Data = append(w.Data, content...)
		n, err := DecodeNotice(record.Seal(w))
		if err != nil {
			return
		}
		if again, err := DecodeNotice(n.Encode()); err != nil || !reflect.DeepEqual(again, n) {
			t.Errorf("%v\n got %+v\nwant %+v", err, again, n)
		}
		// The history's index must find whatever a mark itself covers.
		h, e := &History{generations: map[int]uint64{}}, pagetest.Entry("/blog/a", "", pagetest.Tagged("news"))
		h.reindex(n.Marks)
		for _, m := range n.Marks {
			if m.Covers(e, 0) && !h.PurgedSince(e, 0) {
				t.Errorf("the history misses %+v", m)
			}
		}
	})
}
