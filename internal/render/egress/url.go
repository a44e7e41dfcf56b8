package egress

import (
	"net/url"
	"strings"
)

// ParseURL parses an absolute URL that has no fragment. Its RawPath is the path
// as written, even with a bare % or a character that net/url would refuse or escape.
func ParseURL(address string) (*url.URL, error) {
	scheme, rest, _ := strings.Cut(address, "://")
	rest, query, hasQuery := strings.Cut(rest, "?")
	authority, path, _ := strings.Cut(rest, "/")
	u, err := url.Parse(scheme + "://" + authority)
	if err != nil {
		return nil, err
	}
	u.RawPath, u.RawQuery, u.ForceQuery = "/"+path, query, hasQuery
	if u.Path, err = url.PathUnescape(u.RawPath); err != nil {
		u.Path = u.RawPath
	}
	return u, nil
}

// asWritten returns the text that ParseURL made u from.
func asWritten(u *url.URL) string {
	text := u.Scheme + "://" + u.Host + u.RawPath
	if u.ForceQuery {
		text += "?" + u.RawQuery
	}
	return text
}

// forWire returns a URL from ParseURL in the form whose path net/http sends as it is.
func forWire(u *url.URL) *url.URL {
	out := *u
	if !strings.HasPrefix(u.RawPath, "//") { // that would be read as a host, so it is left to net/http
		out.Opaque = u.RawPath
	}
	return &out
}
