package audit

import (
	"cmp"
	"strings"

	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// takeURLs makes those of the tags absolute.
func (d *document) takeURLs() {
	d.base = cmp.Or(resolve(d.URL, d.tags.base), d.URL)
	if len(d.tags.canonicals) > 0 {
		d.Canonical = resolve(d.base, d.tags.canonicals[0])
	}
	for _, a := range d.tags.alternates {
		if url := resolve(d.base, a.URL); url != "" {
			d.Alternates = append(d.Alternates, Alternate{a.Language, url})
		}
	}
	seen, base := make(map[string]bool, len(d.tags.links)), parseAddress(d.base)
	root := base.scheme + "://" + base.authority
	for _, href := range d.tags.links {
		href = cmp.Or(pathAfter(root, href), href)
		url := root + href
		if !isPlainPath(href) || len(url) > maxURL { // most are, and need not be parsed
			url = resolve(d.base, href)
		}
		if url != "" && !seen[url] {
			seen[url] = true
			d.Links = append(d.Links, url)
		}
	}
}

// pathAfter returns the rest of a URL that starts with root and goes on with a plain path, or "".
func pathAfter(root, url string) string {
	rest, found := strings.CutPrefix(url, root)
	if !found || !isPlainPath(rest) {
		return ""
	}
	return rest
}

// isPlainPath reports whether a link starts at the site's root, and has nothing to escape or to resolve.
func isPlainPath(link string) bool {
	return strings.HasPrefix(link, "/") && !strings.HasPrefix(link, "//") && !strings.Contains(link, "/.") &&
		strings.Trim(link, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/-_.?=&") == ""
}

// lineBreaks are dropped from a URL by browsers.
var lineBreaks = strings.NewReplacer("\n", "", "\r", "", "\t", "")

// resolve returns the http or https URL that a link leads to, without its fragment, or "".
func resolve(base, link string) string {
	link, _, _ = strings.Cut(link, "#")
	url := urlkey.Join(base, lineBreaks.Replace(link))
	if len(url) > maxURL {
		return ""
	}
	return url
}
