package changes

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/indexnowtest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

const shop = "https://shop.test"

var quiet = slog.New(slog.DiscardHandler)

// node is a Tracker that can be restarted on its folder.
type node struct {
	*Tracker
	t        *testing.T
	folder   string
	config   atomic.Pointer[config.Config]
	redis    *redisconn.Conn
	sitemaps ReadSitemaps
	stop     func()
}

// newNode returns one that has yet to start. endpoint and redis may be nil.
func newNode(t *testing.T, endpoint *indexnowtest.Endpoint, redis *redistest.Server) *node {
	n := &node{t: t, folder: t.TempDir(), stop: func() {}}
	n.sitemaps = func(context.Context, *config.Host, func(string)) bool { return true }
	if redis != nil {
		redis.AddUser(redistest.LeastACL(t)...)
		n.redis = redisconn.Open(config.Redis{Addr: redis.Addr, Username: "pagekiln", Password: "secret", ClientCacheSize: 1 << 20}, quiet)
		t.Cleanup(n.redis.Close)
		testkit.Eventually(t, "Redis", n.redis.Up)
	}
	n.submitTo(endpoint, "1ms")
	t.Cleanup(func() { n.stop() })
	return n
}

func (n *node) submitTo(endpoint *indexnowtest.Endpoint, batchWait string) {
	indexNow := "{}"
	if endpoint != nil {
		indexNow = fmt.Sprintf("{key: %s, endpoint: %q, batch_wait: %s}", indexnowtest.Key, endpoint.URL, batchWait)
	}
	c, err := config.Parse("test", fmt.Appendf(nil,
		"storage: {state_path: %q}\nhosts: [{id: 1, domain: [shop.test, shop.test.example], render_key: k, indexnow: %s}]", n.folder, indexNow))
	testkit.Must(n.t, err)
	n.config.Store(c)
}

// open is start, for a node that submits nothing by itself.
func (n *node) open() *node {
	n.stop()
	n.Tracker = New(Options{Config: n.config.Load, Redis: n.redis, Log: quiet})
	n.stop = n.Close
	return n
}

// start stops the node first, if it is running.
func (n *node) start() *node {
	stopSubmitting := n.open().StartSubmitting(n.sitemaps)
	n.stop = sync.OnceFunc(func() {
		stopSubmitting()
		n.Close()
	})
	return n
}

// render is of a path on shop, or of a whole URL.
func render(url string, status int, markup string) Render {
	if strings.HasPrefix(url, "/") {
		url = shop + url
	}
	snap := &page.Snapshot{Status: status, Header: page.Header{{Name: "Content-Type", Value: "text/html"}}, Body: []byte(markup)}
	snap.Report.NoIndex = strings.Contains(markup, "noindex")
	return Render{Rendered: page.Rendered{Host: 1, Dim: 1, URL: url, Address: url, Time: time.Now(), Snapshot: snap}, Published: true}
}

func (n *node) note(r Render) Versions { return n.Note(redisconn.Patient(n.t.Context()), r) }

func (n *node) see(url, markup string) page.Version {
	return n.note(render(url, http.StatusOK, markup)).HTML
}

// seeAt is see, so many seconds after an hour ago.
func (n *node) seeAt(second int, markup string) page.Version {
	r := render("/a", http.StatusOK, markup)
	r.Time = anHourAgo.Add(time.Duration(second) * time.Second)
	return n.note(r).HTML
}

var anHourAgo = time.Unix(time.Now().Unix()-3600, 0)

func wantSince(t *testing.T, v page.Version, second int) {
	t.Helper()
	if got := v.Since.Sub(anHourAgo); got != time.Duration(second)*time.Second {
		t.Fatalf("the version dates from %s, want %d s", got, second)
	}
}

func TestAVersionHoldsWhileTheContentDoesAndOutlastsARestart(t *testing.T) {
	t.Parallel()
	n := newNode(t, nil, nil).start()
	first := n.seeAt(0, `<p id=a>one`)
	wantSince(t, first, 0)
	if again := n.start().seeAt(10, `<p id=b>one`); again != first {
		t.Fatalf("got %v, want %v", again, first)
	}
	wantSince(t, n.seeAt(20, `two`), 20)
	back := n.seeAt(30, `one`)
	if wantSince(t, back, 30); back.Digest != first.Digest {
		t.Fatal("the same content has another digest")
	}
}

