package policy

import (
	"cmp"
	"iter"
	"path"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// Cookies sums up the cookies of a request.
type Cookies struct {
	// Name is that of the first bypass cookie, or else of the first that is not
	// ignored. It is "" where all are ignored.
	Name       string
	Bypass     bool
	HasIgnored bool
}

// SortCookies holds a request's cookies against the two lists.
func SortCookies(lists *config.Cookies, request page.Header) (c Cookies) {
	for pair := range cookiePairs(request) {
		switch name := cookieName(pair); lists.Kind(wire.Bytes(name)) {
		case config.CookieBypass:
			return Cookies{Name: name, Bypass: true}
		case config.CookieIgnored:
			c.HasIgnored = true
		case config.CookieOther:
			c.Name = cmp.Or(c.Name, name)
		}
	}
	return c
}

// AppendKeptCookies appends the value of a Cookie field that has all of a
// request's cookies but the ignored ones.
func AppendKeptCookies(dst []byte, lists *config.Cookies, request page.Header) []byte {
	separator := ""
	for pair := range cookiePairs(request) {
		if lists.Kind(wire.Bytes(cookieName(pair))) != config.CookieIgnored {
			dst, separator = append(append(dst, separator...), pair...), "; "
		}
	}
	return dst
}

// cookiePairs yields each name=value of a request.
func cookiePairs(request page.Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, f := range request {
			for rest := f.Value; rest != "" && f.Is("Cookie"); {
				var pair string
				pair, rest, _ = strings.Cut(rest, ";")
				if pair = wire.Trim(pair); pair != "" && !yield(pair) {
					return
				}
			}
		}
	}
}

// cookieName never returns a part of the value, since names are shown.
func cookieName(pair string) string {
	if name, _, found := strings.Cut(pair, "="); found && wire.Trim(name) != "" {
		return wire.Trim(name)
	}
	return "(unnamed)"
}

// cookiesSet yields the name of each cookie that an answer sets.
func cookiesSet(answer page.Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, f := range answer {
			if !f.Is("Set-Cookie") && !f.Is("Set-Cookie2") {
				continue
			}
			if pair, _, _ := strings.Cut(f.Value, ";"); !yield(cookieName(pair)) {
				return
			}
		}
	}
}

// SetsCookie names the first cookie that keeps an answer from being stored, or
// returns "". Users ignore a form's token, so that it costs no hits on other pages.
// The page that sets it still holds that token, and is for one visitor only.
func SetsCookie(lists *config.Cookies, answer page.Header) string {
	for name := range cookiesSet(answer) {
		if lists.Kind(wire.Bytes(name)) != config.CookieIgnored || looksLikeCredential(name) {
			return name
		}
	}
	return ""
}

// ReplacesToken reports whether an answer sets a token that the visitor has
// already, but that was removed from the request as an ignored cookie.
func ReplacesToken(lists *config.Cookies, asSent, answer page.Header) bool {
	for name := range cookiesSet(answer) {
		if lists.Kind(wire.Bytes(name)) != config.CookieIgnored || !looksLikeCredential(name) {
			continue
		}
		for pair := range cookiePairs(asSent) {
			if cookieName(pair) == name {
				return true
			}
		}
	}
	return false
}

var staticExtensions = []string{
	".css", ".js", ".mjs", ".wasm", ".woff", ".woff2", ".ttf", ".otf",
	".png", ".jpg", ".jpeg", ".gif", ".webp", ".avif", ".svg", ".ico", ".mp4", ".webm", ".mp3",
}

var staticTypes = []string{"text/css", "text/javascript", "application/javascript", "application/x-javascript", "application/wasm", "font/", "image/", "video/", "audio/"}

// IsStatic reports whether e is a file that a visitor with a bypass cookie may
// have too. Its name and its type must both say so, and it must have a lifetime
// or a date, which a script or an image that is made for each visitor has not.
func IsStatic(e *page.Entry) bool {
	url, _, _ := strings.Cut(e.URL, "?")
	contentType := e.Header.Get("Content-Type")
	if !slices.Contains(staticExtensions, path.Ext(url)) || !hasAnyPrefix(contentType, staticTypes) {
		return false
	}
	d := responseDirectives(e.Header)
	return e.Header.Has("Last-Modified") || d.maxAge.d > 0 || d.sMaxAge.d > 0
}

// hasAnyPrefix ignores case.
func hasAnyPrefix(s string, prefixes []string) bool {
	for _, prefix := range prefixes {
		if len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix) {
			return true
		}
	}
	return false
}

// credentials gives the reason if a request says who sends it.
func credentials(request page.Header) page.Reason {
	switch {
	case request.Has("Authorization"):
		return page.ReasonAuthorization
	case hasCookie(request):
		return page.ReasonCookie
	}
	return ""
}

func hasCookie(request page.Header) bool {
	return slices.ContainsFunc(request, func(f page.Field) bool { return f.Is("Cookie") && f.Value != "" })
}

// Anonymous reports whether a request carries neither cookies nor Authorization.
func Anonymous(request page.Header) bool { return credentials(request) == "" }

// MayIdentify reports whether a request has cookies, or any field that looks like a credential.
func MayIdentify(request page.Header) bool {
	return !Anonymous(request) || slices.ContainsFunc(request, func(f page.Field) bool { return looksLikeCredential(f.Name) })
}

// IsLoggedIn reports whether a request seems to ask for its visitor's own page.
func IsLoggedIn(lists *config.Cookies, request page.Header) bool {
	for pair := range cookiePairs(request) {
		name := cookieName(pair)
		if kind := lists.Kind(wire.Bytes(name)); kind == config.CookieBypass || kind == config.CookieOther && looksLikeCredential(name) {
			return true
		}
	}
	return request.Has("Authorization") || request.Has("X-API-Key")
}

// looksLikeCredential judges the name of a field or a cookie.
func looksLikeCredential(name string) bool {
	return !strings.EqualFold(name, "Sec-Fetch-User") &&
		containsAny(name, "auth", "token", "api-key", "apikey", "session", "secret", "jwt", "-user", "tenant", "csrf", "xsrf", "forgery", "form_key")
}

// containsAny ignores the case of s. The parts are in lower case.
func containsAny(s string, parts ...string) bool {
	s = strings.ToLower(s)
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(s, part) })
}
