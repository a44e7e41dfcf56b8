package fastpath

import (
	"bytes"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/wire"
)

func (x *exchange) routeService() bool {
	x.event.Door = page.Service
	if path, _, _ := strings.Cut(x.uri, "?"); path == "/health" || path == "/ready" {
		return x.routeNowhere()
	}
	if x.method != http.MethodGet && x.method != http.MethodHead {
		return x.say(http.StatusMethodNotAllowed, page.Header{{Name: "Allow", Value: "GET, HEAD"}}, "the service door takes GET and HEAD")
	}
	target, why := x.serviceURL()
	if why != "" {
		return x.refuse(http.StatusBadRequest, why)
	}
	u, err := urlkey.Split(target)
	if err != nil {
		return x.refuse(http.StatusBadRequest, "the URL is not valid: "+err.Error())
	}
	host := x.cfg.ServiceHost(u.Scheme, u.Authority)
	if host != nil && x.isRewritten(host, u) {
		u = x.undoRewrite(u)
	}
	if x.setURL(u) {
		return true
	}
	switch {
	case host == nil:
		return x.refuse(http.StatusUnauthorized, "the URL's host and port are not those of a configured domain")
	case host.RenderKey == "" || subtle.ConstantTimeCompare(raw(host.RenderKey), raw(x.renderKey)) != 1:
		return x.refuse(http.StatusUnauthorized, "the key is not the render_key of the URL's host")
	case wire.Lists(x.header, fill.LoopField.Name, fill.LoopField.Value):
		return x.refuse(http.StatusLoopDetected, "the site sent the gateway's own request back to it: send only crawlers to the service door")
	}
	x.enter(host)
	return false
}

// serviceURL finds the URL in /render?url=URL or in /URL.
func (x *exchange) serviceURL() (url []byte, why string) {
	path, query, _ := strings.Cut(x.uri, "?")
	if path != "/render" {
		if rest := x.uri[1:]; startsWithScheme(rest) || !strings.Contains(path, "%") {
			return raw(rest), ""
		}
		return x.unescape(x.uri[1:])
	}
	for query != "" {
		value, found := strings.CutPrefix(query, "url=")
		if !found {
			_, query, _ = strings.Cut(query, "&")
			continue
		}
		if startsWithScheme(value) {
			return raw(value), "" // nginx sends it unescaped, so its own & is no separator
		}
		if value, _, _ = strings.Cut(value, "&"); value != "" {
			return x.unescape(value)
		}
		break
	}
	return nil, "the url parameter is missing: call /render?url=URL"
}

// isRewritten reports whether u came in the /URL form with one layer of escapes
// too many. nginx's rewrite adds that, and turns the query's ? into %3F.
func (x *exchange) isRewritten(host *config.Host, u urlkey.URL) bool {
	switch {
	case !startsWithScheme(x.uri[1:]) || host.UnescapeURL == config.UnescapeNever:
		return false
	case host.UnescapeURL == config.UnescapeAlways:
		return true
	}
	const nginx = "nginx" // also Nginx_Rev_Proxy and the like
	caller := x.header.Get("X-Prerender-Int-Type")
	return len(caller) >= len(nginx) && strings.EqualFold(caller[:len(nginx)], nginx) &&
		(!u.HasQuery || strings.Contains(view(u.Path), "%3F"))
}

// undoRewrite returns u as the crawler sent it to nginx. A path that cannot be
// unescaped was never escaped, and stays.
func (x *exchange) undoRewrite(u urlkey.URL) urlkey.URL {
	target, why := x.unescape(view(u.Path))
	if why != "" {
		return u
	}
	path, query, hasQuery := bytes.Cut(target, []byte("?"))
	// A rewrite that does not end in ? repeats the query after the escaped one.
	if u.Path = path; hasQuery {
		u.Query, u.HasQuery = query, true
	}
	return u
}

func startsWithScheme(s string) bool {
	return len(s) >= 7 && strings.EqualFold(s[:7], "http://") || len(s) >= 8 && strings.EqualFold(s[:8], "https://")
}

// unescape undoes one layer of percent-escapes. A space, which no URL can hold,
// stays escaped, and a plus stays a plus.
func (x *exchange) unescape(s string) (url []byte, why string) {
	b := x.decoded[:0]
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
	x.decoded = b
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
