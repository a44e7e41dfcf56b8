package fastpath

import (
	"crypto/subtle"
	"fmt"
	"net/http"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// guard refuses what no door should see.
func (x *exchange) guard() bool {
	c := x.c
	if !c.served {
		// By now the dialler, if it is us, has noted the connection.
		c.served, c.looped = true, x.srv.o.Filler.Origins.Dialed(c.sock.Remote(), c.sock.Local())
	}
	switch {
	case c.surplus:
		x.last = true
		return x.refuse(http.StatusServiceUnavailable,
			fmt.Sprintf("the gateway has more connections than server.concurrency (%d)", x.srv.settings.Concurrency))
	case c.looped:
		return x.refuse(http.StatusLoopDetected, "the gateway is its own origin: set the host's origin to the site's server")
	case x.method == http.MethodConnect:
		return x.refuse(http.StatusNotImplemented, "this is not a forward proxy")
	}
	return false
}

// route finds the door and the host, and starts the key with the URL's base.
func (x *exchange) route() bool {
	if x.hasKey {
		return x.routeService()
	}
	u := urlkey.URL{Authority: raw(x.host)}
	if x.uri[0] != '/' && x.uri != "*" {
		// An absolute target outranks the Host header (RFC 9112, section 3.2.2).
		var err error
		if u, err = urlkey.Split(raw(x.uri)); err != nil {
			return x.refuse(http.StatusBadRequest, "the request's target is not valid: "+err.Error())
		}
		x.host = view(u.Authority)
		x.target = appendTarget(x.target[:0], u)
		x.uri = view(x.target)
	}
	host := x.cfg.ProxyHost(u.Authority)
	if host == nil {
		return x.routeNowhere()
	}
	if strings.IndexByte(x.uri, '#') >= 0 {
		return x.refuse(http.StatusBadRequest, "the request's target holds a fragment")
	}
	path, query, hasQuery := strings.Cut(x.uri, "?")
	if path == "*" {
		path = "/"
	}
	if host.AnyHost {
		x.host = host.Origin.Host
	}
	x.enter(host)
	return x.setURL(urlkey.URL{Scheme: raw(x.scheme()), Authority: raw(x.host), Path: raw(path), Query: raw(query), HasQuery: hasQuery})
}

func appendTarget(dst []byte, u urlkey.URL) []byte {
	if len(u.Path) == 0 {
		dst = append(dst, '/')
	}
	return fill.AppendQueryAsSent(append(dst, u.Path...), u)
}

func (x *exchange) enter(host *config.Host) {
	x.fill.Host, x.event.Host = host, host.ID
	if x.trusted = host.ClientIP.Trusts(x.c.peer); x.trusted {
		x.event.Client = x.visitorAddress(&host.ClientIP)
	}
}

func (x *exchange) setURL(u urlkey.URL) (answered bool) {
	key, pathAt, err := urlkey.AppendBase(x.key[:0], u)
	if err != nil {
		return x.refuse(http.StatusBadRequest, "the URL is not valid: "+err.Error())
	}
	x.key, x.url, x.pathAt, x.baseEnd = key, u, pathAt, len(key)
	return false
}

// routeNowhere answers a request that has no key and is for no proxied host.
func (x *exchange) routeNowhere() bool {
	path, _, _ := strings.Cut(x.uri, "?")
	switch {
	case path == "/health":
		return x.say(http.StatusOK, nil, "ok")
	case path == "/ready":
		if err := x.srv.o.Ready(); err != nil {
			return x.refuse(http.StatusServiceUnavailable, "not ready: "+err.Error())
		}
		return x.say(http.StatusOK, nil, "ready")
	case path == "/render" || strings.HasPrefix(path, "/http:") || strings.HasPrefix(path, "/https:"):
		x.event.Door = page.Service
		return x.refuse(http.StatusUnauthorized, "the key is missing: send the host's render_key in X-Render-Key or X-Prerender-Token")
	}
	return x.refuse(http.StatusNotFound, "no host with an origin is configured for this Host header")
}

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
	if x.setURL(u) {
		return true
	}
	host := x.cfg.ServiceHost(u.Scheme, u.Authority)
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
