package recache

import (
	"testing"
	"time"
)

func TestListSitemaps(t *testing.T) {
	const noDaemon = "roles: [gateway]\n" // so that only the listing reads the configured sitemaps
	for name, c := range map[string]struct {
		yaml                      string
		files                     map[string]string
		sitemaps, pages, problems []string
	}{
		"configured ones outrank robots.txt": {
			yaml:     noDaemon + "hosts: [{id: 1, domain: h, sitemaps: [/absent, /index]}]",
			files:    map[string]string{"/robots.txt": "Sitemap: /other", "/index": index("https://h/list"), "/list": "https://H:443/a\nhttps://other/b"},
			sitemaps: []string{"https://h/absent", "https://h/index"}, pages: []string{"https://h/a"},
			problems: []string{"https://h/absent: the site answered 404", "https://h/list: line 2: not a URL of this host (h)"},
		},
		"robots.txt names them": {
			yaml: oneHost,
			files: map[string]string{
				"/robots.txt": "\ufeffUser-agent: *\r\nSITEMAP : https://h/index # all\r\n# Sitemap: /old\r\nsitemap:/list\r\nSitemap:\r\nSitemap: https://cdn/s",
				"/index":      index("https://h/list"), "/list": "https://h/a",
			},
			sitemaps: []string{"https://h/index", "https://h/list", "https://cdn/s"}, pages: []string{"https://h/a"},
			problems: []string{"https://cdn/s: not a URL of this host (h)"},
		},
		"no robots.txt is no fault": {
			yaml: oneHost, files: map[string]string{"/sitemap.xml": urlset("https://h/a")},
			sitemaps: []string{"https://h/sitemap.xml"}, pages: []string{"https://h/a"},
		},
		"a broken robots.txt is": {
			yaml: oneHost, files: map[string]string{"/robots.txt": "-> /robots.txt", "/sitemap.xml": "panic"},
			sitemaps: []string{"https://h/sitemap.xml"},
			problems: []string{"https://h/robots.txt: the site redirects more than 5 times", "the recache daemon panicked: broken"},
		},
		"queries are keyed as the gateway keys them": {
			yaml: "hosts: [{id: 1, domain: h, url_rules: [{match: /http, action: bypass, bypass: {cache: {mode: http}}}," +
				" {match: /ttl, action: bypass, bypass: {cache: {mode: ttl}}}]}]",
			files:    map[string]string{"/sitemap.xml": "https://h/a?z=1&utm_source=x&b=2\nhttps://h/http?z=1&b=2#top\nhttps://h/ttl?z=1&b=2"},
			sitemaps: []string{"https://h/sitemap.xml"}, pages: []string{"https://h/a?b=2&z=1", "https://h/http?z=1&b=2", "https://h/ttl?b=2&z=1"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, c.yaml, c.files, func(w *world) {
				var pages []string
				sitemaps, problems := w.ListSitemaps(w.t.Context(), w.Config().Hosts[0], func(url string) { pages = append(pages, url) })
				equal(t, "sitemaps", sitemaps, c.sitemaps)
				equal(t, "pages", pages, c.pages)
				equal(t, "problems", problems, append([]string{}, c.problems...))
				counts, err := w.Counts(w.t.Context(), 1)
				check(t, err)
				equal(t, "jobs", counts.waiting(), 0)
				w.after(time.Minute)
			})
		})
	}
}
