package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/node"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// echoURL answers with the URL that it was asked for, as text, which costs no tab.
func echoURL(w http.ResponseWriter, r *http.Request) {
	answer(200, r.Host+r.RequestURI, "Content-Type: text/plain", "Cache-Control: public, max-age=600", "Netlify-CDN-Cache-Control: max-age=600")(w, r)
}

func TestTheDoors(t *testing.T) {
	t.Parallel()
	s := newSite(t, echoURL)
	g := gatewaytest.Start(t, fmt.Sprintf(`
headers: {safe_response_add: [Netlify-CDN-Cache-Control]}
hosts:
  - {id: 1, domain: [127.0.0.1, shop.test], render_key: secret, origin: %[1]s}
  - {id: 2, domain: always.test, render_key: secret, origin: %[1]s, unescape_url: always}
  - {id: 3, domain: old.test, render_key: secret, origin: %[1]s, unescape_url: never, render: {normalize_url: true, private_snapshots: false}}`, s.URL))
	get := func(target string) gatewaytest.Reply { return g.Get(target, asBot, "Host: shop.test") }
	// only serves one spelling, and gives the others to refuse.
	only := func(spelling string, refuse http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.RequestURI == spelling {
				echoURL(w, r)
			} else {
				refuse(w, r)
			}
		}
	}
	run := func(name string, test func(t *testing.T)) {
		s.become(echoURL)
		t.Run(name, test)
	}

	run("the site gets the crawler's spelling, less tracking", func(t *testing.T) {
		want(t, get("/caf%c3%a9?z=1&utm_source=x&a=2"), 200, "rendered new", "shop.test/caf%c3%a9?z=1&a=2")
		want(t, get("/caf%C3%A9?a=2&z=1"), 200, "cache hit", "shop.test/caf%c3%a9?z=1&a=2")
		want(t, g.Get("/caf%c3%a9?z=1&a=2", asBot, "Host: old.test"), 200, "rendered new", "old.test/caf%C3%A9?a=2&z=1")
	})

	run("warming and a preview keep the spelling", func(t *testing.T) {
		wantText(t, g.Admin("/internal/cache/preview", `{"host_id": 1, "url": "http://shop.test/seen?z=1&a=2"}`), 200, "/seen?z=1")
		wantText(t, g.Admin("/internal/cache/recache",
			`{"host_id": 1, "dimension_ids": [1], "urls": ["http://shop.test/warm?z=1&a=2", "http://shop.test/warm?a=2&z=1"]}`), 200, `"entries_enqueued":1`)
		testkit.Eventually(t, "the job", func() bool { return len(s.asked("/warm")) > 0 })
		wantText(t, get("/warm?a=2&z=1"), 200, "shop.test/warm?z=1&a=2")
	})

	run("a refusal holds for its own spelling alone", func(t *testing.T) {
		for _, spellings := range [][2]string{{"/p?a=1&z=2", "/p?z=2&a=1"}, {"/q?z=2&a=1", "/q?a=1&z=2"}, {"/%C3%A9", "/%c3%a9"}, {"/r?a=1&", "/r?a=1"}} {
			wrong, right := spellings[0], spellings[1]
			s.become(only(right, answer(404, "no", "Content-Type: text/plain")))
			want(t, get(wrong), 404, "rendered new", "no")
			want(t, get(wrong), 404, "cache hit", "no")
			want(t, get(right), 200, "rendered new", "shop.test"+right)
		}
	})

	run("a waiter does not get the refusal of another spelling", func(t *testing.T) {
		release := make(chan struct{})
		s.become(only("/w?z=2&a=1", func(w http.ResponseWriter, r *http.Request) {
			<-release
			answer(400, "no", "Content-Type: text/plain")(w, r)
		}))
		before := int(metric(t, g.Gateway, "pagekiln_cache_lookups_total", `result="miss"`, `phase="first"`))
		leader, waiter := make(chan gatewaytest.Reply), make(chan gatewaytest.Reply)
		go func() { leader <- get("/w?a=1&z=2") }()
		testkit.Eventually(t, "the fill", func() bool { return len(s.asked("/w")) > 0 })
		go func() { waiter <- get("/w?z=2&a=1") }()
		awaitMisses(t, g.Gateway, before+2)
		close(release)
		wantText(t, <-leader, 400, "no")
		wantText(t, <-waiter, 200, "/w?z=2&a=1")
	})

	run("a redirect to its own key is not stored", func(t *testing.T) {
		s.become(answer(301, "", "Location: /loop?utm_source=site"))
		wantReason(t, get("/loop"), "url-spelling")
		s.become(echoURL)
		want(t, get("/loop"), 200, "rendered new", "shop.test/loop")
	})

	run("the service door passes the fields that a status needs", func(t *testing.T) {
		s.become(answer(401, "sign in", "Content-Type: text/plain", "WWW-Authenticate: Basic"))
		for _, agent := range []string{asBot, asPerson} {
			wantHeader(t, g.Get("/render?url=http://shop.test/locked", agent, "X-Render-Key: secret").Header, "WWW-Authenticate", "Basic")
		}
	})

	run("snapshots are private at the service door", func(t *testing.T) {
		ask := func(host string, headers ...string) gatewaytest.Reply {
			return g.Get("/render?url=http://"+host+"/private", append(headers, asBot, "X-Render-Key: secret")...)
		}
		first := ask("shop.test")
		unchanged := ask("shop.test", "If-None-Match: "+first.Header.Get("ETag"))
		want(t, unchanged, 304, "cache hit", "")
		for _, r := range []gatewaytest.Reply{first, ask("shop.test"), unchanged} {
			wantHeader(t, r.Header, "Cache-Control", "private, no-cache")
			wantHeader(t, r.Header, "Netlify-CDN-Cache-Control", "")
		}
		wantHeader(t, ask("old.test").Header, "Cache-Control", "public, max-age=600")
		wantHeader(t, g.Get("/private", asBot, "Host: old.test").Header, "Cache-Control", "private, no-cache")
	})

	run("what nginx's rewrite escapes is unescaped", func(t *testing.T) {
		for i, pass := range []string{
			"rewrite ^ /$scheme://$host$request_uri? break; proxy_pass http://GATEWAY;",
			"rewrite ^ /$scheme://$host$request_uri break; proxy_pass http://GATEWAY;",
			"proxy_pass http://GATEWAY/$scheme://$host$request_uri;",
		} {
			front := runNginx(t, "server { listen 80; location / { proxy_set_header X-Prerender-Token secret; "+
				"proxy_set_header X-Prerender-Int-Type Nginx_Rev_Proxy; "+strings.ReplaceAll(pass, "GATEWAY", g.Addr)+" } }")
			targets := []string{"/item?id=7&q=a%26b+c%20d", "/caf%C3%A9", "/a%20b", "/sale?off=50%", "/a%3Fb", "/a%2Fb", "/50%25"}
			if !strings.HasPrefix(pass, "rewrite") {
				targets = targets[:4] // the others look like the work of a rewrite
			}
			for _, target := range targets {
				target = fmt.Sprint("/", i, target)
				wantText(t, gatewaytest.Do("GET", "http://"+front+target, "", "Host: shop.test"), 200, "shop.test"+target)
			}
		}
		const token, nginx = "X-Prerender-Token: secret", "X-Prerender-Int-Type: Nginx"
		want(t, g.Get("/http://shop.test/a%3Fb", token), 200, "rendered new", "shop.test/a%3Fb")
		want(t, g.Get("/render?url=http://shop.test/c%3Fd", token, nginx), 200, "rendered new", "shop.test/c%3Fd")
		want(t, g.Get("/http://always.test/a%3Fb", token), 200, "rendered new", "always.test/a?b")
		want(t, g.Get("/http://old.test/a%3Fb", token, nginx), 200, "rendered new", "old.test/a%3Fb")
	})
}

