package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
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

const site = "https://example.com"

func keyOf(path string) page.Key {
	return page.Key{Host: 1, Dim: 1, Hash: xxhash.Sum64String(site + path)}
}

type change func(*page.Entry)

func tagged(tags ...string) change { return func(e *page.Entry) { e.Tags = tags } }
func inDim(dim int) change         { return func(e *page.Entry) { e.Key.Dim = dim } }
func optIn(e *page.Entry)          { e.Kind = page.KindOptIn }

func varying(value string) change {
	return func(e *page.Entry) { e.Vary = page.Header{{Name: "accept", Value: value}} }
}

func lasting(fresh, keep time.Duration) change {
	return func(e *page.Entry) { e.Expires, e.Keep = e.Created.Add(fresh), e.Created.Add(keep) }
}

func entryOf(path, body string, changes ...change) *page.Entry {
	now := time.Now()
	e := &page.Entry{
		Key: keyOf(path), URL: site + path, Status: 200, Compress: true,
		Header: page.Header{{Name: "Content-Type", Value: "text/html; charset=utf-8"}},
		Size:   int64(len(body)), Sum: xxhash.Sum64String(body), ETag: fmt.Sprintf(`"%016x"`, xxhash.Sum64String(body)),
		Created: now, Expires: now.Add(time.Hour), Keep: now.Add(2 * time.Hour),
	}
	for _, change := range changes {
		change(e)
	}
	return e
}

func (r *rig) put(path, body string, changes ...change) *Variant {
	r.t.Helper()
	v, err := r.Put(redisconn.Patient(r.t.Context()), r.Begin(), entryOf(path, body, changes...), []byte(body))
	if err != nil {
		r.t.Fatalf("Put %s: %v", path, err)
	}
	return v
}

func (r *rig) find(path string) *Page {
	return r.Lookup(redisconn.Patient(r.t.Context()), keyOf(path), site+path)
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
	plain, err := r.coder.decode(b.Encoding, b.Bytes, v.Size)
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
	eventually(r.t, fmt.Sprintf("%s to be %.60q", path, body), func() bool { return r.read(path) == body })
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

func urls(paths ...string) (list []string) {
	for _, path := range paths {
		list = append(list, site+path)
	}
	return list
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

func (r *rig) fileOf(v *Variant) string { return r.files.stem(&v.Entry, v.filed) + ".html" }

// eventually waits for what another goroutine or process is about to do.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// prose returns size bytes that differ by seed and compress about as HTML does.
func prose(seed, size int) string {
	words := strings.Fields(`<div class="item"> </div> <a href="/shop/ </a> <p> </p> price the of and in stock colour
		size delivery review <span> </span> <li> </li> kitchen garden light chair table`)
	random := rand.New(rand.NewPCG(uint64(seed), 1))
	var b strings.Builder
	for fmt.Fprint(&b, seed, " "); b.Len() < size; {
		b.WriteString(words[random.IntN(len(words))] + " ")
	}
	return b.String()[:size]
}

func noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}
