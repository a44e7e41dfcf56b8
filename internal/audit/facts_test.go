package audit

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/pagekiln/pagekiln/internal/page"
)

func TestFactsOfUntidyHTML(t *testing.T) {
	body := "<HTML LANG=fr><base href=/shop/><TITLE>Caf\xe9  &amp;\nthé</TITLE><meta name=Description content='Tasses'><meta name=robots content=nofollow>" +
		`<link rel=canonical href=mug><link rel="alternate" hreflang=de href=/de><link rel=alternate type=application/rss+xml href=/feed>` +
		jsonLD(`{"@context": "https://schema.org", "@graph": [{"@type": "Product"}, {"@type": ["Offer", "Product"]}]}`) +
		`<style>p {}</style><nav><ul><li hidden>unseen<li><a href="a#x">one</a><li><a href=" /shop/a">two</a></nav></b>` +
		`<h1>Th<b>re</b>e</h1><p>four<br>five<script>six</script><a href="mailto:a@b.example"></a><a href="//other.example/a b"></a><a href="#top"></a>`
	got := Read(shop+"/x", 200, page.Header{{Name: "Content-Type", Value: "text/html; charset=iso-8859-1"}}, []byte(strings.ReplaceAll(body, "é", "\xe9")))
	got.Size = 0
	want := Facts{
		URL: shop + "/x", Status: 200, IsHTML: true, Title: "Café & thé", Heading: "Three", Description: "Tasses", Canonical: shop + "/shop/mug",
		Robots: "nofollow", NoFollow: true, Language: "fr", Alternates: []Alternate{{"de", shop + "/de"}}, StructuredData: []string{"Product", "Offer"},
		Links: []string{shop + "/shop/a", "https://other.example/a%20b"}, Words: 5,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestMissed(t *testing.T) {
	const menu = `<nav><a href="/">Home</a></nav>`
	rendered := titled("/a", "Mug", `<meta name="description" content="Blue">`+canonical("/a")+jsonLD(`{"@type": "Product"}`)+menu+
		`<h1>Blue mug</h1><a href="/b">Jug</a><p>Thrown by hand, fired twice</p><p>日本語です</p>`).Snapshot
	got := Missed(shop+"/a", htmlHeader, []byte(`<title>Shop</title>`+menu+`<noscript><h1>Blue mug</h1></noscript><script>Thrown by hand</script>`), rendered)
	want := Miss{
		Words: 12, MissedWords: 9, Samples: []string{"Thrown by hand, fired twice", "Jug", "日本語です"}, Links: 2, MissedLinks: 1, LinkSamples: []string{shop + "/b"},
		Title: "Mug", Description: "Blue", Canonical: shop + "/a", StructuredData: []string{"Product"},
	}
	if !reflect.DeepEqual(got, want) || got.None() || got.Share() != 0.75 {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if same := Missed(shop+"/a", htmlHeader, rendered.Body, rendered); !same.None() {
		t.Errorf("a page that needs no script misses %+v", same)
	}
}

func TestAHugePageHasBoundedFacts(t *testing.T) {
	t.Parallel()
	var body strings.Builder
	for i := range 2 * maxLinks {
		fmt.Fprintf(&body, `<div><a href="/%d"></a><link rel="alternate" hreflang="x" href="/%[1]d">`+jsonLD(`{"@type": "T%[1]d"}`), i)
	}
	f, problems := Check(mug(body.String()).Rendered)
	if len(f.Links) != maxLinks || len(f.Alternates) != maxAlternates || len(f.StructuredData) != maxTags || len(problems) != 1 {
		t.Errorf("%d links, %d alternates, %d types, %d problems", len(f.Links), len(f.Alternates), len(f.StructuredData), len(problems))
	}
}

// FuzzCheck puts one text in the body and one in everything else that a site controls.
func FuzzCheck(f *testing.F) {
	for _, text := range []string{"a\x1b[2J\u009b\r\nb\u202e\u2028\xff\x00", strings.Repeat("é", 700), "/a", "http://localhost/\x1b", "http://[::1", ""} {
		f.Add(fmt.Sprintf(`<html lang="%[1]s"><title>%[1]s</title><meta name=description content="%[1]s"><meta name=robots content="%[1]s"><h1>%[1]s</h1>`+
			`<a href="%[1]s"></a><img src="%[1]s"><link rel=alternate hreflang="%[1]s" href="%[1]s">`+canonical("%[1]s")+jsonLD(`{"@type": "%[1]s"}`), text), text)
	}
	f.Fuzz(func(t *testing.T, body, text string) {
		troubled := func() render {
			return answer("/a", 200, body).header("Link", text).header("X-Robots-Tag", text).logs("Uncaught "+text).fails(text, "404(stylesheet) "+shop+"/"+text)
		}
		facts, _ := Check(troubled().Rendered)
		miss := Missed(shop+"/a", nil, []byte(text), troubled().Snapshot)
		problems := clean(troubled(), answer("/b", 200, body), troubled().degraded("blank"), redirect("/c", text), failure("/d", text, false)).listing("/a", "/c").problems(t)
		isPlain := func(limit int, texts ...string) {
			for _, s := range texts {
				if len(s) > limit || !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Bidi_Control) }) {
					t.Errorf("%q is not plain, or is over %d bytes", s, limit)
				}
			}
		}
		isPlain(maxDetail, facts.Title, facts.Heading, facts.Description, facts.Robots, facts.Language)
		isPlain(maxName, facts.StructuredData...)
		isPlain(maxSampleLength, miss.Samples...)
		isPlain(maxURL, append(facts.Links, facts.Canonical, Read(shop, 301, page.Header{{Name: "Location", Value: text}}, nil).RedirectTo)...)
		for _, p := range problems {
			isPlain(maxDetail, p.Cause, p.Detail)
		}
		var again Facts
		stored, _ := json.Marshal(facts)
		if json.Unmarshal(stored, &again) != nil || !reflect.DeepEqual(facts, again) {
			t.Errorf("stored %+v, and read %+v", facts, again)
		}
	})
}

// BenchmarkCheck reads a list of 200 products, of about 60 KB.
func BenchmarkCheck(b *testing.B) {
	var list strings.Builder
	for i := range 200 {
		fmt.Fprintf(&list, `<li class="card card-wide"><a class="card-link" href="/mugs/%d"><img src="/photos/%[1]d.jpg" alt="A mug" width="120" height="90">`+
			`<h2 class="card-title">Mug %[1]d</h2></a><p class="card-text">Thrown by hand and fired twice, with a blue glaze.</p><span class="price">21 euros</span></li>`, i)
	}
	r := mug(canonical("/mugs/blue-mug") + jsonLD(`{"@context": "https://schema.org", "@type": "ItemList"}`) + list.String())
	b.SetBytes(int64(len(r.Snapshot.Body)))
	for b.Loop() {
		Check(r.Rendered)
	}
}
