package admin_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func TestMain(m *testing.M) {
	// These tests spend much of their time waiting for queues and browsers, so more
	// can run at once than there are cores. -parallel still overrides this.
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	code := m.Run()
	gatewaytest.RemoveBinary()
	os.Exit(code)
}

// site is an origin that counts its requests. /sitemap/N lists N pages.
type site struct {
	*httptest.Server
	mu      sync.Mutex
	fetches map[string]int
	before  func(r *http.Request) // set it before the first request
}

func newSite(t testing.TB) *site {
	s := &site{fetches: map[string]int{}, before: func(*http.Request) {}}
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.before(r)
	if r.Context().Err() != nil {
		return
	}
	s.mu.Lock()
	s.fetches[r.URL.Path]++
	s.mu.Unlock()
	var pages int
	switch _, err := fmt.Sscanf(r.URL.Path, "/sitemap/%d", &pages); {
	case err == nil:
		for i := range pages {
			fmt.Fprintf(w, "http://example.com/p/%d\n", i)
		}
	case strings.HasPrefix(r.URL.Path, "/broken"):
		http.Error(w, "broken", http.StatusInternalServerError)
	default:
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Surrogate-Key", "all page"+strings.ReplaceAll(r.URL.Path, "/", "-"))
		fmt.Fprint(w, `<!doctype html><title>Page</title><h1></h1><script>document.querySelector("h1").append("Made for " + location.pathname)</script>`)
	}
}

func (s *site) fetched(path string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fetches[path]
}

func (s *site) host() string {
	return "hosts: [{id: 1, domain: example.com, render_key: site-key, origin: " + s.URL + "}]\n"
}

// plain configures a gateway that caches the site's own pages, and needs no Chrome.
func (s *site) plain() string {
	return s.host() + "roles: [gateway, daemon]\ndimensions: {}\nbypass: {cache: {enabled: true}}\n"
}

// onBothIndexes runs a test with the YAML that selects each index.
func onBothIndexes(t *testing.T, test func(t *testing.T, index string)) {
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t, "")
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, "redis: {addr: "+redistest.Start(t).Addr+"}\n")
	})
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%.2000s", part, text)
		}
	}
}

// data returns what a successful answer holds.
func data[T any](t testing.TB, r gatewaytest.Reply) T {
	t.Helper()
	var reply struct {
		Success bool
		Data    T
	}
	if err := json.Unmarshal([]byte(r.Body), &reply); err != nil || !reply.Success || r.Status != http.StatusOK {
		t.Fatalf("got %d %s (%v, %v)", r.Status, r.Body, r.Err, err)
	}
	return reply.Data
}

// cached asks for each path, and returns X-Render-Cache of each.
func cached(g *gatewaytest.Gateway, paths ...string) string {
	var results []string
	for _, path := range paths {
		results = append(results, g.Get(path, "Host: example.com").Header.Get("X-Render-Cache"))
	}
	return strings.Join(results, " ")
}

func queueOf(t testing.TB, g *gatewaytest.Gateway) admin.Queue {
	t.Helper()
	return data[admin.Queue](t, g.Admin("/internal/cache/queue?host_id=1", ""))
}

func drain(t testing.TB, g *gatewaytest.Gateway) {
	t.Helper()
	testkit.Eventually(t, "the queue to empty", func() bool {
		c := queueOf(t, g).Counts
		return c[recache.High]+c[recache.Normal]+c[recache.Running] == 0
	})
}
