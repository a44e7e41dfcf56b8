package content

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

// rows repeats a format that has one %d.
func rows(n int, format string) (html string) {
	for i := range n {
		html += fmt.Sprintf(format, i)
	}
	return html
}

const paragraph = "<p>Part %d of the story of a blue mug, thrown by hand and fired twice in a kiln.</p>"

var thrown = Evidence{Errors: []string{"TypeError: Cannot read properties of undefined (reading 'price') at Mug (http://a.test/app.js:1:9)"}}

func TestLossIsJudgedOnAPagesOwnContent(t *testing.T) {
	mug := "<h1>Mug</h1>" + rows(5, paragraph)
	surrounds := map[string]string{
		"bare":      "%s",
		"landmarks": "<nav>" + rows(300, `<a href="/c">Category %d</a> `) + "</nav><div>%s</div><footer>" + rows(60, "<p>Small print, clause %d, which no one reads.</p>") + "</footer>",
		"divs":      "<ul>" + rows(300, `<li><a href="/c">Category %d</a></li>`) + "</ul><div>%s</div><section>" + rows(30, "<div>Small print, clause %d, which no one reads.</div>") + "</section>",
	}
	for name, c := range map[string]struct {
		good, now string
		lost      bool
	}{
		"nothing is left":                    {mug, "", true},
		"a placeholder":                      {mug, "Loading", true},
		"a spinner":                          {mug, `<img src="/spin.gif">`, true},
		"content without a heading":          {rows(5, paragraph), "", true},
		"a heading was all there was":        {"<h1>Mug</h1>", "Loading…", true},
		"an error screen":                    {mug, "<h1>Something went wrong</h1>" + rows(4, "<p>Here is suggestion number %d of what you might like to do about it now.</p>"), true},
		"an error screen in Finnish":         {mug, "<h1>Jokin meni pieleen</h1><p>Yritä myöhemmin uudelleen.</p>", true},
		"a screen that quotes the error":     {mug, "<h2>Hm</h2><pre>Cannot read properties of undefined (reading 'price')" + rows(90, " at f%d (app.js)") + "</pre>", true},
		"a lazy section":                     {rows(20, paragraph) + "<section>" + rows(4, "<p>Review %d: it holds tea, and it keeps it warm for a good long while too.</p>") + "</section>", rows(20, paragraph), true},
		"a list of links":                    {rows(30, `<p><a href="/p">Product number %d</a></p>`), "", true},
		"a gallery":                          {rows(20, `<img src="/%d.jpg">`), "", true},
		"the same page":                      {mug, mug, false},
		"a longer page":                      {mug, mug + rows(3, paragraph), false},
		"another text":                       {mug, "<h1>Jug</h1>" + rows(4, "<p>Chapter %d of the tale of a green jug, which was cast in a mould.</p>"), false},
		"another word":                       {"<h1>first</h1>", "<h1>next</h1>", false},
		"another layout":                     {mug, "<article><h2>Mug</h2>" + rows(5, paragraph) + "</article>", false},
		"one paragraph fewer":                {rows(20, paragraph), rows(19, paragraph), false},
		"two rows fewer":                     {rows(30, `<p><a href="/p">Product number %d</a></p>`), rows(28, `<p><a href="/p">Product number %d</a></p>`), false},
		"a widget that failed":               {mug + "<p>Chat with us</p>", mug + "<p>Chat is unavailable</p>", false},
		"a new article that is about errors": {mug, "<h1>Errors</h1>" + rows(12, "<p>Chapter %d of the tale of a green jug, which was cast in a mould.</p>"), false},
	} {
		for around, surround := range surrounds {
			read := func(inner string) Facts { return OfHTML(fmt.Appendf(nil, "<title>Shop</title>"+surround, inner)) }
			if got := Lost(read(c.good), read(c.now), thrown); got != c.lost {
				t.Errorf("%s, in %s: lost is %v", name, around, got)
			}
		}
	}
}

