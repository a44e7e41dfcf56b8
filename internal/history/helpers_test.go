package history

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ncruces/go-sqlite3"
	"go.uber.org/goleak"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	googlebot = &crawler.Crawler{Name: "Googlebot", Purpose: crawler.Search}
	bingbot   = &crawler.Crawler{Name: "Bingbot", Purpose: crawler.Search}
	gptbot    = &crawler.Crawler{Name: "GPTBot", Purpose: crawler.AITraining}
)

var baseConfig = sync.OnceValues(func() (*config.Config, error) {
	return config.Parse("c.yaml", []byte("eg_id: a\nhosts: [{id: 1, domain: one.test, render_key: a-long-secret}, {id: 2, domain: two.test, render_key: another-secret}]"))
})

// testNode is a History with what a test needs around it.
type testNode struct {
	*History
	t       *testing.T
	path    string
	config  atomic.Pointer[config.Config]
	options Options
	log     testkit.Buffer
}

// newNode returns a node that has yet to be started.
func newNode(t *testing.T) *testNode {
	t.Helper()
	base, err := baseConfig()
	if err != nil {
		t.Fatal(err)
	}
	n := &testNode{t: t}
	n.config.Store(base)
	n.options = Options{Config: n.config.Load, Log: slog.New(slog.NewTextHandler(&n.log, nil))}
	return n.in(filepath.Join(t.TempDir(), "state"))
}

func (n *testNode) in(folder string) *testNode {
	n.path = filepath.Join(folder, "history.db")
	return n.set(func(c *config.Config) { c.Storage.StatePath = folder })
}

func (n *testNode) set(change func(*config.Config)) *testNode {
	c := *n.config.Load()
	change(&c)
	n.config.Store(&c)
	return n
}

func (n *testNode) maxSize(size int64) *testNode {
	return n.set(func(c *config.Config) { c.Crawlers.History.MaxSize = size })
}

func (n *testNode) keep(d time.Duration) *testNode {
	return n.set(func(c *config.Config) { c.Crawlers.History.Keep = d })
}

func (n *testNode) start() *testNode {
	n.History = New(n.options)
	n.t.Cleanup(n.Close)
	return n
}

func (n *testNode) restart() {
	n.Close()
	n.start()
}

func event(url string) *telemetry.Event {
	return &telemetry.Event{
		Outcome: page.Outcome{Source: page.FromCache, Result: page.Hit, Tier: page.Memory},
		Host:    1, Dim: 1, Status: 200, Start: time.Now(), Took: 1500 * time.Microsecond,
		Crawler: googlebot, Verdict: crawler.Verified, IsPage: true,
		URL: []byte(url), UserAgent: []byte("Googlebot/2.1"), Client: netip.MustParseAddr("192.0.2.77"),
	}
}

func (n *testNode) visit(urls ...string) {
	for _, url := range urls {
		n.Add(0, event(url))
	}
}

// write has the writer do now what it does each second, and returns what a question would hear of it.
func (n *testNode) write() error { return n.writer.do(n.t.Context(), n.writer.write) }

// settle writes what is pending, and tidies until nothing is left to do.
func (n *testNode) settle() {
	n.t.Helper()
	err := errors.Join(n.write(), n.changeFile(func(f *file) (err error) {
		for worked := true; worked && err == nil; {
			worked, err = f.tidy()
		}
		return err
	}))
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n *testNode) list(f Filter) VisitList {
	n.t.Helper()
	return must(n.Visits(n.t.Context(), f, "", maxItems))
}

// urls lists the URL of each visit, newest first.
func (n *testNode) urls() (urls []string) {
	n.t.Helper()
	for _, v := range n.list(Filter{}).Items {
		urls = append(urls, v.URL)
	}
	return urls
}

// summed returns the number of visits in a summary of the past day.
func (n *testNode) summed(f Filter) (visits int64, gaps Gaps) {
	f.From, f.To = time.Now().Add(-24*time.Hour), time.Now().Add(time.Hour)
	summary := must(n.Summary(n.t.Context(), f, time.Hour))
	for _, series := range summary.Crawlers {
		visits += series.Total.Visits
	}
	return visits, summary.Gaps
}

// count runs a query on the file, as a user would.
func (n *testNode) count(query string) int {
	n.t.Helper()
	db := sqlfile.Connect(n.path, sqlite3.OPEN_READONLY)
	defer db.Close()
	count := db.SQL(query).Number()
	if db.Err != nil {
		n.t.Fatal(db.Err)
	}
	return int(count)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func numbered(format string, n int) (texts []string) {
	for i := range n {
		texts = append(texts, fmt.Sprintf(format, i))
	}
	return texts
}

// testCluster joins nodes by calls.
type testCluster struct {
	mu      sync.Mutex
	members map[string]func(context.Context, []byte) ([]byte, error)
}

func startCluster(t *testing.T, ids ...string) (*testCluster, []*testNode) {
	c := &testCluster{members: map[string]func(context.Context, []byte) ([]byte, error){}}
	var nodes []*testNode
	for _, id := range ids {
		n := newNode(t).set(func(c *config.Config) { c.NodeID = id })
		n.options.Peers = testPeers{c, id}
		c.answer(id, n.start().Answer)
		nodes = append(nodes, n)
	}
	return c, nodes
}

// answer sets how a member answers. With nil it leaves the cluster.
func (c *testCluster) answer(id string, with func(context.Context, []byte) ([]byte, error)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members[id] = with
}

type testPeers struct {
	*testCluster
	self string
}

func (p testPeers) Gateways() (ids []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, answer := range p.members {
		if id != p.self && answer != nil {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (p testPeers) Ask(ctx context.Context, id string, question []byte) ([]byte, error) {
	p.mu.Lock()
	answer := p.members[id]
	p.mu.Unlock()
	return answer(ctx, question)
}

// copyOf gives a node the configuration of another, and so its file.
func copyOf(n *testNode) func(*config.Config) {
	return func(c *config.Config) { *c = *n.config.Load() }
}
