package e2e

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// shell is a page that shows nothing until its script has asked the API.
const shell = `<!doctype html><title>app</title><main></main><script>
fetch('/api').then(r => r.ok ? r.text() : 'sorry').then(text => {
  document.querySelector('main').innerHTML = '<h1></h1><p></p><p hidden>unseen</p>'
  document.querySelector('h1').textContent = 'drawn: ' + text
  document.querySelector('p').textContent = 'at ' + location.href
})</script>`

// app is a JavaScript site whose API a test can change or break.
type app struct {
	*site
	api atomic.Pointer[http.HandlerFunc]
}

func newApp(t *testing.T) *app {
	a := new(app)
	a.setAPI(answer(200, "v1"))
	a.site = newSite(t, a.serve)
	return a
}

func (a *app) setAPI(h http.HandlerFunc) { a.api.Store(&h) }

func (a *app) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/api" {
		(*a.api.Load())(w, r)
		return
	}
	answer(200, shell, "Cache-Control: public, max-age=600", `ETag: "shell"`, "Surrogate-Key: pages")(w, r)
}

// rendering is the YAML of a gateway with Chrome in front of origin.
func rendering(origin, render string) string {
	return strings.TrimPrefix(proxied(origin, ""), "roles: [gateway]\n") + "render: {timeout: 30s, " + render + "}\n"
}

func wantDrawn(t *testing.T, r gatewaytest.Reply, via, text string) {
	t.Helper()
	if wantText(t, r, 200, text); r.Via() != via {
		t.Fatalf("it came as %q (%s), want %q", r.Via(), r.Header.Get("Cache-Status"), via)
	}
}

