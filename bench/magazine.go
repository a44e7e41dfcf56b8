package main

import (
	"bytes"
	"fmt"
	"html"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
)

const (
	// untitledEvery says how many articles there are for each one without a title, which an audit must find.
	untitledEvery = 20
	// noFramework takes the place of an app's name where the page has only its own small script.
	noFramework = "none"
)

var magazineWords = strings.Fields(`the a of and to in for with on that is are from by garden soil seed winter spring light water prune
	harvest compost border shade frost orchard greenhouse perennial cutting root blossom gravel hedge trellis meadow pond bulb climate`)

// magazine is a site of numbered articles, as an audit meets them. Each has a description, a canonical URL,
// JSON-LD, about 1,200 words and 100 links to other articles. A script adds half of the text.
type magazine struct {
	articles int
	apps     []string // mounted below the articles, in turn
}

func (m magazine) app(n int) string { return m.apps[n%len(m.apps)] }

// path is under /shop/, where the apps find their data.
func (m magazine) path(n int) string { return fmt.Sprintf("/shop/%s/article-%d", m.app(n), n) }

func (m magazine) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/sitemap.xml" {
		fmt.Fprint(w, `<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">`)
		for n := range m.articles {
			fmt.Fprintf(w, "<url><loc>http://%s%s</loc></url>", html.EscapeString(r.Host), m.path(n))
		}
		fmt.Fprint(w, `</urlset>`)
		return
	}
	_, name, _ := strings.Cut(r.URL.Path, "/article-")
	n, err := strconv.Atoi(name)
	if err != nil || n < 0 || n >= m.articles {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = w.Write(m.article(n)) // a failure shows in the render
}

func (m magazine) article(n int) []byte {
	var page bytes.Buffer
	random := rand.New(rand.NewPCG(uint64(n), 1))
	words := func(count int) string {
		text := make([]string, count)
		for i := range text {
			text[i] = magazineWords[random.IntN(len(magazineWords))]
		}
		return strings.Join(text, " ")
	}
	link := func(to int) string {
		return fmt.Sprintf(`<a class="link" href="%s">%s</a>`, m.path((to+m.articles)%m.articles), words(2))
	}
	list := func(count int, to func(i int) int) {
		for i := range count {
			fmt.Fprintf(&page, `<li class="item">%s</li>`, link(to(i)))
		}
	}
	paragraphs := func() {
		for range 10 {
			fmt.Fprintf(&page, `<p class="text">%s %s <em>%s</em>.</p>`, words(30), link(random.IntN(m.articles)), words(18))
		}
	}
	heading := fmt.Sprintf("Article %d: %s", n, words(5))
	fmt.Fprint(&page, `<!doctype html><html lang="en"><meta charset="utf-8">`)
	if n%untitledEvery != 0 {
		fmt.Fprintf(&page, `<title>%s</title>`, heading)
	}
	fmt.Fprintf(&page, `<meta name="description" content="%s"><link rel="canonical" href="%s">`, words(24), m.path(n))
	fmt.Fprintf(&page, `<script type="application/ld+json">{"@context":"https://schema.org","@type":"Article","headline":%q}</script><nav><ul>`, heading)
	list(40, func(i int) int { return i })
	fmt.Fprintf(&page, `</ul></nav><main><h1>%s</h1>`, heading)
	paragraphs()
	fmt.Fprint(&page, `<template>`)
	paragraphs()
	fmt.Fprint(&page, `</template><div id="app"></div></main><aside><ul>`)
	list(20, func(i int) int { return n - 10 + i })
	fmt.Fprint(&page, `</ul></aside><footer><ul>`)
	list(20, func(i int) int { return 40 + i })
	fmt.Fprint(&page, `</ul></footer><script>{ const rest = document.querySelector('template'); rest.replaceWith(rest.content); }</script>`)
	if m.app(n) != noFramework {
		fmt.Fprintf(&page, `<script type="module" src="/assets/%s.js"></script>`, m.app(n))
	}
	return page.Bytes()
}
