package gateway

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/crawler/verify"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// identify finds the crawler that the request claims to come from, and the verdict
// as far as it is known. It never waits, and never answers.
func (x *Exchange) identify() bool {
	x.visitor = x.fill.Host.Classify(wire.Bytes(x.userAgent))
	if x.visitor.Crawler == nil && !x.signed || x.fromRenderer { // a render_ua may hold a crawler's name
		return false
	}
	if x.Config.Crawlers.Verify.Enabled {
		claim := x.claim()
		x.takeVerdict(x.gateway.options.Verifier.Judge(&claim, x.now))
	} else if x.visitor.Crawler != nil {
		x.event.Crawler, x.event.Verdict = x.visitor.Crawler, crawler.Unknown
	}
	return false
}

// confirm waits briefly for a pending verdict, since a render is at stake. The
// stages that depend on it are then gone through again, and may answer.
func (x *Exchange) confirm() (answered bool) {
	claim := x.claim()
	x.takeVerdict(x.gateway.options.Verifier.Await(&claim))
	x.pending, x.now = false, time.Now()
	x.resetClassification()
	return x.classify() || x.admit()
}

func (x *Exchange) claim() verify.Claim {
	c := verify.Claim{Crawler: x.visitor.Crawler, Addr: x.event.Client.Unmap().WithZone(""), Signed: x.signed}
	if x.event.Door == page.Service && !x.reported {
		c.Addr = netip.Addr{} // the caller is the site's own server
	}
	if x.signed {
		c.Header, c.Method, c.Scheme, c.Authority, c.Target = x.header, x.Method, wire.View(x.url.Scheme), x.sentHost, x.Target
		if x.event.Door == page.Service {
			c.Target = string(appendTarget(nil, x.url))
		}
	}
	return c
}

func (x *Exchange) takeVerdict(r verify.Result) {
	if r.Crawler == nil {
		return
	}
	if r.Verdict == crawler.Impostor {
		if x.mayBeProxy() {
			r.Verdict = crawler.Unknown
			x.warnOfProxy("a crawler cannot be verified, as its address seems to be a proxy's; set client_ip.headers and client_ip.trusted_proxies")
		} else if !x.trusted && x.header.Has("X-Forwarded-For") {
			x.warnOfProxy("an impostor came with X-Forwarded-For; if its address is your proxy's or CDN's, add that to client_ip.trusted_proxies")
		}
	}
	x.event.Crawler, x.event.Verdict, x.pending = r.Crawler, r.Verdict, r.Pending
}

// mayBeProxy reports whether the visitor's address may be that of a proxy which
// hides the real one. Every crawler behind it would otherwise count as an impostor.
func (x *Exchange) mayBeProxy() bool {
	addr, c := x.event.Client.Unmap(), &x.fill.Host.ClientIP
	if addr.IsPrivate() || addr.IsUnspecified() || addr.IsLinkLocalUnicast() || sharedSpace.Contains(addr) {
		return true
	}
	// Where proxies are known to report the visitor, a request with no such field has come directly.
	direct := len(c.Headers) > 0 && !x.reported && x.event.Door == page.Proxy && !slices.ContainsFunc(usualAddressFields, x.header.Has)
	return c.Trusts(addr) && !direct
}

// sharedSpace (RFC 6598) is private too, in cloud networks and tunnels.
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

// warnOfProxy logs at most once an hour, and takes no lock in between.
func (x *Exchange) warnOfProxy(message string) {
	warned, now := &x.gateway.proxyWarned, x.now.Unix()
	if last := warned.Load(); now-last >= 3600 && warned.CompareAndSwap(last, now) {
		x.gateway.options.Telemetry.Logger().Warn(message, "address", x.event.Client.String(), "host", x.event.Host)
	}
}

// isPage reports whether an answer with this header is a page rather than a file.
func isPage(h page.Header) bool {
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.EqualFold(mediaType, "text/html") || strings.EqualFold(mediaType, "text/markdown") || strings.EqualFold(mediaType, "application/xhtml+xml")
}