func TestRendering(t *testing.T) {
	t.Parallel()
	a := newApp(t)
	g := gatewaytest.Start(t, rendering(a.URL, "cache: {expired: {strategy: stale_if_error}}"))
	run := func(name string, test func(t *testing.T)) {
		a.become(a.serve)
		a.setAPI(answer(200, "v1"))
		t.Run(name, test)
	}

	run("crawlers get snapshots and people the origin", func(t *testing.T) {
		wantDrawn(t, g.Get("/a", asBot), "rendered new", "<h1>drawn: v1</h1>")
		wantHeader(t, a.last("/a").Header, "X-Prerender", "1")
		hit := g.Get("/a?utm_source=x", asBot)
		wantDrawn(t, hit, "cache hit", "<h1>drawn: v1</h1>")
		wantHeader(t, hit.Header, "Cache-Control", "private, no-cache")
		want(t, g.Get("/a", asPerson), 200, "bypass bypass", shell)
		wantHeader(t, a.last("/a").Header, "X-Prerender", "")
		want(t, g.Get("/a", asBot, "If-None-Match: "+hit.Header.Get("ETag")), 304, "cache hit", "")
		wantDrawn(t, g.Get("/a", asBot, `If-None-Match: "shell"`), "cache hit", "drawn")
		wantHeader(t, g.Do("HEAD", "/a", "", asBot).Header, "Content-Length", fmt.Sprint(len(hit.Body)))
		want(t, g.Get("/a", "User-Agent: Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) Mobile/15E148 Instagram 300.0"), 200, "bypass bypass", shell)
	})

	run("the renderer's own request is not rendered", func(t *testing.T) {
		want(t, g.Get("/loop", asBot, "X-Edge-Render: eg-2"), 200, "bypass bypass", shell)
		want(t, g.Get("/render?url=http://shop.test/loop", asBot, "X-Render-Key: secret", "X-Prerender: 1"), 200, "bypass bypass", shell)
		wantText(t, g.Get("/render?url=http://shop.test/loop", "X-Render-Key: secret", "CDN-Loop: other, pagekiln"), 508, "back to it")
	})

	run("every form of the service door names one snapshot", func(t *testing.T) {
		const target = "https://shop.test/a%2Fb?q=x%26y&z=1"
		wantDrawn(t, g.Get("/render?url="+target, asBot, "X-Render-Key: secret"), "rendered new", "at https://shop.test/a%2Fb?q=x%26y&amp;z=1")
		wantDrawn(t, g.Get("/render?x=1&url="+url.QueryEscape(target)+"&y=2", asBot, "X-Render-Key: secret"), "cache hit", "drawn")
		wantDrawn(t, g.Get("/"+target, "User-Agent: a new crawler", "X-Prerender-Token: secret"), "cache hit", "drawn")
		wantDrawn(t, g.Get("/a%2fb?z=1&q=x%26y", asBot, "Host: shop.test", "X-Forwarded-Proto: https"), "cache hit", "drawn")
		want(t, g.Get("/render?url="+target, asPerson, "X-Render-Key: secret"), 200, "bypass bypass", shell)
	})

	run("the service door says why it refuses", func(t *testing.T) {
		for query, why := range map[string]string{
			"": "missing", "url=": "missing", "url=shop.test/a": "not valid", "url=ftp://shop.test/": "not valid",
			"url=http%3A%2F%2Fshop.test%2F%zz": "hex digits", "url=http://shop.test@other.test/": "not valid",
		} {
			wantText(t, g.Get("/render?"+query, asBot, "X-Render-Key: secret"), 400, why)
		}
		wantText(t, g.Get("/render?url=http://shop.test/", asBot, "X-Render-Key: wrong"), 401, "render_key")
		wantText(t, g.Get("/render?url=http://shop.test/", asBot, "Host: gateway"), 401, "missing")
		for _, foreign := range []string{"other.test", "shop.test.other.test", "shop.test:6379"} {
			wantText(t, g.Get("/http://"+foreign+"/", asBot, "X-Prerender-Token: secret"), 401, "configured domain")
		}
	})

	run("a file is kept only as long as its origin allows", func(t *testing.T) {
		a.become(answer(200, "User-agent: *", "Content-Type: text/plain", "Cache-Control: no-cache"))
		wantReason(t, g.Get("/robots.txt", asBot), "no-freshness")
		a.become(answer(200, "Disallow: /", "Content-Type: text/plain", "Cache-Control: max-age=600"))
		wantText(t, g.Get("/robots.txt", asBot), 200, "Disallow")
		r := g.Get("/robots.txt", asBot)
		want(t, r, 200, "cache hit", "Disallow: /")
		var ttl int
		if _, err := fmt.Sscanf(r.Header.Get("Cache-Status"), "pagekiln; hit; ttl=%d", &ttl); err != nil || ttl > 600 {
			t.Fatalf("Cache-Status is %q", r.Header.Get("Cache-Status"))
		}
	})

	run("twenty at once make one render", func(t *testing.T) {
		for _, r := range together(20, func(int) gatewaytest.Reply { return g.Get("/crowd", asBot) }) {
			wantText(t, r, 200, "drawn: v1")
		}
		a.wantAsked(t, "/crowd", 1)
	})

	run("markdown is cached and purged with its snapshot", func(t *testing.T) {
		const markdown = "Accept: text/markdown, text/html;q=0.9"
		r := g.Get("/md", asBot, markdown)
		wantDrawn(t, r, "rendered new", "# drawn: v1")
		wantHeader(t, r.Header, "Content-Type", "text/markdown; charset=utf-8")
		if strings.Contains(r.Body, "unseen") || !strings.HasPrefix(r.Header.Get("Vary"), "Accept") || strings.Contains(a.last("/md").Header.Get("Accept"), "markdown") {
			t.Fatalf("got %q with %v, and the origin %v", r.Body, r.Header, a.last("/md").Header)
		}
		wantDrawn(t, g.Get("/md", asBot), "cache hit", "<h1>")
		wantDrawn(t, g.Get("/md", asBot, markdown), "cache hit", "# drawn: v1")
		a.setAPI(answer(200, "v2"))
		purgeURL(t, g.Gateway, "/md", true)
		wantDrawn(t, g.Get("/md", asBot), "rendered new", "<h1>drawn: v2")
		wantDrawn(t, g.Get("/md", asBot, markdown), "cache hit", "# drawn: v2")
		purgeURL(t, g.Gateway, "/md", false)
		wantDrawn(t, g.Get("/md", asBot, markdown), "rendered new", "# drawn: v2")
	})

	run("a degraded render never replaces a good copy", func(t *testing.T) {
		wantDrawn(t, g.Get("/good", asBot), "rendered new", "drawn: v1")
		purgeURL(t, g.Gateway, "/good", true)
		a.setAPI(answer(500, ""))
		for range 2 {
			r := g.Get("/good", asBot)
			wantDrawn(t, r, "cache stale", "drawn: v1")
			wantReason(t, r, "degraded-data-failed")
		}
		if metric(t, g.Gateway, "pagekiln_request_reasons_total", "degraded-data-failed") == 0 || !strings.Contains(g.Log(), "data-failed") {
			t.Fatal("the metrics or the log do not name the reason")
		}
	})

	run("with no other copy a degraded page is kept, for longer each time", func(t *testing.T) {
		a.setAPI(answer(500, ""))
		for _, most := range []int{5, 10, 20} {
			r := g.Get("/bad", asBot)
			wantDrawn(t, r, "rendered new", "drawn: sorry")
			wantReason(t, r, "degraded-data-failed")
			r = g.Get("/bad", asBot)
			var ttl int
			if _, err := fmt.Sscanf(r.Header.Get("Cache-Status"), "pagekiln; hit; ttl=%d", &ttl); err != nil || ttl > most || most > 5 && ttl <= most/2 {
				t.Fatalf("Cache-Status is %q, want a hit for up to %d s", r.Header.Get("Cache-Status"), most)
			}
			purgeURL(t, g.Gateway, "/bad", true)
		}
		a.setAPI(answer(200, "v2"))
		wantDrawn(t, g.Get("/bad", asBot), "rendered new", "drawn: v2")
	})

	run("a failing origin gives the stale snapshot, or its own error", func(t *testing.T) {
		wantDrawn(t, g.Get("/kept", asBot), "rendered new", "drawn: v1")
		purgeURL(t, g.Gateway, "/kept", true)
		a.become(answer(503, "down for now"))
		wantDrawn(t, g.Get("/kept", asBot), "cache stale", "drawn: v1")
		wantText(t, g.Get("/never", asBot), 503, "down for now")
	})

	run("nginx in front sends crawlers to the service door", func(t *testing.T) {
		front := startNginx(t, a.addr(), g.Addr)
		get := func(headers ...string) gatewaytest.Reply {
			return gatewaytest.Do("GET", "http://"+front+"/n%20x?a=1&b=%26", "", append(headers, "Host: shop.test")...)
		}
		wantDrawn(t, get(asBot), "rendered new", "at http://shop.test/n%20x?a=1&amp;b=%26")
		wantDrawn(t, get(asBot), "cache hit", "drawn: v1")
		want(t, get(asPerson), 200, " ", shell)
		wantDrawn(t, get(asPerson, wantsMarkdown), "rendered new", "# drawn: v1")
		want(t, get(asPerson, wantsMarkdown, "Cookie: id=1"), 200, " ", shell)
	})
}