func TestLossShowsInMarkdownToo(t *testing.T) {
	menu := "---\ntitle: \"Shop\"\n---\n\n" + rows(300, "- [Category %d](http://a.test/c)\n")
	good := OfMarkdown([]byte(menu + rows(5, "\nPart %d of the story of a mug.\n")))
	if !Lost(good, OfMarkdown([]byte(menu+"\nLoading\n")), thrown) || Lost(good, OfMarkdown([]byte(menu+rows(5, "\nPart %d of the story of a jug.\n"))), thrown) {
		t.Error("a shell must be a loss, and an edit none")
	}
}

func TestMarkdownOfTheMainContentIsComparedFairly(t *testing.T) {
	const head = "---\ntitle: \"Shop\"\n---\n\n"
	story := head + rows(5, "\nPart %d of the story of a mug.\n")
	if !LostInMarkdown([]byte(story), []byte(head+rows(30, "\nLine %d of the footer.\n")), true, thrown) {
		t.Error("the footer of a shell made up for its content")
	}
	story += strings.Repeat("A long story. ", 100)
	data := "\n```json\n{\"@type\":\"Product\",\"text\":\"" + strings.Repeat("x", 5000) + "\"}\n```\n"
	if LostInMarkdown([]byte(story+data), []byte(story), false, thrown) {
		t.Error("JSON-LD weighed as much as text")
	}
}

func TestAShellIsKnownWithoutACopy(t *testing.T) {
	menu := rows(100, `<a href="/c">Category %d</a> `)
	for body, want := range map[string]bool{
		"<title>Shop</title><nav>" + menu + "</nav><div></div><footer>Small print</footer>": true,
		"<div>" + menu + "</div><main>Please wait</main>":                                   true,
		"<div>Ladataan…</div>":          true,
		"<h1>Something went wrong</h1>": true,
		"<pre>Cannot read properties of undefined (reading 'price')" + rows(90, " at f%d") + "</pre>": true,
		"<h1>Mug</h1>":                                    false,
		"<h1>Oops</h1>" + rows(2, paragraph):              true,
		rows(2, paragraph) + "<p>Chat is unavailable</p>": false,
		"<h1>What a 404 error means</h1><p>If a page is not found, look again.</p>": false,
		`<img src="/mug.jpg">`:                 false,
		"<div>" + menu + "</div>":              false,
		rows(5, paragraph) + "<p>Loading…</p>": false,
	} {
		if got := IsShell(OfHTML([]byte(body)), thrown); got != want {
			t.Errorf("%.80s: %v", body, got)
		}
	}
}

func TestOnlyNewFailuresAreEvidence(t *testing.T) {
	good := page.Report{
		Console: []string{"Minified React error #418 at x (http://a.test/app.abcdefgh.js:1:2)", "Uncaught ads is not defined (http://a.test/:7)"},
		Failed:  []string{"401 http://a.test/me?t=1700000001", "unanswered http://a.test/poll"},
	}
	for line, want := range map[string]bool{
		"Minified React error #418 at async y (http://a.test/app.zyxwvuts.js:3:4)": false,
		"Uncaught ads is not defined (http://a.test/:9)":                           false,
		"Minified React error #130 at x (http://a.test/app.abcdefgh.js:1:2)":       true,
		"401 http://a.test/me?t=1700000999":                                        false,
		"unanswered http://a.test/poll":                                            false,
		"404(image) http://a.test/a.png":                                           false,
		"network-error(font) http://a.test/a.woff2":                                false,
		"404 http://a.test/optional":                                               false,
		"403 http://a.test/me?t=1700000001":                                        true,
		"401 http://a.test/product":                                                true,
		"not-a-script http://a.test/app.js":                                        true,
		"unanswered http://a.test/product":                                         true,
	} {
		now := page.Report{Console: []string{line}}
		if strings.Count(line, " ") == 1 {
			now = page.Report{Failed: []string{line}}
		}
		ignored := func(url string) bool { return strings.HasSuffix(url, "/optional") }
		if got := !EvidenceIn(now, ignored).Since(good).None(); got != want {
			t.Errorf("%s: %v", line, got)
		}
	}
	full := page.Report{Console: slices.Repeat([]string{"noise"}, page.MaxReportLines)}
	if EvidenceIn(full, nil).Since(full).None() {
		t.Error("a full report was taken to hold every error")
	}
}
