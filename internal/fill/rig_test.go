package fill

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

const testSite = "http://shop.test"

// rig is a Filler with a real store, and a renderer that a test scripts.
type rig struct {
	*Filler
	t    *testing.T
	host *config.Host

	mu     sync.Mutex
	script func(page.Job) *page.Snapshot
	jobs   []page.Job
}

// newRig takes the inside of the render section, and further sections.
func newRig(t *testing.T, render string, more ...string) *rig {
	t.Helper()
	dir := t.TempDir()
	cfg, err := config.Parse("test.yaml", fmt.Appendf(nil, `
storage: {base_path: %s/cache, state_path: %s/state}
render: {cache: {expired: {strategy: stale_if_error}}, %s}
hosts: [{id: 1, domain: shop.test, origin: "http://127.0.0.1:1"}]
%s`, dir, dir, render, strings.Join(more, "\n")))
	must(t, err)
	recorder, err := telemetry.New(telemetry.Options{Config: cfg, Console: io.Discard})
	must(t, err)
	var conn *redisconn.Conn
	if cfg.Redis.Addr != "" {
		conn = redisconn.Open(cfg.Redis, nil)
		t.Cleanup(conn.Close)
	}
	pages, err := store.Open(store.Options{Config: cfg, Redis: conn, Log: recorder.Logger()})
	must(t, err)
	g := &rig{t: t, host: cfg.Hosts[0]}
	g.Filler = New(Options{Config: func() *config.Config { return cfg }, Store: pages, Origins: origin.New(1), Renderer: g, Telemetry: recorder})
	t.Cleanup(func() {
		g.Stop()
		g.Wait()
		pages.Close()
		recorder.Close()
	})
	return g
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (g *rig) Render(_ context.Context, _ *config.Config, job page.Job) (*page.Snapshot, error) {
	g.mu.Lock()
	g.jobs = append(g.jobs, job)
	script := g.script
	g.mu.Unlock()
	s := *script(job)
	if job.Markdown {
		s.Markdown = []byte(strings.NewReplacer("<h1>", "# ", "</h1>", "\n", "<p>", "", "</p>", "\n").Replace(string(s.Body)))
	}
	if job.Visible {
		s.Visible = "<x-page>" + string(s.Body)
	}
	return &s, nil
}

func (g *rig) become(script func(page.Job) *page.Snapshot) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.script = script
}

func (g *rig) show(s *page.Snapshot) { g.become(func(page.Job) *page.Snapshot { return s }) }

// drawn returns a snapshot whose render had the given failed requests.
func drawn(body string, failed ...string) *page.Snapshot {
	return &page.Snapshot{
		Status: 200, Header: page.Header{{Name: "Content-Type", Value: "text/html"}}, Body: []byte(body),
		Report: page.Report{Ended: "settled", Failed: failed},
	}
}

func (g *rig) request(path string) *Request {
	url, rule, err := g.host.Resolve(testSite + path)
	must(g.t, err)
	key := page.Key{Host: g.host.ID, Dim: g.host.FirstRender().ID, Hash: xxhash.Sum64String(url)}
	return &Request{Config: g.Config(), Host: g.host, Rule: rule, Key: key, URL: url, Want: policy.Want{Kind: page.KindRender}}
}

// reply is what a crawler got.
type reply struct {
	page.Outcome
	*page.Entry
	body string
}

func (g *rig) answer(r *Request) reply {
	g.t.Helper()
	a := g.Answer(r)
	defer a.Close()
	must(g.t, a.Err)
	if a.Pinned != nil {
		return reply{a.Outcome, a.Entry, string(a.Pinned.Bytes)}
	}
	return reply{a.Outcome, a.Entry, string(a.Plain)}
}

func (g *rig) get(path string) reply { return g.answer(g.request(path)) }

func (g *rig) getMarkdown(path string) reply {
	r := g.request(path)
	r.Want.Markdown = true
	return g.answer(r)
}

// purge also ends the rest that follows a degraded render.
func (g *rig) purge(path string, soft bool) {
	r := g.request(path)
	if _, err := g.Store.Purge(g.t.Context(), store.Purge{Host: g.host.ID, Dims: []int{r.Key.Dim}, URLs: []string{r.URL}, Soft: soft}); err != nil {
		g.t.Error(err)
	}
	g.notes.Invalidate(r.Key)
}
