package e2e

import (
	"io"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestBadRequestsAreRefusedWithTheirReason(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "ok"))
	g := gatewaytest.Start(t, proxied(s.URL, ""))
	const post, get = "POST / HTTP/1.1\r\nHost: shop.test\r\n", "GET / HTTP/1.1\r\nHost: shop.test\r\n"
	for name, c := range map[string]struct {
		request string
		status  int
		reason  string
	}{
		"both framings":      {post + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400, "ambiguous"},
		"two lengths":        {post + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400, "framing"},
		"signed length":      {post + "Content-Length: +1\r\n\r\na", 400, "framing"},
		"other coding":       {post + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 501, "chunked"},
		"space before colon": {post + "Transfer-Encoding : chunked\r\n\r\n0\r\n\r\n", 400, "header"},
		"folded line":        {get + "X-A: 1\r\n Content-Length: 3\r\n\r\n", 400, "folded"},
		"bare line feed":     {get + "X-A: 1\nX-B: 2\r\n\r\n", 400, "CRLF"},
		"chunks in HTTP/1.0": {"POST / HTTP/1.0\r\nHost: shop.test\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400, "framing"},
		"two hosts":          {get + "Host: other.test\r\n\r\n", 400, "Host"},
		"no host":            {"GET / HTTP/1.1\r\n\r\n", 400, "not valid"},
		"HTTP/2 preface":     {"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 400, "HTTP/1.1"},
		"other version":      {"GET / HTTP/2.0\r\nHost: shop.test\r\n\r\n", 505, "HTTP/1.1"},
		"long URL":           {"GET /" + strings.Repeat("a", 9000) + " HTTP/1.1\r\nHost: shop.test\r\n\r\n", 414, "limits.url"},
		"endless URL":        {"GET /" + strings.Repeat("a", 200_000), 414, "limits.url"},
		"large headers":      {get + "Cookie: " + strings.Repeat("a", 66_000) + "\r\n\r\n", 431, "limits.request_headers"},
		"endless headers":    {get + strings.Repeat("X-A: 1\r\n", 30_000), 431, "limits.request_headers"},
	} {
		t.Run(name, func(t *testing.T) {
			l := dial(t, g.Addr)
			wantText(t, l.write(c.request).reply(), c.status, c.reason)
			if _, err := l.in.ReadByte(); err != io.EOF {
				t.Fatalf("the connection goes on: %v", err)
			}
		})
	}
	s.wantAsked(t, "/", 0)
	wantText(t, dial(t, g.Addr).write(post+"Transfer-Encoding: chunked\r\n\r\nzz\r\n").reply(), 400, "body")
}

func TestAHeadJustWithinTheLimitsPassesAndNoLargerOne(t *testing.T) {
	t.Parallel()
	s := newSite(t, showsCookies())
	g := gatewaytest.Start(t, proxied(s.URL, ""))
	v, _ := g.Connect()
	path, cookie := "/"+strings.Repeat("p", 8191), strings.Repeat("c", 65_000)
	for range 2 {
		want(t, v.Get(path, "Cookie: "+cookie), 200, "bypass bypass", "saw "+cookie)
		want(t, v.Get("/small"), 200, "bypass bypass", "saw ")
	}
	s.wantAsked(t, path, 2)
	wantText(t, g.Get(path+"p"), 414, "limits.url")
	wantText(t, g.Get("/", "Cookie: "+cookie+cookie[:1000]), 431, "limits.request_headers")
	wantText(t, g.Get("/", "Host: other.test"), 404, "Host")
	s.wantAsked(t, "/", 0)
}

func TestSlowAndSurplusConnectionsAreEnded(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "ok"))
	const get = "GET / HTTP/1.1\r\nHost: shop.test\r\n"
	g := gatewaytest.Start(t, proxied(s.URL, "")+`server: {listen: "{addr}", header_timeout: 1s, idle_timeout: 50ms}`)
	wantText(t, dial(t, g.Addr).write(get).reply(), 408, "header_timeout")
	idle := dial(t, g.Addr)
	want(t, idle.write(get+"\r\n").reply(), 200, "bypass bypass", "ok")
	if _, err := idle.in.ReadByte(); err != io.EOF {
		t.Fatalf("an idle connection: %v", err)
	}

	g = gatewaytest.Start(t, proxied(s.URL, "")+`server: {listen: "{addr}", concurrency: 1, reuseport: true}`)
	want(t, dial(t, g.Addr).write(get+"\r\n").reply(), 200, "bypass bypass", "ok")
	wantText(t, g.Get("/"), 503, "server.concurrency")
}

func TestRulesAnswerByThemselves(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "ok"))
	g := gatewaytest.Start(t, proxied(s.URL, "")+`
    dimensions: {scrapers: {id: 3, action: block, match_ua: ["*Scraper*"]}}
    url_rules:
      - {match: /old, action: status, status: {code: 301, headers: {Location: /new}}}
      - {match: "/admin/*", action: block}
      - {match: "*.pdf", action: status_410}
`)
	wantHeader(t, g.Get("/old").Header, "Location", "/new")
	for _, path := range []string{"/admin/x", "/ADMIN/x", "/a/../admin/x", "/%61dmin/x"} {
		wantText(t, g.Get(path), 403, "Forbidden")
	}
	wantText(t, g.Get("/a.pdf"), 410, "Gone")
	want(t, g.Get("/page?file=x.pdf"), 200, "bypass bypass", "ok")
	wantText(t, g.Get("/", "User-Agent: A Scraper"), 403, "blocked")
}

func TestHealthIsOursUnlessTheHostIsProxied(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newSite(t, answer(200, "the site's")).URL, ""))
	want(t, g.Get("/health"), 200, "bypass bypass", "the site's")
	wantText(t, g.Get("/health", "Host: node-1"), 200, "ok")
	wantText(t, g.Get("/ready", "Host: node-1"), 200, "ready")
}
