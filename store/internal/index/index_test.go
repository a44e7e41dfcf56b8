package index

import (
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func recordOf(path string, changes ...pagetest.Change) record.Record {
	return record.Record{Items: []record.Item{{Entry: *pagetest.Entry(path, "", changes...)}}}
}

func openRedis(t *testing.T) (*redistest.Server, *Redis) {
	server := redistest.Start(t)
	conn := redisconn.Open(config.Redis{Addr: server.Addr, ClientCacheSize: 1 << 20}, nil)
	t.Cleanup(conn.Close)
	return server, NewRedis(conn)
}

func TestAWalkMeetsEachRecordOfItsHostOnce(t *testing.T) {
	ctx := redisconn.Patient(t.Context())
	db, err := kv.Open(filepath.Join(t.TempDir(), "index.db"), slog.New(slog.DiscardHandler))
	testkit.Must(t, err)
	defer db.Close()
	embedded := NewEmbedded(db)
	_, shared := openRedis(t)
	write := func(rec record.Record) {
		embedded.Write(rec.Key(), rec)
		_, err := shared.Update(ctx, rec.Key(), func(record.Record) record.Record { return rec })
		testkit.Must(t, err)
	}
	paths := pagetest.Numbered("/", ScanBatch+10)
	for _, path := range paths {
		write(recordOf(path))
	}
	write(recordOf("/other", func(e *page.Entry) { e.Key.Host = 11 }))
	for name, x := range map[string]Scanner{"embedded": embedded, "redis": shared} {
		var met []string
		testkit.Must(t, WalkHost(ctx, x, 1, func(records []record.Record) error {
			for _, rec := range records {
				met = append(met, rec.Items[0].URL)
			}
			return nil
		}))
		if slices.Sort(met); !slices.Equal(met, slices.Sorted(slices.Values(pagetest.URLs(paths...)))) {
			t.Errorf("%s: met %d records, want %d", name, len(met), len(paths))
		}
		if _, _, err := x.Scan(ctx, 1, "nonsense"); !errors.Is(err, ErrCursor) {
			t.Errorf("%s: a bad cursor gave %v", name, err)
		}
	}
}

func TestAnUpdateLosesNoChangeThatOvertakesIt(t *testing.T) {
	ctx, k := redisconn.Patient(t.Context()), pagetest.Key("/a")
	server, shared := openRedis(t)
	server.Command("LPUSH", redisconn.EntryKey(k), "a key of another type is no record")
	add := func(variant string, first func()) record.Record {
		rec, err := shared.Update(ctx, k, func(rec record.Record) record.Record {
			first()
			rec, _ = rec.With(recordOf("/a", pagetest.Varying(variant)).Items[0])
			return rec
		})
		testkit.Must(t, err)
		return rec
	}
	if rec := add("slow", sync.OnceFunc(func() { add("quick", func() {}) })); len(rec.Items) != 2 {
		t.Errorf("got %+v", rec)
	}
}
