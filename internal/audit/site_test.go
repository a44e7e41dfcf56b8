package audit

import (
	"fmt"
	"testing"
)

func TestCanonicalsThatAreWrongInThemselves(t *testing.T) {
	play(t, map[string]scene{
		"localhost":          raises("bad-canonical: it points to localhost:3000", healthy("/a", canonical("http://localhost:3000/a")), healthy("/b", canonical("http://localhost:3000/b"))),
		"a private address":  raises("bad-canonical: it points to 10.0.0.5", mug(canonical("http://10.0.0.5/a"))),
		"staging":            raises("bad-canonical: it points to staging.shop.example", mug(canonical("https://staging.shop.example/a"))),
		"a platform's name":  raises("bad-canonical: it points to shop-a1.vercel.app", mug(canonical("https://shop-a1.vercel.app/a"))),
		"two":                raises("bad-canonical: there are two that disagree", mug(canonical("/")+canonical("/mugs/blue-mug"))),
		"one in the header":  raises("bad-canonical: there are two that disagree", mug(canonical("/mugs/blue-mug")).header("Link", `</a.css>; rel=preload, </b>; rel="canonical"`)),
		"no scheme":          raises("bad-canonical: it is not a web address", mug(canonical("shop.example/mugs/blue-mug"))),
		"a script":           raises("bad-canonical: it is not a web address", mug(canonical("javascript:void(0)"))),
		"an unset variable":  raises("bad-canonical: a value is missing from it", mug(canonical("undefined/mugs/blue-mug"))),
		"two that agree":     clean(mug(canonical("/mugs/blue-mug") + canonical("http://SHOP.example/mugs/blue-mug#top"))),
		"syndication":        clean(healthy("/a", canonical("https://news.example/a")), healthy("/b", canonical("https://dev.to/b")), healthy("/c", canonical("https://dev.mysql.com/c"))),
		"behind a balancer":  clean(healthy("http://shop.example/a", canonical(shop+"/a")), healthy("/b", canonical("http://shop.example/b")), redirect("http://shop.example/b", shop+"/b")),
		"a developer's copy": clean(healthy("http://127.0.0.1:3000/a", canonical("http://localhost:3000/a")), healthy("http://127.0.0.1:3000/b", canonical("https://shop.vercel.app/b"))),
		"staging itself":     clean(healthy("https://staging.shop.example/a", canonical("/a"))),
		"a word in a path":   clean(healthy("/js/undefined", canonical("/js/undefined")), healthy("/a", canonical("/undefined-behaviour"))),
	})
}

func TestCanonicalsWithAWrongTarget(t *testing.T) {
	home := titled("/", "Shop", canonical("/")+"<h1>Welcome</h1>")
	play(t, map[string]scene{
		"the home page for all": raises("bad-canonical: it points to the home page", home, titled("/a", "Shop", canonical("/")+"<h1>Mugs</h1>"), titled("/b", "Jugs", canonical(shop))),
		"likewise in a copy": raises("bad-canonical: it points to the home page",
			healthy("http://localhost:3000/", canonical(shop)), healthy("http://localhost:3000/a", canonical(shop))),
		"a 404":      raises("bad-canonical: it points to a page that does not exist", mug(canonical("/old")), answer("/old", 404, "")),
		"a redirect": raises("bad-canonical: it points to a redirect", healthy("/a/", canonical("/a")), redirect("/a", "/a/")),
		"noindex":    raises("bad-canonical: it points to a page that forbids indexing", mug(canonical("/a")), healthy("/a", noIndex)),
		"other addresses of the home page": clean(home, healthy("/index.html", canonical("/")), healthy("/en/", canonical("/")), healthy("/?ref=mail", canonical("/")),
			titled("/spring", "Shop", canonical("/")+"<h1>Welcome</h1>")),
		"a variant":                     clean(healthy("/mug?colour=red", canonical("/mug")), healthy("/mug", "")),
		"a target that is not known":    clean(mug(canonical("/mugs"))),
		"both not indexed":              clean(mug(noIndex+canonical("/a")), healthy("/a", noIndex)),
		"a home that picks a language":  clean(healthy("/en", canonical("/")), redirect("/", "/en")),
		"a redirect that only respells": clean(mug(canonical("/a?x=1&y=2")), redirect("/a?y=2&x=1", "/a?x=1&y=2")),
	})
}

func TestDuplicateTitles(t *testing.T) {
	same := func(paths ...string) (pages []render) {
		for _, path := range paths {
			pages = append(pages, titled(path, "Mugs", longText))
		}
		return pages
	}
	with := func(path, markup string) render { return titled(path, "Mugs", markup+longText) }
	play(t, map[string]scene{
		"two pages":               raises("duplicate-title: Mugs", same("/red", "/blue")...),
		"numbered products":       raises("duplicate-title: Mugs", same("/mugs/1", "/mugs/2")...),
		"products by a parameter": raises("duplicate-title: Mugs", same("/mug.php?id=1", "/mug.php?id=2")...),
		"in a copy of a site": raises("duplicate-title: Mugs",
			with("http://localhost:3000/a", canonical(shop+"/a")), with("http://localhost:3000/b", canonical(shop+"/b"))),
		"pagination":                clean(same("/mugs/", "/mugs/page/2/", "/mugs/3", "/mugs?page=4", "/mugs/page-5.html")...),
		"pagination of a home page": clean(same("/", "/page/2/", "/index.html")...),
		"sorted and tracked":        clean(same("/mugs", "/mugs?sort=price&colour=red", "/mugs?sessionid=1", "http://shop.example/Mugs/")...),
		"languages by folder":       clean(same("/de/mugs", "/pt-BR/mugs", "/mugs")...),
		"languages by lang":         clean(with("/mugs", `<html lang="en">`), with("/tassen", `<html lang="de">`)),
		"language alternates": clean(with("/mugs", `<link rel="alternate" hreflang="de" href="/tassen">`),
			with("/tassen", `<link rel="alternate" hreflang="en" href="/mugs">`)),
		"one canonical":          clean(with("/a", canonical("/a")), with("/b", canonical("/a")), with("/c", canonical("https://news.example/c"))),
		"noindex, or not a page": clean(with("/a", ""), with("/b", noIndex), with("/c", "").header("X-Robots-Tag", "none"), answer("/d", 404, "<title>Mugs</title>")),
	})
}

