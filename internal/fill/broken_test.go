package fill

import (
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
)

const (
	signedOut = "401 " + testSite + "/me"
	noBundle  = "404 " + testSite + "/app.js"
	shell     = "<p>Loading</p>"
)

var mug = "<h1>Mug</h1><p>" + strings.Repeat("Thrown by hand and fired twice. ", 12) + "</p>"

func with(s *page.Snapshot, change func(*page.Snapshot)) *page.Snapshot {
	change(s)
	return s
}

func TestWhichRendersReplaceAGoodCopy(t *testing.T) {
	throws := func(s *page.Snapshot) { s.Report.Console = []string{"Uncaught ReferenceError: x is not defined"} }
	gone := func(s *page.Snapshot) { s.Status = 404 }
	moves := func(s *page.Snapshot) { s.Status, s.Report.Ended = 302, render.EndedRedirect }
	inBubble(t, setup{render: `ignored_requests: ["*/optional"]`}, func(g *rig) {
		for name, c := range map[string]struct {
			next  *page.Snapshot
			taken bool
		}{
			"a missing bundle":                     {drawn(shell, noBundle), false},
			"a bundle that throws":                 {with(drawn(shell), throws), false},
			"a refusing API":                       {drawn("<p>No products</p>", signedOut, "403 https://api.other.test/mug"), false},
			"a refusal that leads to a login":      {with(drawn("", "401 "+testSite+"/api"), moves), false},
			"a shell with only the old error":      {drawn(shell, signedOut), false},
			"a shorter page":                       {drawn("<p>Sold out</p>"), true},
			"a shorter page with its old error":    {drawn("<p>Sold out</p>", signedOut), true},
			"a shorter page with a lost image":     {drawn("<p>Sold out</p>", "404(image) "+testSite+"/a.png"), true},
			"a shorter page with an ignored 404":   {drawn("<p>Sold out</p>", "404 "+testSite+"/optional"), true},
			"a whole page with errors":             {with(drawn(mug+"<p>New</p>", noBundle), throws), true},
			"a page that is gone":                  {with(drawn("<p>Not found</p>", "404 "+testSite+"/api"), gone), true},
			"a page that has moved, with an error": {with(with(drawn("", signedOut), moves), throws), true},
		} {
			path := "/" + strings.ReplaceAll(name, " ", "-")
			g.site.show(drawn(mug, signedOut))
			g.get(path)
			g.purge(path, true)
			g.site.show(c.next)
			want, reason := mug, page.Degraded(DegradedBroken)
			if c.taken {
				want, reason = string(c.next.Body), ""
			}
			for range 2 {
				if got := g.get(path); got.body != want || got.Reason != reason || got.Report.Degraded != "" {
					g.t.Errorf("%s: got %.40q, reason %q, degraded %q", name, got.body, got.Reason, got.Report.Degraded)
				}
			}
		}
	})
}

func TestABrokenReleaseSparesBothForms(t *testing.T) {
	inBubble(t, setup{}, func(g *rig) {
		g.site.show(drawn(mug))
		good := g.getMarkdown("/both").body
		g.get("/html")
		// One form may be evicted before the other.
		r := g.request("/markdown")
		r.Want.Markdown = true
		g.keep(r, with(drawn(mug), func(s *page.Snapshot) { s.Markdown = []byte(good) }))

		g.site.show(drawn("<p>No products</p>", noBundle))
		for _, path := range []string{"/both", "/html", "/markdown"} {
			g.purge(path, true)
			markdown, html := g.getMarkdown(path), g.get(path)
			if (markdown.body == good) != (path != "/html") || (html.body == mug) != (path != "/markdown") {
				g.t.Errorf("%s: got %.40q and %.40q", path, markdown.body, html.body)
			}
			if (markdown.Report.Degraded == DegradedBroken) != (path == "/html") || (html.Report.Degraded == DegradedBroken) != (path == "/markdown") {
				g.t.Errorf("%s: degraded are %q and %q", path, markdown.Report.Degraded, html.Report.Degraded)
			}
		}
	})
}

func TestAPageThatStaysBrokenIsTakenOnceTheCopyIsGone(t *testing.T) {
	inBubble(t, setup{}, func(g *rig) {
		g.site.show(drawn(mug))
		g.get("/")
		g.site.show(drawn("<p>Discontinued</p>", "404 "+testSite+"/api"))
		for range 10 {
			g.purge("/", true)
			if g.get("/").body != mug {
				g.t.Fatal("repeating a broken render made it good")
			}
		}
		g.purge("/", false)
		if got := g.get("/"); got.body != "<p>Discontinued</p>" || got.Report.Degraded != "" {
			g.t.Errorf("got %q, degraded %q", got.body, got.Report.Degraded)
		}
	})
}

func TestAFailingShellWithNoCopyIsKeptBriefly(t *testing.T) {
	inBubble(t, setup{}, func(g *rig) {
		g.site.show(drawn(shell, noBundle))
		if got := g.get("/"); got.body != shell || got.Report.Degraded != DegradedBroken || got.Expires.Sub(got.Created) != 5*time.Second {
			g.t.Errorf("got %q, degraded %q, for %s", got.body, got.Report.Degraded, got.Expires.Sub(got.Created))
		}
		g.site.show(drawn(mug, noBundle))
		g.purge("/", true)
		if got := g.get("/"); got.body != mug || got.Report.Degraded != "" {
			g.t.Errorf("after the repair: got %q, degraded %q", got.body, got.Report.Degraded)
		}
	})
}
