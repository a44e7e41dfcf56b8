package audit

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const maxRedirects = 10 // Googlebot follows no more

// notFoundPath matches where an app sends the visitor of a page that does not exist.
var notFoundPath = regexp.MustCompile(`(?i)404|not.?found`)

// chain is the way that a redirect takes, as far as it is known.
type chain struct {
	urls []string // normalised, the page's own first
	end  Facts    // the last page, if it is known and no redirect
	loop []string // those of urls that lead to each other
}

// isRespelling reports whether a redirect only changes what normalising overlooks,
// such as the order of parameters. Its target is another request, with the same key.
func isRespelling(site Site, f Facts) bool {
	return !f.RedirectsToItself && site.Normalise(f.RedirectTo) == site.Normalise(f.URL)
}

func follow(f Facts, site Site) chain {
	c := chain{urls: []string{site.Normalise(f.URL)}}
	for f.isRedirect() {
		next := site.Normalise(f.RedirectTo)
		if next == "" || isRespelling(site, f) || len(c.urls) > maxRedirects+1 {
			return c
		}
		if i := slices.Index(c.urls, next); i >= 0 {
			c.loop = c.urls[i:]
			return c
		}
		c.urls = append(c.urls, next)
		f, _ = site.Page(next)
	}
	c.end = f
	return c
}

func redirectProblems(f Facts, site Site) []Problem {
	c := follow(f, site)
	last := c.urls[len(c.urls)-1]
	switch {
	case c.loop != nil:
		return []Problem{newProblem(RedirectLoop, loopCause(c.loop), strings.Join(c.urls, " → ")+" → "+c.loop[0])}
	case len(c.urls) > maxRedirects+1:
		return []Problem{newProblem(RedirectLoop, fmt.Sprintf("more than %d redirects in a row", maxRedirects), strings.Join(c.urls, " → "))}
	case isRespelling(site, f):
		return nil
	case site.InSitemap(f.URL):
		return []Problem{newProblem(RedirectInSitemap, difference(f.URL, f.RedirectTo), fmt.Sprintf("The sitemap lists this URL, which redirects to %s.", f.RedirectTo))}
	// A redirect that only tidies an address does so for any address, whether or not a page stands there.
	case c.end.isGone() && !c.end.SaysNotFound && difference(f.URL, last) == "" && !notFoundPath.MatchString(parseAddress(last).path):
		return []Problem{newProblem(BrokenLink, last, fmt.Sprintf("The page redirects to %s, which %s.", last, c.end.howGone()))}
	}
	return nil
}

func loopCause(loop []string) string {
	if len(loop) == 1 {
		return "the page redirects to itself"
	}
	if what := difference(loop[0], loop[1]); what != "" && len(loop) == 2 {
		return "two redirects disagree about " + what
	}
	first := parseAddress(slices.Min(loop))
	return "a loop through " + first.authority + withDigit.ReplaceAllString(first.path, "*")
}

// difference names what sets two addresses of one page apart, or returns "" if they are of two pages.
func difference(from, to string) string {
	a, b := parseAddress(from), parseAddress(to)
	switch {
	case a.target() == b.target() && a.host() == b.host():
		return "http or https"
	case a.target() == b.target():
		return "the host's name"
	case strings.TrimSuffix(a.path, "/") == strings.TrimSuffix(b.path, "/") && a.path != b.path:
		return "the slash at the end"
	case strings.EqualFold(a.path, b.path) && a.path != b.path:
		return "upper or lower case"
	}
	return ""
}