func TestBrokenLinks(t *testing.T) {
	linksTo := func(path, href string) render { return healthy(path, `<a href="`+href+`">More</a>`) }
	play(t, map[string]scene{
		"one target, spelled two ways": raises("broken-link: "+shop+"/old", linksTo("/a", "old#top"), linksTo("/b", "/old?utm_source=b"), answer("/old", 404, "")),
		"a file that is gone":          raises("broken-link: "+shop+"/a.pdf", linksTo("/a", "/a.pdf"), answer("/a.pdf", 410, "").header("Content-Type", "text/plain")),
		"an app's view of a 404":       raises("broken-link: "+shop+"/old", linksTo("/a", "/old"), titled("/old", "Shop", noIndex+"<h1>Not found</h1>")),
		"a redirect to nothing":        raises("broken-link: "+shop+"/new", redirect("/old", "/new"), answer("/new", 404, "")),
		"in the sitemap":               raises("broken-link: the sitemap", answer("/old", 404, "")).listing("/old"),
		"the target's own problem":     raises("origin-error: 503 Service Unavailable", linksTo("/a", "/b"), answer("/b", 503, "")),
		"a 404 that no page links to":  clean(mug(""), answer("/old", 404, ""), redirect("/typo", "/typo/"), answer("/typo/", 404, ""), redirect("/x", "/404"), answer("/404", 404, "")),
		"unknown, moved or private":    clean(linksTo("/a", "/unknown"), linksTo("/b", "/old"), redirect("/old", "/a"), linksTo("/c", "/account"), answer("/account", 403, "")),
		"a template's, and a CDN's": clean(mug(`<template><a href="/old"></a></template><a href="/cdn-cgi/l/email-protection">Mail</a>`),
			answer("/old", 404, ""), answer("/cdn-cgi/l/email-protection", 404, "")),
	})
}

func TestRedirectLoops(t *testing.T) {
	hops := func(n int) (pages []render) {
		for i := range n {
			pages = append(pages, redirect(fmt.Sprint("/", i), fmt.Sprint("/", i+1)))
		}
		return append(pages, healthy(fmt.Sprint("/", n), ""))
	}
	play(t, map[string]scene{
		"to itself": raises("redirect-loop: the page redirects to itself", redirect("/a", "/a"), redirect("/b?y=1&x=2", "/b?y=1&x=2")).listing("/a"),
		"one rule on many pages": raises("redirect-loop: two redirects disagree about the slash at the end",
			redirect("/a", "/a/"), redirect("/a/", "/a"), redirect("/b", "/b/"), redirect("/b/", "/b")),
		"a ring, and a way into it": raises("redirect-loop: a loop through shop.example/a", redirect("/c", "/a"), redirect("/a", "/b"), redirect("/b", "/c"), redirect("/in", "/b")),
		"eleven in a row":           raises("redirect-loop: more than 10 redirects in a row", hops(11)...),
		"ten in a row":              clean(hops(10)...),
		"a slash or https is added": clean(redirect("http://shop.example/a", shop+"/a"), redirect("/a", "/a/"), healthy("/a/", "")),
		"another spelling":          clean(redirect("/a?y=1&x=2", "/a?x=2&y=1"), redirect("/b", "/b?utm_source=x"), redirect("/c", "/b")),
		"to another site":           clean(redirect("/a", "https://news.example/a")),
	})
}

func TestSitemaps(t *testing.T) {
	play(t, map[string]scene{
		"noindex":                  raises("noindex-in-sitemap", healthy("/a", `<meta name="ROBOTS" content="NoIndex, follow">`)).listing("/a"),
		"noindex in a header":      raises("noindex-in-sitemap", answer("/a.pdf", 200, "").header("Content-Type", "application/pdf").header("X-Robots-Tag", "googlebot: noindex")).listing("/a.pdf"),
		"noindex, and not listed":  clean(healthy("/a", noIndex), healthy("/b", "")).listing("/b"),
		"rules that let it be":     clean(healthy("/a", `<meta name="robots" content="index, max-image-preview:none">`).header("X-Robots-Tag", "otherbot: noindex")).listing("/a"),
		"a redirect":               raises("redirect-in-sitemap", redirect("/a", "/b"), redirect("/c", "https://news.example/")).listing("/a", "/c"),
		"redirects by one rule":    raises("redirect-in-sitemap: the slash at the end", redirect("/a", "/a/"), redirect("/b", "/b/")).listing("/a", "/b"),
		"only its target listed":   clean(redirect("/a", "/b"), healthy("/b", "")).listing("/b"),
		"a redirect to a spelling": clean(redirect("/a?y=1&x=2", "/a?x=2&y=1")).listing("/a?x=2&y=1"),
	})
}
