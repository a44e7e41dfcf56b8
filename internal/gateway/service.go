package gateway

import (
	"bytes"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// serviceParser finds the page's URL in a request to the service door. What it
// returns may be a view of its buffer, which lasts until it unescapes again.
type serviceParser struct{ decoded []byte }

// url finds the URL in /render?url=URL or in /URL.
func (p *serviceParser) url(target string) (url []byte, why string) {
	path, query, _ := strings.Cut(target, "?")
	if path != "/render" {
		if rest := target[1:]; startsWithScheme(rest) || !strings.Contains(path, "%") {
			return wire.Bytes(rest), ""
		}
		return p.unescape(target[1:])
	}
	for query != "" {
		value, found := strings.CutPrefix(query, "url=")
		if !found {
			_, query, _ = strings.Cut(query, "&")
			continue
		}
		if startsWithScheme(value) {
			return wire.Bytes(value), "" // nginx sends it unescaped, so its own & is no separator
		}
		if value, _, _ = strings.Cut(value, "&"); value != "" {
			return p.unescape(value)
		}
		break
	}
	return nil, "the url parameter is missing: call /render?url=URL"
}

// isRewritten reports whether u came in the /URL form with one layer of escapes
// too many. nginx's rewrite adds that, and turns the query's ? into %3F.
func isRewritten(r *Request, host *config.Host, u urlkey.URL) bool {
	switch {
	case !startsWithScheme(r.Target[1:]) || host.UnescapeURL == config.UnescapeNever:
		return false
	case host.UnescapeURL == config.UnescapeAlways:
		return true
	}
	const nginx = "nginx" // also Nginx_Rev_Proxy and the like
	caller := r.header.Get("X-Prerender-Int-Type")
	return len(caller) >= len(nginx) && strings.EqualFold(caller[:len(nginx)], nginx) &&
		(!u.HasQuery || strings.Contains(wire.View(u.Path), "%3F"))
}

// undoRewrite returns u as the crawler sent it to nginx. A path that cannot be
// unescaped was never escaped, and stays.
func (p *serviceParser) undoRewrite(u urlkey.URL) urlkey.URL {
	target, why := p.unescape(wire.View(u.Path))
	if why != "" {
		return u
	}
	path, query, hasQuery := bytes.Cut(target, []byte("?"))
	// A rewrite that does not end in ? repeats the query after the escaped one.
	u.Path = path
	if hasQuery {
		u.Query, u.HasQuery = query, true
	}
	return u
}

func startsWithScheme(s string) bool {
	return len(s) >= 7 && strings.EqualFold(s[:7], "http://") || len(s) >= 8 && strings.EqualFold(s[:8], "https://")
}

// unescape undoes one layer of percent-escapes. A space, which no URL can hold,
// stays escaped, and a plus stays a plus.
func (p *serviceParser) unescape(s string) (url []byte, why string) {
	b := p.decoded[:0]
	for i := 0; i < len(s); i++ {
		if s[i] != '%' || strings.HasPrefix(s[i:], "%20") {
			b = append(b, s[i])
			continue
		}
		if i+2 >= len(s) || hexValue(s[i+1]) < 0 || hexValue(s[i+2]) < 0 {
			return nil, "the URL is not valid: a % is not followed by two hex digits"
		}
		b = append(b, byte(hexValue(s[i+1])<<4|hexValue(s[i+2])))
		i += 2
	}
	p.decoded = b
	return b, ""
}

func hexValue(c byte) int {
	switch lower := c | 0x20; {
	case c >= '0' && c <= '9':
		return int(c - '0')
	case lower >= 'a' && lower <= 'f':
		return int(lower-'a') + 10
	}
	return -1
}