func TestTwoVersionsNeverShareADate(t *testing.T) {
	t.Parallel()
	n := newNode(t, nil, nil).start()
	wantSince(t, n.seeAt(0, "one"), 0)
	wantSince(t, n.seeAt(0, "two"), 1)
	if third := n.seeAt(0, "three"); !third.Since.IsZero() || third.Digest == 0 {
		t.Fatalf("got %v, want a digest and no date, as that would be 2 s ahead", third)
	}
	wantSince(t, n.seeAt(9, "three"), 2)
}

func TestMarkdownHasAVersionOfItsOwn(t *testing.T) {
	t.Parallel()
	n := newNode(t, nil, nil).start()
	see := func(second int, markup string, markdown []byte) Versions {
		r := render("/a", http.StatusOK, markup)
		r.Time, r.Snapshot.Markdown = anHourAgo.Add(time.Duration(second)*time.Second), markdown
		return n.note(r)
	}
	first := see(0, "menu one", []byte("one"))
	if got := see(10, "new menu one", nil); got.Markdown != (page.Version{}) {
		t.Fatalf("got %v for no Markdown", got.Markdown)
	}
	last := see(20, "new menu one", []byte("one"))
	if wantSince(t, last.HTML, 10); last.Markdown != first.Markdown || first.Markdown.Digest == first.HTML.Digest {
		t.Fatalf("got %v after %v", last, first)
	}
}

func TestNodesAgreeThroughRedisAndOutlastItsFaults(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	a, b := newNode(t, nil, redis).start(), newNode(t, nil, redis).start()
	wantSince(t, a.seeAt(0, "one"), 0)
	wantSince(t, b.seeAt(10, "one"), 0)
	wantSince(t, b.seeAt(20, "two"), 20)
	wantSince(t, a.seeAt(30, "two"), 20)
	key := strings.TrimSpace(redis.Command("KEYS", "pagekiln:version:1:*"))
	if ttl := strings.TrimSpace(redis.Command("TTL", key)); len(ttl) != len("2592000") {
		t.Fatalf("%q expires in %s s, want about 30 days", key, ttl)
	}

	redis.Command("FLUSHALL")
	wantSince(t, a.seeAt(40, "two"), 20)
	wantSince(t, newNode(t, nil, redis).start().seeAt(50, "two"), 20) // a has written it back

	redis.Command("CONFIG", "SET", "maxmemory", "1")
	wantSince(t, a.seeAt(60, "three"), 60)
	wantSince(t, a.seeAt(70, "three"), 60)
	redis.Command("CONFIG", "SET", "maxmemory", "0")
	wantSince(t, a.seeAt(80, "three"), 60)
	wantSince(t, b.seeAt(90, "three"), 60)

	redis.Command("SET", key, "junk")
	wantSince(t, b.seeAt(100, "three"), 60)
	redis.Kill()
	wantSince(t, b.seeAt(110, "three"), 60)
}

func TestADamagedFileIsBegunAnew(t *testing.T) {
	t.Parallel()
	n := newNode(t, nil, nil)
	testkit.Must(t, os.WriteFile(filepath.Join(n.folder, "changes.db"), []byte(strings.Repeat("junk", 9000)), 0o600))
	wantSince(t, n.start().seeAt(0, "one"), 0)
	wantSince(t, n.seeAt(10, "one"), 0)
}

func TestWithoutAFileTheDigestStillHolds(t *testing.T) {
	t.Parallel()
	n := newNode(t, indexnowtest.Start(t), nil)
	testkit.Must(t, os.Symlink("no/such/folder", filepath.Join(n.folder, "changes.db")))
	first, second := n.start().seeAt(0, "one"), n.seeAt(10, "one")
	if wantSince(t, second, 10); first.Digest != second.Digest || n.Stats().Dropped != 2 {
		t.Fatalf("got %v after %v, and %+v", second, first, n.Stats())
	}
}

func TestAFullFileForgetsThePagesRenderedLongestAgo(t *testing.T) {
	t.Parallel()
	n := newNode(t, nil, nil)
	f := newFile(n.folder, quiet)
	defer f.close()
	f.maxSize = 400 << 10
	const pages = 400
	for i := range pages {
		testkit.Must(t, f.write(pageID{1, uint64(i)}, record{written: 1, expires: int64(i), views: make([]view, maxViews)}, nil))
	}
	if size := sqlfile.DiskBytes(f.keeper.Path); size > f.maxSize || f.record(pageID{1, 0}).written != 0 || f.record(pageID{1, pages - 1}).written == 0 {
		t.Fatalf("the file has %d bytes, or the wrong pages", size)
	}
}
