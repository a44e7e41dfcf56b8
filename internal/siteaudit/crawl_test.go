package siteaudit

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestAnAuditCrawlsSitemapsAndRenderedLinks(t *testing.T) {
	t.Parallel()
	other := newSite(t, nil)
	s := newSite(t, map[string]string{
		"/robots.txt": "User-agent: *\nDisallow: /private\nCrawl-delay: 0.001\nSitemap: https://production.example/pages.txt",
		"/pages.txt":  "SITE/listed\nSITE/moved\nhttps://other.example/",
		"/": article("Home", "/private/a", "/gone", "/film", "/download", "/search?q=a", "/listed?utm_source=x#top", other.URL) +
			`<script>document.body.insertAdjacentHTML('beforeend', '<p>Only scripts show these words.</p><a href="/busy"></a>')</script>`,
		"/listed": article("", "/gone"),
		"/moved":  "-> /listed",
	})
	s.HandleFunc("/film", func(w http.ResponseWriter, r *http.Request) { // its body never ends
		w.Header().Set("Content-Type", "video/mp4")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	s.HandleFunc("/download", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Disposition", "attachment")
		fmt.Fprint(w, article(""))
	})
	s.HandleFunc("/busy", func(w http.ResponseWriter, _ *http.Request) {
		if len(s.requests("/busy")) == 1 {
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		fmt.Fprint(w, article("Busy"))
	})
	skip, err := ParsePaths("/search?q=*")
	testkit.Must(t, err)
	mute, err := ParseMute("broken-link=/list*")
	testkit.Must(t, err)

	got, err := audited(t.Context(), Options{URL: "user:secret@" + s.Listener.Addr().String(), Skip: skip, Mute: []Mute{mute}})
	testkit.Must(t, err)
	equal(t, "problems", got.problems, []string{"broken-link /", "no-title /listed", "redirect-in-sitemap /moved"})
	got.Summary.Words = 0
	equal(t, "summary", got.Summary, report.Summary{
		Pages: 3, Redirects: 1, Files: 2, Failures: 1, Errors: 2, Warnings: 1, Muted: 1, PagesWithProblems: 3, PagesWithMisses: 1, MissedWords: 5,
	})
	equal(t, "left out", got.leftOut(), map[string]int{"robots": 1, "skipped": 1, "other-site": 1})
	missed := got.pages["/"].Missed
	equal(t, "missed", [][]string{missed.Samples, missed.LinkSamples}, [][]string{{"Only scripts show these words."}, {s.URL + "/busy"}})
	contains(t, got.text, "production.example, which is not this site", "1ms between pages", "slowed down", "forbidden by robots.txt", "2 errors and 1 warning")
	for path, want := range map[string]int{"/listed": 1, "/film": 1, "/busy": 2, "/private/a": 0, "/search": 0} {
		equal(t, "requests for "+path, len(s.requests(path)), want)
	}
	equal(t, "requests to another site", len(other.requests("")), 0)
	for _, r := range s.requests("") {
		_, password, _ := r.BasicAuth()
		equal(t, "the password for "+r.URL.Path, password, "secret")
	}
	equal(t, "the password is in the report", strings.Contains(got.json+got.text, "secret"), false)
}

// endless has a page after each page.
func endless(t *testing.T, bodies map[string]string, before func(r *http.Request)) *site {
	s := newSite(t, bodies)
	s.HandleFunc("/day/{n}", func(w http.ResponseWriter, r *http.Request) {
		before(r)
		fmt.Fprint(w, article("Day "+r.PathValue("n"), r.URL.Path+"1"))
	})
	return s
}

func TestASitemapAsTheStartAndAnEndlessSiteEndAtTheLimit(t *testing.T) {
	t.Parallel()
	s := endless(t, map[string]string{
		"/robots.txt": "User-agent: *\nDisallow: /\nCrawl-delay: 3600",
		"/index.xml":  "<sitemapindex><sitemap><loc>SITE/list.txt</loc></sitemap></sitemapindex>",
		"/list.txt":   "https://production.example/day/1\nhttps://production.example/day/2\nhttps://production.example/day/3",
	}, func(*http.Request) {})
	got, err := audited(t.Context(), Options{URL: s.URL + "/index.xml", MaxPages: 2, IgnoreRobots: true})
	testkit.Must(t, err)
	equal(t, "a link has its turn beside the sitemap", got.pages["/day/11"].FoundOn, s.URL+"/day/1")
	equal(t, "pages", got.Summary.Pages, 2)
	equal(t, "left out", got.leftOut(), map[string]int{"page-limit": 3})
	equal(t, "partial", got.Partial, "")
	contains(t, got.text, "3 URLs: past the limit of 2; raise --max-pages")
}

func TestAnInterruptedAuditGivesWhatItHas(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	s := endless(t, map[string]string{"/": "-> /day/1"}, func(r *http.Request) {
		if r.PathValue("n") == "11" {
			interrupt()
			<-r.Context().Done()
		}
	})
	got, err := audited(ctx, Options{URL: s.URL})
	testkit.Must(t, err)
	equal(t, "pages", got.Summary.Pages, 1)
	equal(t, "problems", got.problems, nil)
	equal(t, "left out", got.leftOut(), map[string]int{"stopped": 1})
	contains(t, got.text, "This report is partial: it was interrupted.")
	contains(t, got.json, `"partial": "it was interrupted"`)
}

func TestAFilesRulesApplyToASiteThatRedirectsToWWW(t *testing.T) {
	t.Parallel()
	s := newSite(t, map[string]string{"/api": article("")})
	s.Handle("shop.example/", http.RedirectHandler("https://www.shop.example/", http.StatusMovedPermanently))
	var dataRequests atomic.Int32
	s.HandleFunc("/data", func(w http.ResponseWriter, _ *http.Request) {
		if dataRequests.Add(1) == 1 {
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	s.HandleFunc("www.shop.example/{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, article("", "/api", "/old", "/blocked")+"<script>fetch('/data')</script>")
	})
	s.HandleFunc("/blocked", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "86400")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	file := writeFile(t, "pagekiln.yaml", fmt.Sprintf(`
problems: {enabled: false, webhook: %[1]s/webhook}
hosts:
  - {id: 7, domain: [shop.example, www.shop.example], origin: %[1]s, url_rules: [{match: /api, action: bypass}, {match: /old, action: status_410}]}`, s.URL))
	got, err := audited(t.Context(), Options{URL: "shop.example", ConfigFile: file})
	testkit.Must(t, err)
	equal(t, "site", got.Site, "https://www.shop.example")
	equal(t, "problems, with none for the request that was throttled once", got.problems, []string{string(audit.NoTitle) + " /"})
	equal(t, "/api", got.pages["/api"].Type, report.TypeFile)
	equal(t, "left out", got.leftOut(), map[string]int{"rule": 1, "too-many-requests": 1})
	equal(t, "partial", got.Partial, "the site answered 429, and asked for a pause of 24h0m0s")
	equal(t, "posts to the webhook", len(s.requests("/webhook")), 0)
}
