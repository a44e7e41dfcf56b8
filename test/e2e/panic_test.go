package e2e

import (
	"context"
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/fastpath"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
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

	const request = "GET / HTTP/1.1\r\nHost: shop.test\r\n" + asBot + "\r\n\r\n"
	bystander := dial(t, g.Addr)
	for i, c := range []struct {
		name   string
		fuse   *fuse
		status int // 0 for no answer
	}{{"in a fill", &rendering, 500}, {"while the head is read", &parsing, 0}, {"after the answer", &afterwards, 200}} {
		c.fuse.Store(true)
		victim := dial(t, g.Addr)
		if r := victim.write(request).reply(); r.Status != c.status {
			t.Errorf("%s: got %d (%v), want %d", c.name, r.Status, r.Err, c.status)
		}
		if _, err := victim.in.ReadByte(); err != io.EOF {
			t.Errorf("%s: the connection goes on: %v", c.name, err)
		}
		if got := strings.Count(g.Log(), "a lit fuse"); got != i+1 {
			t.Errorf("%s: %d panics are logged, want %d", c.name, got, i+1)
		}
		// The same page, so a fill that was left open would hang this.
		wantText(t, bystander.write(request).reply(), 200, "http://shop.test/")
		// Its answer shows that the one before has ended, and will take no fuse.
		wantText(t, bystander.write("GET /health HTTP/1.1\r\nHost: node\r\n\r\n").reply(), 200, "ok")
	}
}
