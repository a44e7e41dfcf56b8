package render

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

const testToken = "test-token"

// Opening a tab costs as much as several renders, and a tab is used again only
// under the same *config.Host. So the tests share a browser, a server and their
// parsed configurations, and those with the same settings get the same tab.
var (
	shared       *Renderer
	generation   atomic.Uint64
	sharedServer *httptest.Server
	sharedSite   atomic.Pointer[site] // the one that sharedServer now serves, or nil

	configsMu sync.Mutex
	configs   = map[string]*config.Config{} // by their YAML
)

func TestMain(m *testing.M) {
	cfg, err := config.Parse("test.yaml", []byte(`{chrome: {pool_size: 1, tabs_per_browser: 8, restart: {after_count: 0, after_memory: 0}},
		hosts: [{id: 1, domain: shop.example, origin: "http://127.0.0.1:1"}]}`))
	if err == nil {
		// The parallel tests mostly wait, so more can run at once than there are cores. -parallel overrides this.
		err = flag.Set("test.parallel", "10")
	}
	if err == nil {
		shared, err = New(Options{Config: cfg, Token: testToken, Generation: func(int) uint64 { return generation.Load() }})
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	sharedServer = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s := sharedSite.Load(); s != nil {
			s.serve(w, r)
		}
	}))
	code := m.Run()
	shared.Close()
	sharedServer.Close()
	os.Exit(code)
}

// site is an origin on loopback behind the public name https://shop.example.
type site struct {
	*httptest.Server
	*http.ServeMux
	t        *testing.T
	cfg      *config.Config
	renderer *Renderer
	public   string

	mu    sync.Mutex
	pages int
	seen  []*http.Request
}

// newSite starts a site, on the shared server if that is free. settings are lines of YAML for the top level.
func newSite(t *testing.T, settings ...string) *site {
	s := unstartedSite(t)
	if sharedSite.CompareAndSwap(nil, s) {
		s.Server = sharedServer
		t.Cleanup(func() { sharedSite.Store(nil) })
	} else {
		s.start(httptest.NewUnstartedServer(http.HandlerFunc(s.serve)))
	}
	s.configure(settings...)
	return s
}

var startingBrowser sync.Mutex

// parallelSite is for a test that mostly waits for real time to pass, and so runs beside
// the others of its kind. It has a renderer of its own, which has learnt nothing yet.
func parallelSite(t *testing.T) *site {
	t.Parallel()
	// These tests start their browsers and first tabs in turn. All at once, they
	// would take the processor from a page that has a short timeout.
	startingBrowser.Lock()
	defer startingBrowser.Unlock()
	s := newSite(t, "chrome: {pool_size: 1}")
	s.ownRenderer()
	s.configure()
	s.show(`put('up')`)
	return s
}

// start gives the site a server of its own.
func (s *site) start(server *httptest.Server) {
	s.Server = server
	server.Start()
	s.t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
}

func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.seen = append(s.seen, r)
	s.mu.Unlock()
	s.ServeHTTP(w, r)
}

func unstartedSite(t *testing.T) *site {
	s := &site{t: t, ServeMux: http.NewServeMux(), renderer: shared, public: "https://shop.example"}
	s.HandleFunc("/say/{word}", func(w http.ResponseWriter, r *http.Request) {
		delay, _ := time.ParseDuration(r.FormValue("after"))
		if pause(r.Context(), delay) == nil {
			w.Header().Set("Access-Control-Allow-Origin", "*")
			fmt.Fprint(w, r.PathValue("word"))
		}
	})
	s.HandleFunc("/never", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	return s
}

func (s *site) configure(settings ...string) {
	s.t.Helper()
	s.configureHost("", settings...)
}

// configureHost is configure with keys for the host too.
func (s *site) configureHost(keys string, settings ...string) {
	s.t.Helper()
	yaml := strings.Join(settings, "\n") + "\nhosts: [{id: 1, domain: shop.example, origin: '" + s.URL + "', " + keys + "}]\n"
	configsMu.Lock()
	defer configsMu.Unlock()
	if configs[yaml] == nil {
		cfg, err := config.Parse("test.yaml", []byte(yaml))
		if err != nil {
			s.t.Fatal(err)
		}
		configs[yaml] = cfg
	}
	s.cfg = configs[yaml]
}

// ownRenderer gives the site browsers of its own, made from its configuration.
func (s *site) ownRenderer() {
	s.t.Helper()
	var err error
	if s.renderer, err = New(Options{Config: s.cfg, Token: testToken}); err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(s.renderer.Close)
}

// file serves a fixed body; header is names and values in turn.
func (s *site) file(path string, status int, body string, header ...string) {
	s.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(header); i += 2 {
			w.Header().Add(header[i], header[i+1])
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	})
}

