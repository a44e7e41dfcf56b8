package problems

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

const (
	base            = "https://shop.example.com"
	desktop, mobile = 1, 2
	oneHost         = "hosts: [{id: 1, domain: shop.example.com, render_key: k}]\n"
)

// testNode is a Book with a configuration that can be reloaded.
type testNode struct {
	*Book
	t       testing.TB
	options Options
	config  atomic.Pointer[config.Config]
}

func startNode(t testing.TB, yaml string, adjust ...func(*Options)) *testNode {
	n := &testNode{t: t}
	n.reload(yaml)
	n.options = Options{Config: n.config.Load, Path: filepath.Join(t.TempDir(), "problems.db"), Log: slog.New(slog.DiscardHandler)}
	for _, change := range adjust {
		change(&n.options)
	}
	n.Book = Open(n.options)
	t.Cleanup(func() { n.Close() })
	return n
}

func (n *testNode) reload(yaml string) { n.config.Store(must(config.Parse("test.yaml", []byte(yaml)))) }

func (n *testNode) restart() {
	n.Close()
	n.Book = Open(n.options)
}

// html returns a healthy page, unless its title is "" or head says otherwise.
func html(title, head string, links ...string) *page.Snapshot {
	body := "<html><head><title>" + title + "</title>" + head + "</head><body><h1>Kettles</h1><p>We sell kettles of all sizes.</p>"
	for _, link := range links {
		body += `<a href="` + link + `">more</a>`
	}
	return &page.Snapshot{Status: 200, Header: page.Header{{Name: "Content-Type", Value: "text/html"}}, Body: []byte(body)}
}

func status(code int) *page.Snapshot { return &page.Snapshot{Status: code} }

func redirect(to string) *page.Snapshot {
	return &page.Snapshot{Status: 301, Header: page.Header{{Name: "Location", Value: to}}}
}

const noIndex = `<meta name="robots" content="noindex">`

// rendered returns a render that ends now. Without a snapshot it is one that failed.
func rendered(dim int, path string, s *page.Snapshot) page.Rendered {
	return page.Rendered{Host: 1, Dim: dim, URL: base + path, Time: time.Now(), Snapshot: s, Failure: "the tab crashed"}
}

func (n *testNode) render(path string, s *page.Snapshot) { n.renderIn(desktop, path, s) }

// renderIn lets a millisecond pass first, since time stands still in a synctest bubble.
func (n *testNode) renderIn(dim int, path string, s *page.Snapshot) {
	n.t.Helper()
	time.Sleep(time.Millisecond)
	r := rendered(dim, path, s)
	facts, own := audit.Check(r)
	testkit.Must(n.t, n.Record(n.t.Context(), r.Host, r.Dim, r.Time, facts, own))
}

func (n *testNode) problems() []Problem {
	n.t.Helper()
	testkit.Must(n.t, n.Settle(n.t.Context()))
	return must(n.List(n.t.Context(), Filter{}, "", 10_000)).Items
}

// expect takes each open problem as "path kind", in any order. The groups and the counts must agree.
func (n *testNode) expect(want ...string) {
	n.t.Helper()
	var got []string
	for _, p := range n.problems() {
		got = append(got, fmt.Sprint(strings.TrimPrefix(p.URL, base), " ", p.Kind))
	}
	same(n.t, "problems", slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
	inGroups, counted := 0, 0
	for _, g := range must(n.Groups(n.t.Context(), Filter{})) {
		inGroups += g.Pages
	}
	for _, c := range must(n.Counts(n.t.Context())) {
		counted += c.Problems
	}
	same(n.t, "problems in groups, and in counts", []int{inGroups, counted}, []int{len(want), len(want)})
}

// number runs a query on the writer's connection.
func (n *testNode) number(query string) (number int64) {
	n.t.Helper()
	testkit.Must(n.t, n.peek(n.t.Context(), func(f *file) { number = f.SQL(query).Number() }))
	return number
}

// testCluster joins nodes by calls.
type testCluster struct {
	mu sync.Mutex
	up map[string]*Book
}

func (c *testCluster) start(t testing.TB, id, yaml string, adjust ...func(*Options)) *testNode {
	n := startNode(t, "eg_id: "+id+"\n"+yaml, append(adjust, func(o *Options) { o.Peers = testPeers{c, id} })...)
	c.set(id, n.Book)
	return n
}

// set takes nil for a node that the others cannot reach.
func (c *testCluster) set(id string, b *Book) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.up == nil {
		c.up = map[string]*Book{}
	}
	c.up[id] = b
}

type testPeers struct {
	*testCluster
	self string
}

func (p testPeers) Others() (ids []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id := range p.up {
		if id != p.self {
			ids = append(ids, id)
		}
	}
	return ids
}

func (p testPeers) Ask(ctx context.Context, id string, question []byte) ([]byte, error) {
	p.mu.Lock()
	b := p.up[id]
	p.mu.Unlock()
	if b == nil || !IsQuestion(question) {
		return nil, errors.New("no answer")
	}
	return b.Answer(ctx, question)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}
