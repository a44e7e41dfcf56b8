package gateway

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
func (x *Exchange) guard() bool {
	c := x.conn
	// The origin client notes a connection only after it is open. By the time
	// that a request arrives on it, that is sure to have happened.
	c.checkLoop.Do(func() { c.looped = x.filler.Origins.Dialed(c.Remote, c.Local) })
	switch {
	case c.Surplus:
		return x.reply.refuse(http.StatusServiceUnavailable,
			fmt.Sprintf("the gateway has more connections than server.concurrency (%d)", x.gateway.settings.Concurrency))
	case c.looped:
		return x.reply.refuse(http.StatusLoopDetected, "the gateway is its own origin: set the host's origin to the site's server")
	case x.Method == http.MethodConnect:
		return x.reply.refuse(http.StatusNotImplemented, "this is not a forward proxy")
	}
	return false
}

// route finds the door and the host, and starts the key with the URL's base.
func (x *Exchange) route() bool {
	if x.hasKey {
		return x.routeService()
	}
	u := urlkey.URL{Authority: wire.Bytes(x.Host)}
	if x.Target[0] != '/' && x.Target != "*" {
		// An absolute target outranks the Host header (RFC 9112, section 3.2.2).
		var err error
		if u, err = urlkey.Split(wire.Bytes(x.Target)); err != nil {
			return x.reply.refuse(http.StatusBadRequest, "the request's target is not valid: "+err.Error())
		}
		x.Host = wire.View(u.Authority)
		x.absolute = appendTarget(x.absolute[:0], u)
		x.Target = wire.View(x.absolute)
	}
	host := x.Config.ProxyHost(u.Authority)
	if host == nil {
		return x.purge() || x.answerWithoutHost() // many plugins name the cache itself in Host
	}
	if strings.IndexByte(x.Target, '#') >= 0 {
		return x.reply.refuse(http.StatusBadRequest, "the request's target holds a fragment")
	}
	path, query, hasQuery := strings.Cut(x.Target, "?")
	if path == "*" {
		path = "/"
	}
	if host.UseOriginName || host.AnyHost && x.Host == "" {
		x.Host, x.publicHost = host.Origin.Host, x.Host
	}
	x.setHost(host)
	x.sentHost = wire.View(u.Authority)
	return x.setURL(urlkey.URL{
		Scheme: wire.Bytes(publicScheme(x.header, x.trusted, x.conn.TLS)), Authority: wire.Bytes(x.Host),
		Path: wire.Bytes(path), Query: wire.Bytes(query), HasQuery: hasQuery,
	})
}

// routeService is route for a request that brings a render key.
func (x *Exchange) routeService() bool {
	x.event.Door = page.Service
	if path, _, _ := strings.Cut(x.Target, "?"); path == "/health" || path == "/ready" {
		return x.answerWithoutHost()
	}
	if x.Method != http.MethodGet && x.Method != http.MethodHead {
		return x.reply.text(http.StatusMethodNotAllowed, page.Header{{Name: "Allow", Value: "GET, HEAD"}}, "the service door takes GET and HEAD")
	}
	target, why := x.service.url(x.Target)
	if why != "" {
		return x.reply.refuse(http.StatusBadRequest, why)
	}
	u, err := urlkey.Split(target)
	if err != nil {
		return x.reply.refuse(http.StatusBadRequest, "the URL is not valid: "+err.Error())
	}
	host := x.Config.ServiceHost(u.Scheme, u.Authority)
	if host != nil && isRewritten(&x.Request, host, u) {
		u = x.service.undoRewrite(u)
	}
	if x.setURL(u) {
		return true
	}
	switch {
	case host == nil:
		return x.reply.refuse(http.StatusUnauthorized, "the URL's host and port are not those of a configured domain")
	case host.RenderKey == "" || subtle.ConstantTimeCompare(wire.Bytes(host.RenderKey), wire.Bytes(x.renderKey)) != 1:
		return x.reply.refuse(http.StatusUnauthorized, "the key is not the render_key of the URL's host")
	case wire.Lists(x.header, fill.LoopField.Name, fill.LoopField.Value):
		return x.reply.refuse(http.StatusLoopDetected, "the site sent the gateway's own request back to it: send only crawlers to the service door")
	}
	x.setHost(host)
	x.sentHost = wire.View(u.Authority)
	return false
}

func appendTarget(dst []byte, u urlkey.URL) []byte {
	if len(u.Path) == 0 {
		dst = append(dst, '/')
	}
	return fill.AppendQueryAsSent(append(dst, u.Path...), u)
}

func (x *Exchange) setHost(host *config.Host) {
	x.fill.Host, x.event.Host = host, host.ID
	peer := x.conn.Remote.Addr()
	if x.trusted = host.ClientIP.Trusts(peer); x.trusted {
		if visitor := visitorAddress(x.header, &host.ClientIP); visitor.IsValid() {
			x.event.Client, x.reported = visitor, true
		}
	}
}

// setURL starts the key, or refuses a URL that is not valid.
func (x *Exchange) setURL(u urlkey.URL) (answered bool) {
	key, pathAt, err := urlkey.AppendBase(x.key[:0], u)
	if err != nil {
		return x.reply.refuse(http.StatusBadRequest, "the URL is not valid: "+err.Error())
	}
	x.key, x.url, x.pathAt, x.queryAt = key, u, pathAt, len(key)
	return false
}

// answerWithoutHost answers a request that has no key and is for no proxied host.
func (x *Exchange) answerWithoutHost() bool {
	path, _, _ := strings.Cut(x.Target, "?")
	switch {
	case path == "/health":
		return x.reply.text(http.StatusOK, nil, "ok")
	case path == "/ready":
		if err := x.gateway.options.Ready(); err != nil {
			return x.reply.refuse(http.StatusServiceUnavailable, "not ready: "+err.Error())
		}
		return x.reply.text(http.StatusOK, nil, "ready")
	case path == "/render" || strings.HasPrefix(path, "/http:") || strings.HasPrefix(path, "/https:"):
		x.event.Door = page.Service
		return x.reply.refuse(http.StatusUnauthorized, "the key is missing: send the host's render_key in X-Render-Key or X-Prerender-Token")
	}
	status := http.StatusNotFound
	// A browser reuses an HTTP/2 connection for every name that its certificate covers, though a
	// balancer may pass that name to another server. 421 has it connect anew (RFC 9113, section 9.1.1).
	if c := x.conn; c.HTTP2 && c.ServerName != "" && !strings.EqualFold(nameOf(wire.Bytes(x.Host)), c.ServerName) {
		status = http.StatusMisdirectedRequest
	}
	return x.reply.refuse(status, "no host with an origin is configured for this Host header")
}
