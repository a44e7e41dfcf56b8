package audit

import (
	"fmt"
	"iter"
	"net/http"
	"slices"
)

// Site is what is known of the other pages of a host. It takes absolute URLs, and normalises them itself.
type Site interface {
	// Page may leave out Links, Alternates and StructuredData. Facts.URL is the normalised one.
	Page(url string) (Facts, bool)
	// WithTitle yields pages as Page returns them. No other method is called while it runs.
	WithTitle(title string) iter.Seq[Facts]
	InSitemap(url string) bool
	// Normalise returns "" for a URL that is not of this host.
	Normalise(url string) string
}

// CheckAgainst returns the problems that need a look at other pages. Its result can
// change only if one of these does: the page, its place in the sitemaps, a page with
// its title, or a page in DependsOn.
func CheckAgainst(f Facts, site Site) []Problem {
	switch {
	case f.isRedirect():
		return redirectProblems(f, site)
	case f.SaysNotFound && !f.NoIndex: // reported as a soft 404
		return nil
	case f.isGone() && site.InSitemap(f.URL):
		return []Problem{newProblem(BrokenLink, "the sitemap", "The sitemap lists this page, which "+f.howGone()+".")}
	case f.isGone() || f.Status != http.StatusOK:
		return nil
	}
	var problems []Problem
	if f.NoIndex && site.InSitemap(f.URL) {
		problems = append(problems, newProblem(NoIndexInSitemap, "", "The sitemap lists this page, but it tells robots not to index it."))
	}
	return slices.Concat(canonicalTargetProblems(f, site), problems, brokenLinks(f, site), duplicateTitle(f, site))
}

// DependsOn returns the normalised URLs of the pages that CheckAgainst looks at:
// the page's links, its canonical URL, and its chain of redirects.
func DependsOn(f Facts, site Site) []string {
	var urls []string
	if f.isRedirect() {
		urls = follow(f, site).urls
	} else if f.Status == http.StatusOK && !f.SaysNotFound {
		urls = append(urls, canonicalIn(site, f))
		for _, link := range f.Links {
			urls = append(urls, site.Normalise(link))
		}
	}
	self := site.Normalise(f.URL)
	slices.Sort(urls)
	return slices.DeleteFunc(slices.Compact(urls), func(url string) bool { return url == "" || url == self })
}

// brokenLinks reports only targets that are known not to exist. One that fails or
// loops has that problem itself, and one that asks for a login is not broken.
func brokenLinks(f Facts, site Site) (problems []Problem) {
	for _, link := range f.Links {
		url := site.Normalise(link)
		if url == "" || parseAddress(url).isOfCDN() {
			continue
		}
		target, known := site.Page(url)
		if known && target.isGone() {
			problems = addProblem(problems, newProblem(BrokenLink, url, fmt.Sprintf("The page links to %s, which %s.", link, target.howGone())))
		}
	}
	return problems
}

func (f Facts) howGone() string {
	if f.SaysNotFound {
		return "says that it was not found"
	}
	return fmt.Sprint("answers ", f.Status)
}
