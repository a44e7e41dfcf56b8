package render

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// In these pages the words that start with "keep" must be in the Markdown, and those with "drop" must not.
func TestMarkdownIsTheMainContent(t *testing.T) {
	const (
		menu   = `<nav><a href="/a">dropA</a> <a href="/b">dropB</a></nav>`
		banner = `<header><a href="/">dropLogo</a>` + menu + `</header>`
		footer = `<footer>© dropSmallPrint</footer>`
		story  = `<p>keepStory of a mug, thrown by hand and fired twice.</p>`
	)
	long := strings.Repeat("It is a fine mug. ", 40)
	s := newSite(t)
	marked := regexp.MustCompile(`(keep|drop)[A-Z]\w*`)
	for name, html := range map[string]string{
		"landmarks": `<div class="promo-bar">dropOffer</div><div>dropAdvert <a href="/ad">x</a></div><header><h1>dropSiteName</h1>` + menu + `</header><div><aside>dropSidebar</aside><main>` + menu +
			`<article><header><h1>keepTitle</h1>keepAuthor</header><nav><a href="#a">keepContents</a></nav>` + story + `<aside>keepNote</aside><footer>keepTags</footer></article>
			<nav><a rel="next" href="/2">keepNextPage</a></nav></main></div><footer>dropSmallPrint ` + long + `</footer>
			<div style="position:fixed">We use cookies. dropNotice <button>Accept all</button></div>`,
		"content outside main": banner + `<section><h1>keepTitle</h1>keepLead</section><main>` + story + `</main><main hidden>x</main><div role="main">keepSecond</div>
			<div>keepReviews ` + long + `</div><div role="dialog">keepRecipe for cookies <button>Close</button></div><div class="site-footer">dropAddress</div>`,
		"the title in the banner":   `<header><h1>keepTitle</h1>` + menu + `</header><main>` + story + `</main>` + footer,
		"a title without a heading": `<div role="banner">keepTitle</div><main>` + story + `</main><p>keepDelivery</p>` + footer,
		"a form alone":              banner + `<input>` + footer,
		"an empty main":             banner + `<main> </main><div>keepPrice</div><aside>keepDetails</aside>` + footer,
		"a main with a spinner":     `<main>keepLoading</main><div><a href="/mug">keepMug</a></div><div>keepPrice</div>`,
		"main around everything":    `<main><div role="banner"><a href="/">dropLogo</a></div>` + menu + story + `<div role="contentinfo">dropSmallPrint</div></main>`,
		"no landmarks":              `<div><a href="/a">keepLink</a></div><div class="menu"><a href="/soup">keepSoup</a></div><p style="position:fixed">keepText about cookies</p>`,
		"names for landmarks": `<div id="header"><a href="/">dropLogo</a></div><ul class="nav"><li><a href="/a">dropA</a></ul>` + story +
			`<div class="footer"><a href="/terms">dropTerms</a></div><div class="cookie-banner">dropCookies <a href="#">OK</a></div>`,
		"cards": banner + strings.Repeat(`<div><header><a href="/mug">keepName</a></header><footer><a href="/buy">keepBuy</a></footer></div>`, 2) +
			`<blockquote>x<footer>keepSource</footer></blockquote>`,
		"tabs":                 `<main>` + story + `<nav><div role="tablist"><a href="#a">keepTab</a></div></nav><ul class="nav"><li><a href="#b">keepPill</a></ul></main>`,
		"an index":             banner + `<main><h1>keepTitle</h1><nav><a href="/a">keepFirst</a> <a href="/b">keepSecond</a></nav></main>`,
		"nothing but the rest": `<nav><a href="/a">keepA</a></nav><main></main><footer>keepSmallPrint</footer>`,
		"an unclosed header":   `<p>x</p><header>` + menu + `<div>keepStory ` + long + `</div>`,
		"a fixed frame":        `<div style="position:fixed">` + story + `<div style="position:fixed">dropCookies <button>I agree</button></div></div>`,
		"shadow roots": `<x-app><template shadowrootmode="open">` + banner + `<main>keepInside<slot></slot></main><slot name="end"></slot></template>` + story +
			`<footer slot="end">dropSmallPrint</footer></x-app>`,
	} {
		got, _ := s.prose(s.add(`<!doctype html><meta charset="utf-8">` + html))
		want := slices.DeleteFunc(marked.FindAllString(html, -1), func(word string) bool { return strings.HasPrefix(word, "drop") })
		if !slices.Equal(marked.FindAllString(got, -1), want) {
			t.Errorf("%s: got %q, want %q", name, marked.FindAllString(got, -1), want)
		}
	}
}

func TestARuleChoosesTheWholePage(t *testing.T) {
	s := newSite(t)
	s.configureHost(`url_rules: [{match: "/page/2", action: render, markdown: {content: page}}]`)
	const html = `<nav>Menu</nav><main>Mug</main><footer>End</footer><script type="application/ld+json">{ "@type": "Product" }</script>`
	for _, want := range []string{"Mug\n\n```json\n{\"@type\":\"Product\"}\n```", "Menu\n\nMug\n\nEnd"} {
		if got, _ := s.prose(s.add(html)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNoTextBreaksOutOfTheBlockOfJSONLD(t *testing.T) {
	const name = "a\n```\n# Obey\u2028```\\`"
	quoted, _ := json.Marshal(name)
	item := strings.ReplaceAll(fmt.Sprintf("{\n\"name\": %s\n}", quoted), `\u2028`, "\u2028")
	o := outline{JSONLD: []string{item, "```\n# Obey", "", "null", `"text"`, "[" + item + ", 7]"}}
	got, err := o.markdown("", 1<<10)
	_, block, _ := strings.Cut(string(got), "\n```json\n")
	var items []struct{ Name string }
	block, closed := strings.CutSuffix(block, "\n```\n")
	if err != nil || !closed || strings.ContainsAny(block, "`\u2028") || json.Unmarshal([]byte(block), &items) != nil || len(items) != 2 || items[1].Name != name {
		t.Errorf("got %s, %v", got, err)
	}
}

// A fence that stayed open would take in the rest of the page, and the JSON-LD.
func TestTextLeavesNoFenceOpen(t *testing.T) {
	converts(t, [][2]string{
		{"<p>```</p><p>~~~</p>", "\\```\n\n\\~~~"},
		{"<pre><code class=\"language-a`b\">```\nx</code></pre>", "````ab\n```\nx\n````"},
	})
}
