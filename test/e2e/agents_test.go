package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const (
	wantsMarkdown = "Accept: text/markdown, text/html;q=0.7"
	markdownType  = "text/markdown; charset=utf-8"
)

func TestMarkdownForAgents(t *testing.T) {
	t.Parallel()
	a := newApp(t)
	a.become(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/own.md":
			answer(200, "# The site's own", "Content-Type: text/markdown")(w, r)
		case "/logo.png":
			answer(200, "pixels", "Content-Type: image/png")(w, r)
		case "/docs":
			http.Redirect(w, r, "/docs/?from=here", http.StatusMovedPermanently)
		case "/repo/README.md":
			answer(200, "<h1>A page about a file</h1>")(w, r)
		case "/repo/pagekiln-no-such-file.md", "/gone", "/gone.md":
			answer(404, "<h1>No such page</h1>")(w, r)
		case "/guide/a", "/guide/b":
			answer(200, `<title>Guide [x](javascript:x) &lt;b></title><meta name=description content="Two&#10;## lines"><p>A guide.`)(w, r)
		default:
			a.serve(w, r)
		}
	})
	configured := func(more string) string {
		return fmt.Sprintf(`
bypass: {cache: {enabled: true, stream_after: 1m}}
markdown: {md_urls: true, content_signal: "ai-train=no, search=yes"}
render: {timeout: 30s, verify: 0}
%s
hosts:
  - id: 1
    domain: "{addr}"
    render_key: secret
    origin: %s
    llms_txt: true
    url_rules:
      - {match: /api*, action: bypass}
      - {match: /closed, action: block}
      - {match: /crawlers, markdown: {for: crawlers}}
      - {match: /no-one, markdown: {for: no_one}}`, more, a.URL)
	}
	g := gatewaytest.Start(t, configured(""))
	base := "http://" + g.Addr

	t.Run("whoever prefers it gets it", func(t *testing.T) {
		for i, agent := range []string{asPerson, "User-Agent: curl/8", "User-Agent: Google-Agent"} {
			r := g.Get("/a", agent, wantsMarkdown, "Sec-Fetch-Mode: cors", "Cookie: _ga=1; theme=dark")
			wantDrawn(t, r, map[bool]string{true: "rendered new", false: "cache hit"}[i == 0], "# drawn: v1")
			wantHeader(t, r.Header, "Content-Type", markdownType)
			wantHeader(t, r.Header, "X-Markdown-Tokens", fmt.Sprint((len(r.Body)+3)/4))
			wantHeader(t, r.Header, "Content-Signal", "ai-train=no, search=yes")
			wantHeader(t, r.Header, "Vary", "Accept, User-Agent")
			wantHeader(t, r.Header, "Cache-Control", "private, no-cache")
		}
		wantHeader(t, a.last("/a").Header, "Cookie", "")
		wantDrawn(t, g.Get("/render?url="+base+"/a", asPerson, wantsMarkdown, "X-Render-Key: secret"), "cache hit", "# drawn: v1")
		testkit.Eventually(t, "the visits", func() bool {
			return strings.Count(g.Admin("/internal/visits?crawler=Markdown+agent", "").Body, `"crawler":"Markdown agent"`) == 3
		})
	})

	t.Run("no browser gets it, and caches are told", func(t *testing.T) {
		for _, via := range []string{"bypass new", "bypass_cache hit"} {
			r := g.Get("/a", asPerson, "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8")
			want(t, r, 200, via, shell)
			wantHeader(t, r.Header, "Vary", "Accept-Encoding, Accept")
			wantHeader(t, r.Header, "Link", "<"+base+`/a.md>; rel="alternate"; type="text/markdown"`)
			wantHeader(t, r.Header, "Content-Signal", "")
		}
		for _, headers := range [][]string{
			{"Accept: */*"}, {"Accept: text/*"}, {"Accept: text/html, text/markdown;q=0.5"}, {"Accept: text/markdown;q=0"},
			{wantsMarkdown, "Sec-Fetch-Site: same-origin", "Sec-Fetch-Dest: empty"}, {wantsMarkdown, "Referer: " + base + "/editor"},
			{wantsMarkdown, "Authorization: Bearer x"}, {wantsMarkdown, "Cookie: wordpress_logged_in_1=x"}, {wantsMarkdown, "Cookie: app_token=x"},
		} {
			if r := g.Get("/a", append(headers, asPerson)...); r.Body != shell {
				t.Errorf("with %q: got %q", headers, r.Body)
			}
		}
		wantText(t, g.Do("POST", "/a", "x", asPerson, wantsMarkdown), 200, shell)
		wantHeader(t, g.Get("/logo.png", asPerson).Header, "Vary", "")
	})

	t.Run("nginx's cache in front keeps the two apart", func(t *testing.T) {
		front := runNginx(t, fmt.Sprintf(`proxy_cache_path stored keys_zone=pages:1m;
			server { listen 80; location / { proxy_pass %s; proxy_cache pages; add_header X-Nginx $upstream_cache_status; } }`, base))
		get := func(accept string) gatewaytest.Reply {
			return gatewaytest.Do("GET", "http://"+front+"/a", "", asPerson, accept)
		}
		testkit.Eventually(t, "nginx to store the page", func() bool { return get("Accept: text/html").Header.Get("X-Nginx") == "HIT" })
		wantText(t, get(wantsMarkdown), 200, "# drawn: v1")
		wantText(t, get("Accept: text/html"), 200, shell)
		wantText(t, get("Accept: */*"), 200, shell)
	})

	t.Run("a rule can say otherwise", func(t *testing.T) {
		for _, path := range []string{"/api-docs", "/crawlers", "/no-one"} {
			r := g.Get(path, asPerson, wantsMarkdown)
			wantText(t, r, 200, shell)
			wantHeader(t, r.Header, "Vary", "Accept-Encoding")
			wantText(t, g.Get(path+".md", asPerson), 200, shell)
		}
		wantText(t, g.Get("/crawlers", asBot, wantsMarkdown), 200, "# drawn: v1")
		wantText(t, g.Get("/no-one", asBot, wantsMarkdown), 200, "<h1>drawn: v1")
		wantText(t, g.Get("/closed", asPerson, wantsMarkdown), 403, "Forbidden")
		wantText(t, g.Get("/closed.md", asPerson), 200, shell)
	})

	t.Run("at the URL plus .md", func(t *testing.T) {
		r := g.Get("/a.md", asPerson)
		wantDrawn(t, r, "cache hit", "# drawn: v1")
		wantHeader(t, r.Header, "Link", "<"+base+`/a>; rel="canonical"`)
		wantHeader(t, a.last("/a.md").Header, "X-Edge-Render", g.Node.Config().NodeID)
		wantDrawn(t, g.Get("/a.md", asBot), "cache hit", "# drawn: v1")
		wantDrawn(t, g.Get("/render?url="+base+"/a.md", asPerson, "X-Render-Key: secret"), "cache hit", "# drawn: v1")
		want(t, g.Get("/a.md", asPerson, "If-None-Match: "+r.Header.Get("ETag")), 304, "cache hit", "")
		want(t, g.Get("/a", asPerson), 200, "bypass_cache hit", shell)

		moved := g.Get("/docs.md", asPerson)
		wantText(t, moved, 301, "")
		wantHeader(t, moved.Header, "Location", base+"/docs/index.html.md?from=here")
		wantDrawn(t, g.Get("/docs/index.html.md?from=here", asPerson), "rendered new", "/docs/?from=here")
		wantText(t, g.Get("/gone.md", asPerson), 404, "No such page")
		wantText(t, g.Get("/logo.png.md", asPerson), 404, "no Markdown")
	})

	t.Run("the site's own files win", func(t *testing.T) {
		for _, headers := range [][]string{{asPerson}, {asBot}, {asPerson, wantsMarkdown}} {
			wantText(t, g.Get("/own.md", headers...), 200, "# The site's own")
			wantText(t, g.Get("/repo/README.md", headers...), 200, "A page about a file")
		}
	})

	t.Run("llms.txt", func(t *testing.T) {
		wantText(t, g.Get("/secret-1", "User-Agent: Slackbot-LinkExpanding 1.0"), 200, "<h1>drawn")
		wantText(t, g.Get("/secret-2", asPerson, wantsMarkdown), 200, "# drawn")
		for _, path := range []string{"/guide/a", "/guide/b", "/"} {
			wantText(t, g.Get(path, asBot), 200, "")
		}
		entry := func(path string) string {
			return `- [Guide \[x\](javascript:x) \<b>](` + base + path + ".md): Two ## lines\n"
		}
		var r gatewaytest.Reply
		testkit.Eventually(t, "the pages in llms.txt", func() bool {
			r = g.Get("/llms.txt", asPerson)
			return strings.HasPrefix(r.Body, "# app\n") && strings.Contains(r.Body, "\n## guide\n\n"+entry("/guide/a")+entry("/guide/b"))
		})
		wantText(t, r, 200, "\n## Pages\n\n- [app]("+base+"/index.html.md)\n")
		if strings.Contains(r.Body, "/gone") || strings.Contains(r.Body, "/secret") {
			t.Fatalf("a 404 or a secret link is listed: %s", r.Body)
		}
		a.become(answer(200, "# The site's own", "Content-Type: text/plain"))
		wantText(t, g.Get("/llms.txt", asPerson), 200, "# The site's own")
	})

	t.Run("within a budget, and while the origin is down", func(t *testing.T) {
		a.become(a.serve)
		testkit.Must(t, g.Node.Reload(g.Parse(configured("crawlers: {budgets: {user-agent: {renders: 1/d}}}"))))
		wantDrawn(t, g.Get("/first", asPerson, wantsMarkdown), "rendered new", "# drawn")
		wantText(t, g.Get("/second", "User-Agent: another", wantsMarkdown), 429, "used up its renders")
		wantText(t, g.Get("/second.md", asPerson), 429, "used up its renders")
		wantText(t, g.Get("/second", asPerson), 200, shell)
		a.stop()
		wantDrawn(t, g.Get("/first.md", asPerson), "cache hit", "# drawn")
	})
}

func TestAcceptJoinsTheOriginsVaryLine(t *testing.T) {
	t.Parallel()
	origin := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		answer(200, "text", "Cache-Control: max-age=60", "Vary: "+r.URL.Query().Get("vary"), "X-After: kept")(w, r)
	})
	g := gatewaytest.Start(t, proxied(origin.URL, "mode: http"))
	for vary, sent := range map[string]string{"X-A": "X-A, Accept", "accept,X-A": "accept,X-A", "*": "*"} {
		for _, headers := range [][]string{{}, {}, {"Range: bytes=0-1"}, {"Authorization: Basic eA=="}} {
			r := g.Get("/?vary="+vary, append(headers, asPerson)...)
			wantHeader(t, r.Header, "Vary", sent)
			wantHeader(t, r.Header, "X-After", "kept")
		}
	}
}

func TestAMarkdownURLGivesNoHTMLWhenNothingCanRender(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newApp(t).URL, "")+"markdown: {md_urls: true}\n")
	wantText(t, g.Get("/a.md", asPerson), 503, "could not be rendered")
	wantText(t, g.Get("/a", asPerson, wantsMarkdown), 200, shell)
}