func TestAFailedRenderGivesTheOriginsPlainPage(t *testing.T) {
	t.Parallel()
	a := newApp(t)
	a.setAPI(answer(200, prose(5000)))
	g := gatewaytest.Start(t, rendering(a.URL, "")+"limits: {rendered_page: 4KiB}")
	r := g.Get("/", asBot, "Accept: text/markdown")
	want(t, r, 200, "bypass bypass", shell)
	wantReason(t, r, "too-large")
	wantHeader(t, a.last("/").Header, "Accept", "text/html")

	wantReason(t, gatewaytest.Start(t, proxied(a.URL, "")).Get("/", asBot), "render-failed") // a node without Chrome
}

// startNginx runs the recipe of the manual, and returns its address.
func startNginx(t *testing.T, site, gateway string) string {
	recipe, err := os.ReadFile("../../deploy/recipes/nginx.conf")
	if err != nil {
		t.Fatal(err)
	}
	return runNginx(t, strings.NewReplacer("127.0.0.1:3000", site, "127.0.0.1:10070", gateway,
		"example.com", "shop.test", "YOUR_RENDER_KEY", "secret").Replace(string(recipe)))
}

// runNginx runs the inside of an http block, and returns the address that stands in for port 80.
func runNginx(t *testing.T, block string) string {
	dir, addr := t.TempDir(), gatewaytest.FreeAddr(t)
	conf := "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\nhttp { access_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		conf += kind + "_temp_path " + kind + ";\n"
	}
	conf += strings.Replace(block, "listen 80;", "listen "+addr+";", 1) + "}\n"
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(conf), 0o600); err != nil {
		t.Fatal(err)
	}
	path, err := exec.LookPath("nginx")
	if err != nil {
		path = "/usr/sbin/nginx"
	}
	cmd := exec.Command(path, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		t.Fatalf("%v (make test installs nginx)", err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended already
		_ = cmd.Wait()
	})
	testkit.Eventually(t, "nginx", func() bool {
		c, err := net.Dial("tcp", addr)
		return err == nil && c.Close() == nil
	})
	return addr
}