func (s *site) script(path, source string, header ...string) {
	s.file(path, http.StatusOK, source, append(header, "Content-Type", "text/javascript")...)
}

// shell is a page whose script can put(x), which shows as [x], and ask(word). Those
// are defined before the markup, whose onload handlers may run before the parser has reached the script.
func shell(markup, script string) string {
	return `<!doctype html><title>Shop</title><main></main><script>
		const main = document.querySelector('main')
		const put = text => main.append('[' + text + ']')
		const ask = (word, after = '0s') => fetch('/say/' + word + '?after=' + after).then(r => r.text())
		const sleep = ms => new Promise(resolve => setTimeout(resolve, ms))
		document.currentScript.remove()</script>` + markup + `<script>` + script + `</script>`
}

// add serves a new page and returns its path.
func (s *site) add(html string, header ...string) string {
	s.mu.Lock()
	s.pages++
	path := fmt.Sprintf("/page/%d", s.pages)
	s.mu.Unlock()
	s.file(path, http.StatusOK, html, append(header, "Content-Type", "text/html")...)
	return path
}

func (s *site) job(path string) page.Job { return page.Job{Host: 1, Dim: 1, URL: s.public + path} }

func (s *site) try(path string) (*page.Snapshot, error) {
	return s.renderer.Render(s.t.Context(), s.cfg, s.job(path))
}

func (s *site) render(path string) result {
	s.t.Helper()
	return s.run(s.job(path))
}

func (s *site) run(job page.Job) result {
	s.t.Helper()
	s.waitForWipe() // or this render would open a second tab
	snapshot, err := s.renderer.Render(s.t.Context(), s.cfg, job)
	if err != nil {
		s.t.Fatal(err)
	}
	return result{snapshot, s.t}
}

// show renders a shell with this script.
func (s *site) show(script string) result {
	s.t.Helper()
	return s.render(s.add(shell("", script)))
}

// requests returns what the site has been asked for under a path.
func (s *site) requests(prefix string) (found []*http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.seen {
		if strings.HasPrefix(r.RequestURI, prefix) {
			found = append(found, r)
		}
	}
	return found
}

// waitForWipe waits until the last tab is wiped, so that the next render gets the same one.
func (s *site) waitForWipe() {
	testkit.Eventually(s.t, "the tabs come back", func() bool { return s.renderer.Stats().Busy == 0 })
}

type result struct {
	*page.Snapshot
	t *testing.T
}

func (r result) describe() string {
	return fmt.Sprintf("%+v\n%.3000s", r.Report, r.Body)
}

func (r result) has(parts ...string) result {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(string(r.Body), part) {
			r.t.Errorf("%q is missing from %s", part, r.describe())
		}
	}
	return r
}

func (r result) lacks(parts ...string) result {
	r.t.Helper()
	for _, part := range parts {
		if strings.Contains(string(r.Body), part) {
			r.t.Errorf("%q should not be in %s", part, r.describe())
		}
	}
	return r
}

func (r result) ended(ended, degraded string) result {
	r.t.Helper()
	if r.Report.Ended != ended || r.Report.Degraded != degraded {
		r.t.Errorf("want ended %q and degraded %q, got %s", ended, degraded, r.describe())
	}
	return r
}

func (r result) settled() result {
	r.t.Helper()
	return r.ended(EndedSettled, "")
}

// answers checks the status, and fields given as names and values in turn.
func (r result) answers(status int, header ...string) result {
	r.t.Helper()
	if r.Status != status {
		r.t.Errorf("status %d, want %d: %s", r.Status, status, r.describe())
	}
	for i := 0; i < len(header); i += 2 {
		if got := r.Header.Join(header[i]); got != header[i+1] {
			r.t.Errorf("%s is %q, want %q", header[i], got, header[i+1])
		}
	}
	return r
}
