package egress

import (
	"context"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// These bound the redirects that are followed in case they lead back, and the wait for each.
const (
	maxHops    = 8
	hopTimeout = 3 * time.Second
)

// Fetch asks the site for the page, with a browser's header. A redirect is
// the answer, unless it leads back to the page: at once or through other paths,
// with a new cookie or under another spelling. Relayed, that would be a loop.
func (s *Site) Fetch(ctx context.Context, browser http.Header) (*Document, error) {
	jar, _ := cookiejar.New(&cookiejar.Options{PublicSuffixList: publicsuffix.List}) // it cannot fail

	var answer *Document // the page's latest
	var cookies []string // set on the way, for the tab to have too
	asked := map[string]bool{}
	for u, hops := s.URL, 0; hops <= maxHops; hops++ {
		req := (&http.Request{Method: http.MethodGet, URL: u, Header: browser.Clone()}).WithContext(ctx)
		for _, c := range jar.Cookies(u) {
			req.AddCookie(c)
		}
		request := asWritten(u) + " " + req.Header.Get("Cookie")
		if asked[request] {
			break // a true loop
		}
		asked[request] = true
		isPage := hops == 0 || s.IsPage(asWritten(u))
		get := s.getHead
		if isPage {
			get = s.get
		}
		d, err := get(req)
		switch {
		case err != nil && isPage:
			return nil, err
		case err != nil:
			return answer, nil
		case isPage:
			answer = d
		}
		set := (&http.Response{Header: d.Header}).Cookies()
		next := s.nextHop(d, len(set) > 0 || len(cookies) > 0)
		if next == nil {
			break
		}
		jar.SetCookies(u, set)
		for _, c := range set {
			if c.Domain != "" || strings.EqualFold(u.Hostname(), s.URL.Hostname()) {
				cookies = append(cookies, withPath(c, u).String())
			}
		}
		u = next
	}
	if len(cookies) > 0 {
		answer.Header["Set-Cookie"] = slices.Concat(cookies, answer.Header["Set-Cookie"])
	}
	return answer, nil
}

// getHead asks for a URL on the way, whose body is of no use.
func (s *Site) getHead(req *http.Request) (*Document, error) {
	ctx, cancel := context.WithTimeout(req.Context(), hopTimeout)
	defer cancel()
	res, err := s.RoundTrip(req.WithContext(ctx))
	if err != nil {
		return nil, err
	}
	res.Body.Close()
	return &Document{URL: asWritten(req.URL), Status: res.StatusCode, Header: res.Header}, nil
}

// nextHop returns where a redirect leads if that may be a way back to the page, or else nil.
func (s *Site) nextHop(d *Document, cookiesSet bool) *url.URL {
	if !d.IsRedirect() {
		return nil
	}
	to, _, _ := strings.Cut(urlkey.Join(d.URL, d.Header.Get("Location")), "#")
	u, err := ParseURL(to)
	if to == "" || err != nil {
		return nil
	}
	permanent := s.IsPage(d.URL) && !cookiesSet && (d.Status == http.StatusMovedPermanently || d.Status == http.StatusPermanentRedirect)
	if s.IsPage(to) || !permanent && s.dependsOn(u) && !s.Rules.Blocks(to) {
		return u
	}
	return nil
}

// withPath gives a cookie the path that it has by default when it comes from u.
func withPath(c *http.Cookie, u *url.URL) *http.Cookie {
	if !strings.HasPrefix(c.Path, "/") {
		c.Path = u.RawPath[:max(strings.LastIndexByte(u.RawPath, '/'), 1)]
	}
	return c
}
