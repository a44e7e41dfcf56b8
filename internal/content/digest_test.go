package content

import (
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

const digested = `<!doctype html><html lang="en"><head><title>Kettle</title>
<meta name="description" content="A kettle"><meta property="og:image" content="/og.png"><meta name="csrf-token" content="t1">
<meta name="sentry-trace" content="s1"><link rel="canonical" href="/kettle"><link rel="stylesheet" href="/app.1.css">
<style nonce="n1">.css-1{color:red}</style><script nonce="n1">window.now = 1</script>
<script type="application/ld+json">{"@type":"Product","price":10}</script></head>
<body><!-- took 1 ms --><h1 id="r1" class="css-1">Kettle</h1><p>It boils <b>water</b>.</p><p hidden>In a tab.</p>
<a href="/cups?page=2" rel="next" title="Cups">Cups</a> <a href="#tab-1">Tab</a> <a href="#/cart">Cart</a>
<a href="/buy?id=7&amp;_wpnonce=w1">Buy</a><img src="/k.png" alt="The kettle"><img src="blob:http://a.test/b1">
<img src="/pixel?r=1" width="1"><input type="hidden" value="v1"><iframe src="/map?widget=1"></iframe>
<span itemprop="price" content="10"></span></body></html>`

func TestTheDigestMovesOnlyWithTheContent(t *testing.T) {
	before := Digest(nil, []byte(digested))
	for name, c := range map[string]struct {
		old, next string
		moves     bool
	}{
		"a nonce":                 {`nonce="n1"`, `nonce="n2"`, false},
		"a token":                 {`"t1"`, `"t2"`, false},
		"a trace":                 {`"s1"`, `"s2"`, false},
		"an id":                   {`id="r1"`, `id="r2" data-v="9"`, false},
		"a class":                 {`css-1`, `css-2`, false},
		"a script":                {`now = 1`, `now = 2`, false},
		"a release's style sheet": {`app.1`, `app.2`, false},
		"a comment":               {`took 1`, `took 2`, false},
		"a comment within a word": {`boils`, `bo<!-- -->ils`, false},
		"white space":             {`It boils `, "\n It\n  boils\t", false},
		"a wrapper":               {`<b>water</b>`, `<span><i>wat</i>er</span>`, false},
		"attribute order":         {`src="/k.png" alt="The kettle"`, `alt="The kettle" src="/k.png"`, false},
		"the order of head tags": {
			`<meta name="description" content="A kettle"><meta property="og:image" content="/og.png">`,
			`<meta property="og:image" content="/og.png"><meta name="description" content="A kettle">`, false,
		},
		"the order of keys":  {`{"@type":"Product","price":10}`, `{ "price": 10, "@type": "Product" }`, false},
		"a link to an id":    {`#tab-1`, `#tab-2`, false},
		"a nonce in a link":  {`=w1`, `=w2`, false},
		"a blob":             {`/b1`, `/b2`, false},
		"a tracking pixel":   {`r=1`, `r=2`, false},
		"a hidden field":     {`"v1"`, `"v2"`, false},
		"a widget's number":  {`widget=1`, `widget=2`, false},
		"a word":             {`boils`, `heats`, true},
		"a space":            {`boils <b>`, `boils<b>`, true},
		"hidden text":        {`In a tab`, `In a box`, true},
		"the title":          {`<title>Kettle`, `<title>Pot`, true},
		"the description":    {`A kettle`, `A pot`, true},
		"a preview":          {`og.png`, `og2.png`, true},
		"robots":             {`<title>`, `<meta name="ROBOTS" content="noindex"><title>`, true},
		"the canonical":      {`href="/kettle"`, `href="/pot"`, true},
		"an alternate":       {`<title>`, `<link rel="alternate" hreflang="de" href="/de"><title>`, true},
		"the language":       {`lang="en"`, `lang="de"`, true},
		"JSON-LD":            {`"price":10`, `"price":11`, true},
		"broken JSON-LD":     {`10}`, `10}}`, true},
		"microdata":          {`content="10"`, `content="11"`, true},
		"a link":             {`page=2`, `page=3`, true},
		"a link by a nonce":  {`id=7`, `id=8`, true},
		"a route":            {`#/cart`, `#/basket`, true},
		"nofollow":           {`rel="next"`, `rel="nofollow"`, true},
		"an image":           {`k.png`, `k2.png`, true},
		"its alternative":    {`The kettle`, `The pot`, true},
		"a frame":            {`/map?`, `/video?`, true},
		"the order of texts": {`<p>It boils <b>water</b>.</p><p hidden>In a tab.</p>`, `<p>In a tab.</p><p>It boils water.</p>`, true},
	} {
		if !strings.Contains(digested, c.old) {
			t.Fatalf("%s: the page has no %q", name, c.old)
		}
		if moved := Digest(nil, []byte(strings.ReplaceAll(digested, c.old, c.next))) != before; moved != c.moves {
			t.Errorf("%s: moved is %t", name, moved)
		}
	}
}

func TestTheDigestHasTheHeadersThatCrawlersRead(t *testing.T) {
	for field, moves := range map[page.Field]bool{
		{Name: "X-Robots-Tag", Value: "noindex"}:                    true,
		{Name: "Link", Value: `</a>; rel="canonical"`}:              true,
		{Name: "Link", Value: `</a.1.js>; rel=preload; nonce="n1"`}: false,
		{Name: "Expires", Value: "Thu, 01 Jan 2026 00:00:00 GMT"}:   false,
	} {
		for form, digest := range map[string]func(page.Header, []byte) uint64{"HTML": Digest, "Markdown": MarkdownDigest} {
			if moved := digest(page.Header{field}, []byte("text")) != digest(nil, []byte("text")); moved != moves {
				t.Errorf("%s with %v: moved is %t", form, field, moved)
			}
		}
	}
}

func TestTheDigestOfMarkdownLeavesOutNonces(t *testing.T) {
	digest := func(text string) uint64 { return MarkdownDigest(nil, []byte(text)) }
	if digest("[Buy](http://a.test/?id=7&_wpnonce=1#r1) it") != digest("[Buy](http://a.test/?id=7&_wpnonce=2#r2) it") {
		t.Error("a nonce moves it")
	}
	if digest("[Buy](http://a.test/?id=7) it") == digest("[Buy](http://a.test/?id=8) it") || digest("[a](b#c) it") == digest("[a](b#c) is") {
		t.Error("a link or a word does not move it")
	}
}

// Nodes of two releases must agree on an ETag, and an upgrade must not submit a whole site to IndexNow.
func TestTheDigestIsThatOfEarlierReleases(t *testing.T) {
	if got := Digest(nil, []byte(digested)); got != 0x3ec4f96a133b55e1 {
		t.Errorf("got %#x", got)
	}
}
