package fastpath_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/fastpath"
	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/store"
)

// edge is a listener in front of a site, with its parts at hand. The site has:
//
//	/page/N   N bytes of prose, which may be stored
//	/held     an answer that waits for release, and reads no body before it
//	/echo     the request's fields and trailer, and the size of its body
//	/field/N  a header of N bytes
type edge struct {
	*gatewaytest.Gateway
	server  *fastpath.Server
	store   *store.Store
	asked   atomic.Int64 // requests that have reached the site
	release func()
	drain   func()
}

// startEdge takes the keys of server as the inside of a YAML map, and further YAML.
func startEdge(t testing.TB, server, yaml string) *edge {
	e := &edge{Gateway: gatewaytest.New(t)}
	released := make(chan struct{})
	e.release = sync.OnceFunc(func() { close(released) })
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		e.asked.Add(1)
		serveSite(w, r, released)
	}))
	t.Cleanup(site.Close)
	if !strings.Contains(server, "http2") {
		server = "http2: {clear_text: true}, " + server
	}
	cfg := e.Parse(fmt.Sprintf(`server: {listen: "{addr}", %s}
bypass: {cache: {enabled: true, mode: http, stream_after: 1m}}
hosts:
  - id: 1
    domain: shop.test
    origin: %s
%s`, server, site.URL, yaml))
	inForce := func() *config.Config { return cfg }

	recorder, err := telemetry.New(telemetry.Options{Config: cfg, Console: e.Console()})
	testkit.Must(t, err)
	t.Cleanup(func() { recorder.Close() })
	e.store, err = store.Open(store.Options{Config: cfg, Log: recorder.Logger()})
	testkit.Must(t, err)
	t.Cleanup(func() { e.store.Close() })
	origins := origin.New(8)
	t.Cleanup(origins.Close)
	filler := fill.New(fill.Options{Config: inForce, Store: e.store, Origins: origins, Telemetry: recorder})
	certificates, err := certs.Open(certs.Options{Config: inForce, Log: recorder.Logger()})
	testkit.Must(t, err)
	e.server, err = fastpath.Listen(fastpath.Options{
		Config: inForce, Store: e.store, Filler: filler, Telemetry: recorder, Certificates: certificates, Ready: func() error { return nil },
	})
	testkit.Must(t, err)
	e.server.Start()
	e.drain = func() { e.server.Drain(context.Background()) }
	t.Cleanup(func() {
		e.release()
		e.server.Drain(t.Context()) // which has ended, so every connection is cut
		filler.Stop()
		e.server.Wait()
		filler.Wait()
		if strings.Contains(e.Log(), "panicked") {
			t.Error("the gateway panicked")
		}
	})
	return e
}

func serveSite(w http.ResponseWriter, r *http.Request, released <-chan struct{}) {
	kind, number, _ := strings.Cut(r.URL.Path[1:], "/")
	n, _ := strconv.Atoi(number)
	w.Header().Set("Content-Type", "text/plain")
	switch kind {
	case "page":
		w.Header().Set("Cache-Control", "max-age=600")
		fmt.Fprint(w, page(min(max(n, 0), 16<<20)))
		return
	case "field":
		w.Header().Set("X-Large", strings.Repeat("v", min(max(n, 0), 1<<20)))
	case "held":
		<-released
	}
	size, err := io.Copy(io.Discard, r.Body)
	w.Header().Set("Cache-Control", "no-store")
	fmt.Fprintf(w, "body: %d %v\n", size, err)
	_, _ = r.Header.Write(w), r.Trailer.Write(w) // the visitor may have gone
}

func page(size int) string { return strings.Repeat(pagetest.Prose(size, 1021), size/1021+1)[:size] }

// warm stores the page of a size, and returns its path.
func (e *edge) warm(t testing.TB, size int) string {
	t.Helper()
	path := fmt.Sprint("/page/", size)
	testkit.Eventually(t, "a hit", func() bool { return e.Get(path, "Host: shop.test").Via() == "bypass_cache hit" })
	return path
}

func (e *edge) awaitAsked(t *testing.T, n int64) {
	t.Helper()
	testkit.Eventually(t, "the site to be asked", func() bool { return e.asked.Load() >= n })
}

func dial(t testing.TB, addr string) *net.TCPConn {
	t.Helper()
	c, err := net.Dial("tcp", addr)
	testkit.Must(t, err)
	t.Cleanup(func() { c.Close() })
	testkit.Must(t, c.SetDeadline(time.Now().Add(time.Minute)))
	return c.(*net.TCPConn)
}

func wantPart(t testing.TB, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("got %.500q, want it to hold %q", text, part)
	}
}