// serveOrigin runs a gateway without Chrome, as serve --origin would with these flags.
func serveOrigin(t *testing.T, flags config.Flags) *gatewaytest.Gateway {
	g := gatewaytest.New(t)
	flags.Listen, flags.Cache = g.Addr, "http"
	cfg, err := flags.Config()
	if err != nil {
		t.Fatal(err)
	}
	own := g.Parse("roles: [gateway]")
	cfg.Roles, cfg.Admin, cfg.Storage, cfg.Internal = own.Roles, own.Admin, own.Storage, own.Internal
	cfg.Server.HTTP2 = own.Server.HTTP2
	n, err := node.Start(node.Options{Config: cfg, Console: g.Console()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { n.Close() })
	return g
}

func TestWithNoFileAPrivateOriginSeesThePublicName(t *testing.T) {
	t.Parallel()
	s := newSite(t, echoURL)
	g := serveOrigin(t, config.Flags{Origin: s.URL})
	for _, via := range []string{"bypass new", "bypass_cache hit"} {
		want(t, g.Get("/blog/a", "Host: one.test"), 200, via, "one.test/blog/a")
		want(t, g.Get("/blog/a", "Host: two.test"), 200, via, "two.test/blog/a")
	}
	wantText(t, g.Admin("/internal/cache/invalidate", `{"host_id": 1, "prefixes": ["/blog/"]}`), 200, `"entries_invalidated":2`)

	g = serveOrigin(t, config.Flags{Origin: s.URL, Domains: []string{"one.test"}})
	wantText(t, g.Get("/", "Host: one.test"), 200, "one.test/")
	wantText(t, g.Get("/", "Host: two.test"), 404, "Host header")
}

func TestWithNoFileARequestWithoutAHostGetsTheOriginsName(t *testing.T) {
	t.Parallel()
	s := newSite(t, echoURL)
	g := serveOrigin(t, config.Flags{Origin: s.URL})
	wantText(t, dial(t, g.Addr).write("GET /old HTTP/1.0\r\n\r\n").reply(), 200, s.addr()+"/old")
}

func TestAnOriginUnderItsOwnNameIsToldThePublicOne(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, r.Host+" as "+r.Header.Get("X-Forwarded-Host"), "Cache-Control: max-age=600")(w, r)
	})
	g := serveOrigin(t, config.Flags{Origin: s.URL, HostHeader: "origin"})
	for _, via := range []string{"bypass new", "bypass_cache hit"} {
		want(t, g.Get("/", "Host: one.test"), 200, via, s.addr()+" as one.test")
		want(t, g.Get("/", "Host: two.test"), 200, via, s.addr()+" as two.test")
	}
}
