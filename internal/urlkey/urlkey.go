// Package urlkey brings URLs into the one spelling under which they are stored.
// Its Append functions write to the caller's buffer, and allocate only when that
// is full or a host name is not ASCII. It imports nothing else of this module.
package urlkey

import (
	"bytes"
	"errors"
	"strconv"
)

// URL is an absolute URL in pieces, each a view of the input.
type URL struct {
	Scheme, Authority, Path, Query []byte
	HasQuery                       bool
}

var (
	errScheme   = errors.New("the URL must start with http:// or https://")
	errControl  = errors.New("the URL holds a space or a control character; percent-encode it")
	errUserinfo = errors.New("the URL must not hold a user name or password")
	errNoHost   = errors.New("the URL has no host")
	errPath     = errors.New("the path must start with /")
)

// Split cuts an absolute http or https URL into its pieces, and drops its fragment.
func Split(raw []byte) (URL, error) {
	var u URL
	scheme, rest, ok := bytes.Cut(raw, []byte("://"))
	if !ok || DefaultPort(scheme) == 0 {
		return u, errScheme
	}
	rest, _, _ = bytes.Cut(rest, []byte("#"))
	for _, c := range rest {
		if c <= ' ' || c == 0x7f {
			return u, errControl
		}
	}
	u.Scheme = scheme
	u.Authority, u.Query, u.HasQuery = bytes.Cut(rest, []byte("?"))
	if i := bytes.IndexByte(u.Authority, '/'); i >= 0 {
		u.Authority, u.Path = u.Authority[:i], u.Authority[i:]
	}
	switch {
	case len(u.Authority) == 0:
		return URL{}, errNoHost
	case bytes.IndexByte(u.Authority, '@') >= 0:
		return URL{}, errUserinfo
	}
	return u, nil
}

// DefaultPort returns 80 for http, 443 for https and 0 for any other scheme.
func DefaultPort(scheme []byte) int {
	switch {
	case len(scheme) == len("http") && bytes.EqualFold(scheme, []byte("http")):
		return 80
	case len(scheme) == len("https") && bytes.EqualFold(scheme, []byte("https")):
		return 443
	}
	return 0
}

// AppendBase appends the normalised scheme://host[:port]/path of u to dst, and
// returns the index in key at which the path starts.
func AppendBase(dst []byte, u URL) (key []byte, pathAt int, err error) {
	defaultPort := DefaultPort(u.Scheme)
	switch defaultPort {
	case 80:
		key = append(dst, "http://"...)
	case 443:
		key = append(dst, "https://"...)
	default:
		return dst, 0, errScheme
	}
	key, port, err := AppendHost(key, u.Authority)
	if err != nil {
		return dst, 0, err
	}
	if port != 0 && port != defaultPort {
		key = strconv.AppendInt(append(key, ':'), int64(port), 10)
	}
	if len(u.Path) > 0 && u.Path[0] != '/' {
		return dst, 0, errPath
	}
	return appendPath(key, u.Path, upperCase), len(key), nil
}

// appendPath resolves dot segments as RFC 3986, section 5.2.4, does.
func appendPath(dst, path []byte, escapes escapeCase) []byte {
	if len(path) == 0 {
		return append(dst, '/')
	}
	if !bytes.Contains(path, []byte("/.")) {
		return appendEscaped(dst, path, escapes)
	}
	root := len(dst)
	for rest, more := path[1:], true; more; {
		var segment []byte
		segment, rest, more = bytes.Cut(rest, []byte("/"))
		switch string(segment) {
		case "..":
			dst = dst[:root+max(bytes.LastIndexByte(dst[root:], '/'), 0)]
			fallthrough
		case ".":
			if !more {
				dst = append(dst, '/')
			}
		default:
			dst = appendEscaped(append(dst, '/'), segment, escapes)
		}
	}
	return dst
}

const upperHex = "0123456789ABCDEF"

// escapeCase says how the hex digits of an escape are written out.
type escapeCase bool

const (
	upperCase escapeCase = true
	asWritten escapeCase = false
)

// appendEscaped decodes no escape. It escapes what cannot stand in a request
// line, and the backslash, which browsers take for a slash.
func appendEscaped(dst, s []byte, escapes escapeCase) []byte {
	plainFrom := 0
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '%' && escapes == upperCase && i+2 < len(s) && isHex(s[i+1]) && isHex(s[i+2]):
			dst = append(append(dst, s[plainFrom:i]...), '%', upper(s[i+1]), upper(s[i+2]))
			i += 2
			plainFrom = i + 1
		case c <= ' ' || c >= 0x7f || c == '\\' || c == '#':
			dst = append(append(dst, s[plainFrom:i]...), '%', upperHex[c>>4], upperHex[c&15])
			plainFrom = i + 1
		}
	}
	return append(dst, s[plainFrom:]...)
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'A' <= upper(c) && upper(c) <= 'F' }

func upper(c byte) byte {
	if 'a' <= c && c <= 'z' {
		return c - ('a' - 'A')
	}
	return c
}
