package e2e

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/fastpath"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/store"
)

// fuse panics once each time that it is lit.
type fuse struct{ atomic.Bool }

func (f *fuse) burn() {
	if f.Swap(false) {
		panic("a lit fuse")
	}
}

// Render makes the fuse a renderer, which otherwise draws the page's URL.
func (f *fuse) Render(_ context.Context, _ *config.Config, job page.Job) (*page.Snapshot, error) {
	f.burn()
	return &page.Snapshot{Status: 200, Header: page.Header{{Name: "Content-Type", Value: "text/html"}}, Body: []byte(job.URL)}, nil
}

// No input is known to cause a panic, so the listener is given parts that do.
func TestAPanicEndsOnlyItsOwnRequest(t *testing.T) {
	t.Parallel()
	var parsing, rendering, afterwards fuse
	g := gatewaytest.New(t)
	cfg := g.Parse(proxied(newSite(t, answer(200, "page")).URL, "") + "bothit_recache: {enabled: true}")
	recorder, err := telemetry.New(telemetry.Options{Config: cfg, Console: g.Console()})
	if err != nil {
		t.Fatal(err)
	}
	defer recorder.Close()
	pages, err := store.Open(store.Options{Config: cfg, Log: recorder.Logger()})
	if err != nil {
		t.Fatal(err)
	}
	defer pages.Close()
	filler := fill.New(fill.Options{
		Config: func() *config.Config { return cfg }, Store: pages, Origins: origin.New(1), Renderer: &rendering, Telemetry: recorder,
	})
	defer filler.Wait()
	defer filler.Stop()
	server, err := fastpath.Listen(fastpath.Options{
		Config: func() *config.Config { parsing.burn(); return cfg },
		BotHit: func(page.Key, []byte, *config.Rule) { afterwards.burn() },
		Store:  pages, Filler: filler, Telemetry: recorder,
	})
	if err != nil {
		t.Fatal(err)
	}
	server.Start()
	defer server.Wait()
	defer server.Drain(t.Context())

	bystander, _ := g.Connect()
	for i, c := range []struct {
		name   string
		fuse   *fuse
		status int  // 0 for no answer
		goesOn bool // the connection
	}{
		{"in a fill", &rendering, 500, gatewaytest.ProtocolOf(t) == gatewaytest.HTTP2},
		{"while the head is read", &parsing, 0, false},
		{"after the answer", &afterwards, 200, true},
	} {
		victim, victimsConn := g.Connect()
		// Each answer to this shows that what came before it has ended, and will take no fuse.
		for _, v := range []*gatewaytest.Visitor{bystander, victim} {
			wantText(t, v.Get("/health", "Host: node"), 200, "ok")
		}
		c.fuse.Store(true)
		if r := victim.Get("/", atShop, asBot); r.Status != c.status {
			t.Errorf("%s: got %d (%v), want %d", c.name, r.Status, r.Err, c.status)
		}
		testkit.Eventually(t, "the panic "+c.name+" to be logged once", func() bool { return strings.Count(g.Log(), "a lit fuse") == i+1 })
		if c.goesOn {
			wantText(t, victim.Get("/health", "Host: node"), 200, "ok")
		} else {
			testkit.Eventually(t, "the connection to end after the panic "+c.name, func() bool { return victimsConn.Err() != nil })
		}
		// The same page, so a fill that was left open would hang this.
		wantText(t, bystander.Get("/", atShop, asBot), 200, "http://shop.test/")
	}
}
