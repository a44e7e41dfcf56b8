package urlkey

import (
	"bytes"
	"net/url"
	"strings"
)

// AppendSpelling appends the path and query of u as they were written, less the
// parameters that drop names. Unlike a key it keeps the order of parameters and
// the case of escapes, which some sites insist on.
func AppendSpelling(dst []byte, u URL, drop Dropper) []byte {
	dst = appendPath(dst, u.Path, asWritten)
	pathEnd, separator, empty := len(dst), byte('?'), true
	for rest, more := u.Query, true; more; {
		var text []byte
		text, rest, more = bytes.Cut(rest, []byte("&"))
		if name, _, _ := bytes.Cut(text, []byte("=")); len(text) == 0 || !drop.Drops(name) {
			dst = appendEscaped(append(dst, separator), text, asWritten)
			separator, empty = '&', empty && len(text) == 0
		}
	}
	if empty {
		return dst[:pathEnd]
	}
	return dst
}

// HasOtherSpellings reports whether a key's parameters could stand in another
// order, or its escapes in another case.
func HasOtherSpellings(key string) bool {
	_, query, _ := strings.Cut(key, "?")
	return strings.Contains(query, "&") || strings.Contains(key, "%")
}

// Same reports whether two absolute URLs are valid and have one key.
func Same(a, b string, drop Dropper) bool {
	key := func(address string) []byte {
		u, err := Split([]byte(address))
		if err != nil {
			return nil
		}
		key, _, err := AppendBase(nil, u)
		if err != nil {
			return nil
		}
		key, _ = AppendQuery(key, u.Query, drop)
		return key
	}
	keyA := key(a)
	return keyA != nil && bytes.Equal(keyA, key(b))
}

// Join returns the http or https URL that a link on the page at base leads to,
// or "" if there is none. Like a browser, it takes a % that starts no escape.
func Join(base, link string) string {
	link, fragment, hasFragment := strings.Cut(strings.TrimSpace(link), "#")
	base, _, _ = strings.Cut(base, "#")
	// net/url refuses a bare % and rewrites escapes, so it is shown none of either.
	parse := func(s string) (*url.URL, error) {
		return url.Parse(strings.ReplaceAll(string(appendEscaped(nil, []byte(s), asWritten)), "%", "%25"))
	}
	from, err := parse(base)
	if err != nil {
		return ""
	}
	to, err := parse(link)
	if err != nil {
		return ""
	}
	if to = from.ResolveReference(to); DefaultPort([]byte(to.Scheme)) == 0 || to.Host == "" {
		return ""
	}
	joined := []byte(strings.ReplaceAll(to.String(), "%25", "%"))
	if hasFragment {
		joined = appendEscaped(append(joined, '#'), []byte(fragment), asWritten)
	}
	return string(joined)
}
