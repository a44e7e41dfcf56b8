package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/kv"
)

// rig is a store with its folders and its connection, which a test can restart.
type rig struct {
	*Store
	t    testing.TB
	cfg  *config.Config
	conn *redisconn.Conn
}

type setting func(*config.Config)

func onRedis(addr string) setting { return func(c *config.Config) { c.Redis.Addr = addr } }

func asPeer(id string) setting {
	return func(c *config.Config) { c.NodeID, c.Internal.Listen, c.Internal.AuthKey = id, "127.0.0.1:0", "key" }
}

func memoryLimit(n int64) setting { return func(c *config.Config) { c.Storage.MemoryLimit = n } }

func newRig(t testing.TB, settings ...setting) *rig {
	t.Helper()
	cfg, err := config.ForOrigin("http://127.0.0.1:1", "127.0.0.1:0", "ttl")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	cfg.Storage.BasePath, cfg.Storage.StatePath = filepath.Join(dir, "cache"), filepath.Join(dir, "state")
	for _, set := range settings {
		set(cfg)
	}
	r := &rig{t: t, cfg: cfg}
	r.start()
	t.Cleanup(r.stop)
	return r
}

func (r *rig) start() {
	r.t.Helper()
	if r.cfg.Redis.Addr != "" {
		r.conn = redisconn.Open(r.cfg.Redis, nil)
	}
	var err error
	if r.Store, err = Open(Options{Config: r.cfg, Redis: r.conn}); err != nil {
		r.t.Fatal(err)
	}
	// A file that comes or goes during the first count may be counted wrongly until the next.
	testkit.Eventually(r.t, "the files to be counted", func() bool { _, counted := r.files.Used(); return counted })
}

func (r *rig) stop() {
	_ = r.Close() // some tests break the index on purpose
	if r.conn != nil {
		r.conn.Close()
	}
}

func (r *rig) restart() { r.t.Helper(); r.stop(); r.start() }

// eachIndex is the suite that both indexes must pass.
func eachIndex(t *testing.T, test func(t *testing.T, open func(...setting) *rig)) {
	t.Run("embedded", func(t *testing.T) {
		test(t, func(s ...setting) *rig { return newRig(t, s...) })
	})
	t.Run("redis", func(t *testing.T) {
		addr := redistest.Start(t).Addr
		test(t, func(s ...setting) *rig { return newRig(t, append(s, onRedis(addr))...) })
	})
}

func (r *rig) put(path, body string, changes ...pagetest.Change) *Variant {
	r.t.Helper()
	v, err := r.Put(redisconn.Patient(r.t.Context()), r.Begin(), pagetest.Entry(path, body, changes...), []byte(body))
	if err != nil {
		r.t.Fatalf("Put %s: %v", path, err)
	}
	return v
}

func (r *rig) find(path string) *Page {
	return r.Lookup(redisconn.Patient(r.t.Context()), pagetest.Key(path), pagetest.Site+path)
}

const (
	miss   = "(miss)"
	noCopy = "(no copy here)"
)

// read returns the newest body of a path.
func (r *rig) read(path string) string {
	p := r.find(path)
	if p == nil {
		return miss
	}
	return r.bodyOf(p.Variants[0], page.Identity)
}

// bodyOf loads a variant in a coding, and unpacks it.
func (r *rig) bodyOf(v *Variant, enc page.Encoding) string {
	b, err := r.Load(r.t.Context(), v, enc, 3)
	if errors.Is(err, ErrMissing) {
		return noCopy
	} else if err != nil {
		return err.Error()
	}
	defer b.Release(3)
	plain, err := r.coder.Decode(b.Encoding, b.Bytes, v.Size)
	if err != nil {
		return err.Error()
	}
	return string(plain)
}

func (r *rig) want(path, body string) {
	r.t.Helper()
	if got := r.read(path); got != body {
		r.t.Fatalf("%s is %.60q, want %.60q", path, got, body)
	}
}

func (r *rig) await(path, body string) {
	r.t.Helper()
	testkit.Eventually(r.t, fmt.Sprintf("%s to be %.60q", path, body), func() bool { return r.read(path) == body })
}

func (r *rig) purge(p Purge) int {
	r.t.Helper()
	if p.Host = 1; p.Dims == nil {
		p.Dims = []int{0, 1, 2}
	}
	count, err := r.Purge(redisconn.Patient(r.t.Context()), p)
	if err != nil {
		r.t.Fatalf("Purge: %v", err)
	}
	return count
}

// onDisk lists the files in the cache folder.
func (r *rig) onDisk() (paths []string) {
	_ = filepath.WalkDir(r.cfg.Storage.BasePath, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

func (r *rig) fileOf(v *Variant) string { return r.files.Stem(hot.ItemOf(v)) + ".html" }

func (r *rig) indexFile() string { return filepath.Join(r.cfg.Storage.StatePath, "index.db") }

// editIndex stops the node, and lets edit at its database.
func (r *rig) editIndex(edit func(*kv.DB)) {
	r.t.Helper()
	r.stop()
	db, err := kv.Open(r.indexFile(), slog.New(slog.DiscardHandler))
	testkit.Must(r.t, err)
	edit(db)
	testkit.Must(r.t, db.Close())
}

// stopWorkers leaves the store open, but doing only what the test tells it to.
func (r *rig) stopWorkers() {
	r.Store.stop()
	r.workers.Wait()
}
