package content

import (
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

func itemsOf(facts Facts) (lines []string) {
	for _, f := range facts {
		lines = append(lines, string(f.Kind)+" "+f.Value)
	}
	return lines
}

func TestFactsAreWhatACrawlerReads(t *testing.T) {
	s := &page.Snapshot{Status: 200, Body: []byte(`<!DOCTYPE html><html><head><title> Mug &amp; jug </title>
		<meta name="Description" content="Blue"><meta name="csrf-token" content="x"><meta property="og:image" content="/m.png">
		<link rel="alternate" hreflang="de" href="/de"><link rel="stylesheet" href="/a.css"><style>p{}</style>
		<script type="application/ld+json">{"a": "<b>"}</script><script>code()</script></head>
		<body><h1>A <b>blue</b>
		mug</h1>one<br>two<p hidden>no</p><p style="color: red; display: none">no</p><noscript><p>no</p></noscript>
		<a href="/jug">Jug</a><img src="/m.png"><img src="data:,"><img src="data:," srcset="/n.png 2x">
		<svg><title>no</title><text>Chart</text></svg></body></html>`)}
	head := []string{"status 200", "tag title: Mug & jug", "tag description: Blue", "tag og:image: /m.png", "tag alternate de: /de", `tag json-ld: {"a": "<b>"}`}
	targets := []string{"link /jug", "image /m.png", "image /n.png 2x"}
	want := slices.Concat(head, []string{"text A blue mug", "text one", "text two"}, targets, []string{"text Jug", "text Chart"})
	if got := itemsOf(Of(s)); !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}

	s.Visible = "<x-h1>A blue mug</x-h1>"
	if got, want := itemsOf(Of(s)), slices.Concat(head, targets, []string{"text A blue mug"}); !slices.Equal(got, want) {
		t.Errorf("with the visible text: got  %q\nwant %q", got, want)
	}
}

func TestADeepPageIsRead(t *testing.T) {
	if got := itemsOf(OfHTML([]byte(strings.Repeat("<div>", 5000) + "deep"))); !slices.Equal(got, []string{"text deep"}) {
		t.Errorf("got %q", got)
	}
}

func FuzzEachFactHasItsOwnPlace(f *testing.F) {
	f.Add(`<title>a</title><title>a</title></p></><p>a<br>a<a href=a>a</a><img src=a><img src=a></p><p>a`)
	f.Fuzz(func(t *testing.T, body string) {
		if facts := OfHTML([]byte(body)); len(facts.byPlace()) != len(facts) {
			t.Errorf("%d facts in %d places", len(facts), len(facts.byPlace()))
		}
	})
}
