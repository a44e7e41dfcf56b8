package fastpath

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/urlkey"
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
	if host.UseOriginName || host.AnyHost && x.host == "" {
		x.host, x.publicHost = host.Origin.Host, x.host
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
