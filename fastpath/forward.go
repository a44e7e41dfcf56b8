package fastpath

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// fillRequest completes the request for the stages behind the hot tier.
func (x *exchange) fillRequest() *fill.Request {
	r := &x.fill
	r.Config, r.URL, r.Stripe = x.cfg, string(x.key), x.stripe
	scheme, authority, _ := strings.Cut(r.URL[:x.pathAt], "://")
	r.Plain = origin.Request{
		To:     fill.Endpoint(r.Host, scheme == "https", authority),
		Method: x.method, Target: x.uri, Host: x.host, Header: x.forwardedHeader(),
		Timeout: r.Rule.Bypass.Timeout, Visitor: x,
	}
	if r.Want.Kind == page.KindRender {
		r.Passed, r.Want.Spelling = x.header.Only(r.Rule.Headers.SafeRequest...), string(x.spelling)
	}
	path := r.URL[x.pathAt:x.baseEnd]
	if r.Want.Door == page.Service {
		r.Plain.Host, r.Plain.Target = authority, path+x.serviceQuery()
		return r
	}
	r.Plain.Upgrade = x.upgrade
	if x.framed && x.length == 0 {
		x.body.Reset(x.in, 0)
		r.Plain.Body = &x.body
	}
	// The key's path differs from the one sent in the case of its escapes at most.
	sentPath, _, _ := strings.Cut(x.uri, "?")
	port, sameName := strings.CutPrefix(x.host, authority)
	r.Respelled = !strings.EqualFold(path, sentPath) || !sameName || port != "" && port != ":80" && port != ":443"
	return r
}

// serviceQuery returns the query for the site. A site sends a request with
// _escaped_fragment_ to its prerenderer, which would be us again.
func (x *exchange) serviceQuery() string {
	if !x.url.HasQuery {
		return ""
	}
	params := slices.DeleteFunc(bytes.Split(x.url.Query, []byte("&")), func(p []byte) bool {
		return x.fill.Want.Kind == page.KindRender && bytes.HasPrefix(p, []byte("_escaped_fragment_"))
	})
	if len(params) == 0 {
		return ""
	}
	return "?" + string(bytes.Join(params, []byte("&")))
}

// openBody lets the origin client read the request's body.
func (x *exchange) openBody() {
	if x.length == 0 || x.event.Door != page.Proxy {
		return
	}
	if x.expects && x.http11 {
		x.c.send([]byte("HTTP/1.1 100 Continue\r\n\r\n"), nil)
	}
	x.interrupted.Store(false)
	x.readingBody, x.c.idleSet = true, time.Time{}
	x.body.Reset(x.in, x.length)
	x.fill.Plain.Body, x.fill.Plain.Length = &x.body, x.length
}

// asked returns the fields by which the caching rules judge the request: at the
// service door, only those that reach the site.
func (x *exchange) asked() page.Header {
	if x.event.Door == page.Service && x.fill.Want.Kind != page.KindRender {
		return x.forwardedHeader()
	}
	return x.header
}

// selecting returns the fields that a stored entry's Vary is compared with.
func (x *exchange) selecting() page.Header {
	if x.fill.Want.Kind == page.KindRender {
		return x.header
	}
	return x.forwardedHeader()
}

// forwardedHeader returns the request's fields as the origin gets them.
func (x *exchange) forwardedHeader() page.Header {
	if x.forwardedSet {
		return x.forwarded
	}
	h := wire.AppendEndToEnd(x.forwarded[:0], x.header)
	if x.event.Door == page.Service {
		h = x.serviceFields(h)
	} else {
		h = x.proxyFields(h)
	}
	if x.fill.Host.Origin != nil {
		scheme := x.key[:bytes.IndexByte(x.key, ':')]
		h = append(h, page.Field{Name: "X-Forwarded-Proto", Value: view(scheme)})
	}
	x.forwarded, x.forwardedSet = h, true
	return h
}

func (x *exchange) serviceFields(h page.Header) page.Header {
	rule := x.fill.Rule
	h = slices.DeleteFunc(h, func(f page.Field) bool {
		return f.In(neverForwarded) || !f.Is("Accept-Encoding") && !f.In(rule.Headers.SafeRequest)
	})
	if !h.Has("User-Agent") {
		agent := rule.Bypass.UserAgent
		if agent == "" {
			agent = x.userAgent
		}
		h = append(h, page.Field{Name: "User-Agent", Value: agent})
	}
	if x.fromRenderer {
		h = append(h, x.header.Only("X-Edge-Render", "X-Prerender")...)
	}
	return append(h, fill.LoopField)
}

// neverForwarded are ours to set, or ours to know.
var neverForwarded = []string{"Host", "Expect", "X-Forwarded-For", "X-Forwarded-Proto", "X-Render-Key", "X-Prerender-Token"}

// addressFields tell an origin who the visitor is, beside the X-Forwarded family.
var addressFields = []string{"Forwarded", "X-Real-IP", "True-Client-IP", "X-Client-IP"}

func (x *exchange) proxyFields(h page.Header) page.Header {
	chain := x.chain[:0]
	named := x.fill.Host.ClientIP.Headers
	h = slices.DeleteFunc(h, func(f page.Field) bool {
		if x.trusted && f.Is("X-Forwarded-For") && f.Value != "" {
			chain = append(append(chain, f.Value...), ", "...)
		}
		return f.In(neverForwarded) || !x.trusted && (wire.IsForwarding(f.Name) || f.Dashed().In(addressFields) || f.Dashed().In(named))
	})
	if x.publicHost != "" && !h.Has("X-Forwarded-Host") {
		h = append(h, page.Field{Name: "X-Forwarded-Host", Value: x.publicHost})
	}
	x.chain = x.c.peer.WithZone("").AppendTo(chain)
	return append(h, page.Field{Name: "X-Forwarded-For", Value: view(x.chain)})
}
