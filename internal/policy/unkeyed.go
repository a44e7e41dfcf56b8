package policy

import (
	"bytes"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// overrideFields are fields by which frameworks let a request change its own URL,
// host, scheme or method.
var overrideFields = []string{
	"X-Original-URL", "X-Original-URI", "X-Rewrite-URL", "X-Original-Host", "X-Host", "X-HTTP-Host-Override",
	"X-HTTP-Method", "X-HTTP-Method-Override", "X-Method-Override", "X-URL-Scheme", "Front-End-HTTPS",
	"X-Middleware-Prefetch", "X-Middleware-Subrequest", "X-Invoke-Status", "X-Nextjs-Data",
}

// uncheckedFields are not searched for in an answer: their values turn up in pages
// by chance, or they are keyed.
var uncheckedFields = []string{
	"Accept", "Accept-Encoding", "Cache-Control", "Pragma", "Content-Type", "X-Forwarded-Proto",
	"If-None-Match", "If-Modified-Since", "CDN-Loop", "Sec-Fetch-Dest", "Sec-Fetch-Mode", "Sec-Fetch-Site", "Priority",
}

// minEchoLength is the length from which a field's value in a page is no accident.
const minEchoLength = 6

// maxEchoSearches bounds the fields and parameters that one body is searched for. A
// request with thousands could otherwise keep a core busy for minutes.
const maxEchoSearches = 128

// Unkeyed gives the reason if something in the request that e is not keyed on
// may have shaped the answer: one of the overrideFields, a credential, or a field
// whose value comes back in it. query is the query as the origin got it.
func Unkeyed(s *config.Settings, x *Exchange, query string, e *page.Entry, body []byte) page.Reason {
	if len(x.Request) > maxEchoSearches {
		return page.ReasonUnkeyed
	}
	for _, f := range x.Request {
		switch {
		case e.Vary.Has(f.Name) || f.In(uncheckedFields):
		case f.Dashed().In(overrideFields), e.Kind != page.KindHTTP && looksLikeCredential(f.Dashed().Name):
			return page.ReasonUnkeyed
		case f.Is("Forwarded") && namesAnotherHost(f.Value, x.URL):
			return page.ReasonUnkeyed
		case f.Is("Cookie") || f.Is("Authorization"):
			// Each mode has its own rule for these.
		case len(f.Value) >= minEchoLength && !strings.Contains(x.URL, f.Value) && !isLoopback(f.Value) && echoes(e, body, f.Value):
			return page.ReasonUnkeyed
		}
	}
	if e.Kind != page.KindTTL {
		return "" // the other modes key the query as sent
	}
	dropped := 0
	for param := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(param, "=")
		if !s.TrackingParams.Drops([]byte(name)) {
			continue
		}
		dropped++
		if word := longestWord(value); dropped > maxEchoSearches || echoes(e, body, param) || len(word) >= 4 && echoes(e, body, word) {
			return page.ReasonTracking
		}
	}
	return ""
}

func namesAnotherHost(forwarded, url string) bool {
	for element := range strings.SplitSeq(forwarded, ",") {
		if host := wire.ForwardedParameter(element, "host"); host != "" && !strings.HasPrefix(url[strings.IndexByte(url, ':'):], "://"+host+"/") {
			return true
		}
	}
	return false
}

// MayIdentify reports whether a request has cookies, or any field that looks like a credential.
func MayIdentify(request page.Header) bool {
	return !Anonymous(request) || slices.ContainsFunc(request, func(f page.Field) bool { return looksLikeCredential(f.Name) })
}

// looksLikeCredential reports whether a field's name suggests a credential.
func looksLikeCredential(name string) bool {
	name = strings.ToLower(name)
	for _, part := range []string{"auth", "token", "api-key", "apikey", "session", "secret", "jwt", "-user", "tenant"} {
		if strings.Contains(name, part) && name != "sec-fetch-user" {
			return true
		}
	}
	return false
}

func isLoopback(value string) bool {
	addr, err := netip.ParseAddr(value)
	return err == nil && addr.IsLoopback()
}

func echoes(e *page.Entry, body []byte, text string) bool {
	for _, f := range e.Header {
		if strings.Contains(f.Value, text) {
			return true
		}
	}
	return bytes.Contains(body, []byte(text))
}

// longestWord returns the longest run of letters and digits in a parameter's
// value: the part that comes back the same however the page escapes it.
func longestWord(value string) string {
	if plain, err := url.QueryUnescape(value); err == nil {
		value = plain
	}
	longest := ""
	for word := range strings.FieldsFuncSeq(value, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		if len(word) > len(longest) {
			longest = word
		}
	}
	return longest
}
