package changes

import (
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// maxURL is the longest URL that search engines take in a sitemap.
const maxURL = 2048

// notice is a URL that waits to be submitted.
type notice struct {
	url    string
	page   pageID
	queued int64 // Unix nanoseconds
	// mayBeOld is set for a page's first render. It is not submitted if the site had it before IndexNow was turned on.
	mayBeOld bool
}

// noticeOf returns nil if there is nothing to submit.
func (t *Tracker) noticeOf(r Render, id pageID, what change) *notice {
	host := t.options.Config().HostByID(r.Host)
	if what == unchanged || !hasIndexNow(host) {
		return nil
	}
	url := r.Address
	if what != went {
		url = urlToIndex(r, host, what)
	}
	if url == "" || len(url) > maxURL {
		return nil
	}
	return &notice{url: url, page: id, queued: r.Time.UnixNano(), mayBeOld: what == firstSeen}
}

// urlToIndex returns the page's URL as the site writes it, or "" if no search engine would
// keep the page. Anyone can ask for /?junk or /junk, and many apps answer both with 200.
func urlToIndex(r Render, host *config.Host, what change) string {
	facts, problems := audit.Check(r.Rendered)
	if what == firstSeen && slices.ContainsFunc(problems, func(p audit.Problem) bool { return p.Kind == audit.Soft404 }) {
		return ""
	}
	if facts.Canonical == "" {
		return r.Address
	}
	// Its scheme is taken as it is: behind a balancer the gateway may take an https site for an http one.
	u, err := urlkey.Split([]byte(facts.Canonical))
	own := strings.ToLower(string(u.Scheme)) + "://" + withoutScheme(r.URL)
	if err != nil || !urlkey.Same(facts.Canonical, own, &host.TrackingParams) {
		return ""
	}
	return string(urlkey.AppendSpelling([]byte(siteOf(own)), u, &host.TrackingParams))
}

func withoutScheme(url string) string {
	_, rest, _ := strings.Cut(url, "://")
	return rest
}

// siteOf returns the scheme://authority of a URL that has a path.
func siteOf(url string) string {
	rest := withoutScheme(url)
	if end := strings.IndexByte(rest, '/'); end >= 0 {
		return url[:len(url)-len(rest)+end]
	}
	return url
}
