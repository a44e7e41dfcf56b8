// Package e2e tests whole gateways from the outside, as visitors and operators
// meet them.
package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestMain(m *testing.M) {
	code := m.Run()
	gatewaytest.RemoveBinary()
	os.Exit(code)
}

const (
	asBot    = "User-Agent: " + gatewaytest.Googlebot
	asPerson = "User-Agent: " + gatewaytest.Browser
)

// site is an origin whose behaviour a test can change, and which keeps what it was asked.
type site struct {
	*httptest.Server
	mu      sync.Mutex
	handler http.HandlerFunc
	seen    []*http.Request
}

func newSite(t *testing.T, handler http.HandlerFunc) *site {
	s := &site{handler: handler}
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.stop)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.seen = append(s.seen, r.Clone(r.Context()))
	handler := s.handler
	s.mu.Unlock()
	handler(w, r)
}

func (s *site) stop() {
	s.CloseClientConnections()
	s.Close()
}

// revive listens again on the address of a stopped site.
func (s *site) revive(t *testing.T) {
	l, err := net.Listen("tcp", s.addr())
	if err != nil {
		t.Fatal(err)
	}
	s.Server = &httptest.Server{Listener: l, Config: &http.Server{Handler: s}}
	s.Start()
}

func (s *site) addr() string { return s.Listener.Addr().String() }

func (s *site) become(handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handler = handler
}

// asked returns the requests so far for a path.
func (s *site) asked(path string) (requests []*http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.seen {
		if r.URL.Path == path {
			requests = append(requests, r)
		}
	}
	return requests
}

func (s *site) last(path string) *http.Request {
	requests := s.asked(path)
	return requests[len(requests)-1]
}

func (s *site) wantAsked(t *testing.T, path string, times int) {
	t.Helper()
	if got := len(s.asked(path)); got != times {
		t.Fatalf("the origin was asked for %s %d times, want %d", path, got, times)
	}
}

// answer returns a handler with a fixed answer; headers are "Name: value".
func answer(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for _, line := range headers {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Add(name, value)
		}
		if w.Header().Get("Content-Type") == "" {
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

// proxied is the YAML of a gateway without Chrome in front of origin. cache is
// the inside of bypass.cache, or "" for none.
func proxied(origin, cache string) string {
	if cache != "" {
		cache = "enabled: true, " + cache
	}
	if !strings.Contains(cache, "stream_after") { // so that a busy machine changes no header
		cache = "stream_after: 1m, " + cache
	}
	return fmt.Sprintf("roles: [gateway]\nbypass: {cache: {%s}}\nhosts:\n  - id: 1\n    domain: [127.0.0.1, shop.test]\n    render_key: secret\n    origin: %s\n", cache, origin)
}

// want checks a reply's status, X-Render-Source with X-Render-Cache, and body.
func want(t *testing.T, r gatewaytest.Reply, status int, via, body string) {
	t.Helper()
	if r.Err != nil || r.Status != status || r.Via() != via || r.Body != body {
		t.Fatalf("got %d %q %.200q (%s, error %v), want %d %q %.200q", r.Status, r.Via(), r.Body, r.Header.Get("Cache-Status"), r.Err, status, via, body)
	}
}

// wantText checks a reply's status, and a part of its body.
func wantText(t *testing.T, r gatewaytest.Reply, status int, part string) {
	t.Helper()
	if r.Err != nil || r.Status != status || !strings.Contains(r.Body, part) {
		t.Fatalf("got %d %.300q (%s, error %v), want %d with %q", r.Status, r.Body, r.Header.Get("Cache-Status"), r.Err, status, part)
	}
}

func wantHeader(t *testing.T, h http.Header, name, value string) {
	t.Helper()
	if got := strings.Join(h.Values(name), " | "); got != value {
		t.Fatalf("%s is %q, want %q", name, got, value)
	}
}

func wantReason(t *testing.T, r gatewaytest.Reply, reason string) {
	t.Helper()
	if got := r.Header.Get("Cache-Status"); !strings.HasSuffix(got, "="+reason) {
		t.Fatalf("Cache-Status is %q, want it to end in %s", got, reason)
	}
}

// rawSite is an origin that hands each connection to the test.
func rawSite(t *testing.T, serve func(in *bufio.Reader, c net.Conn)) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	go func() {
		for {
			c, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer c.Close()
				serve(bufio.NewReader(c), c)
			}()
		}
	}()
	return "http://" + l.Addr().String()
}

// readHead returns a request's head as it was sent, or "" at the end.
func readHead(in *bufio.Reader) (head string) {
	for !strings.HasSuffix(head, "\r\n\r\n") {
		text, err := in.ReadString('\n')
		if head += text; err != nil {
			return ""
		}
	}
	return head
}

// together makes n calls at once.
func together(n int, call func(i int) gatewaytest.Reply) []gatewaytest.Reply {
	replies := make([]gatewaytest.Reply, n)
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { replies[i] = call(i) })
	}
	all.Wait()
	return replies
}

// metric adds up the series of a metric whose labels hold all the given parts.
func metric(t *testing.T, g *gatewaytest.Gateway, name string, labels ...string) (sum float64) {
	t.Helper()
	r := g.Admin("/metrics", "")
	wantText(t, r, 200, "# TYPE")
	for text := range strings.Lines(r.Body) {
		fits := strings.HasPrefix(text, name+" ") || strings.HasPrefix(text, name+"{")
		for _, label := range labels {
			fits = fits && strings.Contains(text, label)
		}
		var value float64
		if _, err := fmt.Sscan(text[strings.LastIndexByte(text, ' ')+1:], &value); fits && err == nil {
			sum += value
		}
	}
	return sum
}

// awaitMisses waits until n requests have looked for a copy in vain, and so are
// filling or waiting for a fill.
func awaitMisses(t *testing.T, g *gatewaytest.Gateway, n int) {
	t.Helper()
	testkit.Eventually(t, "the requests to arrive", func() bool {
		return metric(t, g, "pagekiln_cache_lookups_total", `result="miss"`, `phase="first"`) >= float64(n)
	})
}

func purgeURL(t *testing.T, g *gatewaytest.Gateway, path string, soft bool) {
	t.Helper()
	r := g.Admin("/internal/cache/invalidate", fmt.Sprintf(`{"host_id": 1, "urls": [%q], "soft": %t}`, "http://"+g.Addr+path, soft))
	wantText(t, r, 200, "entries_invalidated")
}
