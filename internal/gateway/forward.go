package gateway

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// forwarder makes the request that the origin gets.
type forwarder struct {
	*state
	responder Responder

	// Most hits need no forwarded header, so it is made at its first use.
	made   bool
	fields page.Header
	chain  []byte // the value of X-Forwarded-For

	filtered page.Header // see withoutIgnored; empty until it is made
	kept     []byte      // the value of its Cookie
}

func (w *forwarder) reset() { w.made, w.filtered = false, w.filtered[:0] }

// request completes the request for the ladder.
func (w *forwarder) request(stripe int) *fill.Request {
	r := &w.fill
	r.Config, r.URL, r.Stripe = w.Config, string(w.key), stripe
	scheme, authority, _ := strings.Cut(r.URL[:w.pathAt], "://")
	r.Plain = origin.Request{
		To:     fill.Endpoint(r.Host, scheme == "https", authority),
		Method: w.Method, Target: w.Target, Host: w.Host, Header: w.withoutIgnored(),
		Timeout: r.Rule.Bypass.Timeout, Visitor: w.responder,
	}
	if len(w.filtered) > 0 {
		r.AsSent = w.forwardedHeader()
	}
	if r.Want.Kind == page.KindRender {
		r.Passed, r.Want.Spelling = w.header.Only(r.Rule.Headers.SafeRequest...), string(w.spelling)
	}
	if w.conn.HTTP2 {
		capitalize(r.Plain.Header)
		capitalize(r.AsSent)
		capitalize(r.Passed)
	}
	path := r.URL[w.pathAt:w.queryAt]
	if r.Want.Door == page.Service {
		r.Plain.Host, r.Plain.Target = authority, path+w.serviceQuery()
		r.Plain.Visitor = withoutInterim{w.responder}
		return r
	}
	r.Plain.Upgrade = w.Upgrade
	if w.StatesLength || w.Length != 0 {
		r.Plain.Body, r.Plain.Length = w.responder.OpenBody(), w.Length
	}
	// The key's path differs from the one sent in the case of its escapes at most.
	sentPath, _, _ := strings.Cut(w.Target, "?")
	port, sameName := strings.CutPrefix(w.Host, authority)
	r.Respelled = !strings.EqualFold(path, sentPath) || !sameName || port != "" && port != ":80" && port != ":443"
	return r
}

// capitalize gives HTTP/2's names, which are in lower case, the spelling that
// browsers use in HTTP/1.1. Some applications look a header up by that alone.
func capitalize(h page.Header) {
	for i := range h {
		h[i].Name = http.CanonicalHeaderKey(h[i].Name)
	}
}

// serviceQuery returns the query for the site. A site sends a request with
// _escaped_fragment_ to its prerenderer, which would be us again.
func (w *forwarder) serviceQuery() string {
	if !w.url.HasQuery {
		return ""
	}
	params := slices.DeleteFunc(bytes.Split(w.url.Query, []byte("&")), func(p []byte) bool {
		return w.fill.Want.Kind == page.KindRender && bytes.HasPrefix(p, []byte("_escaped_fragment_"))
	})
	if len(params) == 0 {
		return ""
	}
	return "?" + string(bytes.Join(params, []byte("&")))
}

// withoutInterim keeps 1xx answers from the service door's callers.
type withoutInterim struct{ origin.Visitor }

func (withoutInterim) Interim(int, page.Header) {}

// judged returns the fields by which the caching rules judge the request: at the
// service door, only those that reach the site.
func (w *forwarder) judged() page.Header {
	if w.event.Door == page.Service && w.fill.Want.Kind != page.KindRender || w.ignoreReload {
		return w.forwardedHeader()
	}
	return w.header
}

// selecting returns the fields that a stored entry's Vary is compared with.
func (w *forwarder) selecting() page.Header {
	if w.fill.Want.Kind == page.KindRender {
		return w.header
	}
	return w.withoutIgnored()
}

// forwardedHeader returns the request's fields as the origin gets them.
func (w *forwarder) forwardedHeader() page.Header {
	if w.made {
		return w.fields
	}
	h := wire.AppendEndToEnd(w.fields[:0], w.header)
	if w.event.Door == page.Service {
		h = w.serviceFields(h)
	} else {
		h = w.proxyFields(h)
	}
	if w.ignoreReload {
		h = slices.DeleteFunc(h, func(f page.Field) bool { return f.Is("Cache-Control") || f.Is("Pragma") })
	}
	if w.fill.Host.Origin != nil {
		scheme := w.key[:bytes.IndexByte(w.key, ':')]
		h = append(h, page.Field{Name: "X-Forwarded-Proto", Value: wire.View(scheme)})
	}
	w.fields, w.made = h, true
	return h
}

func (w *forwarder) serviceFields(h page.Header) page.Header {
	rule := w.fill.Rule
	h = slices.DeleteFunc(h, func(f page.Field) bool {
		return f.In(neverForwarded) || !f.Is("Accept-Encoding") && !f.In(rule.Headers.SafeRequest)
	})
	if !h.Has("User-Agent") {
		agent := rule.Bypass.UserAgent
		if agent == "" {
			agent = w.userAgent
		}
		h = append(h, page.Field{Name: "User-Agent", Value: agent})
	}
	if w.fromRenderer {
		h = append(h, w.header.Only("X-Edge-Render", "X-Prerender")...)
	}
	return append(h, fill.LoopField)
}

// neverForwarded are set by the gateway itself, or are meant for it alone.
var neverForwarded = []string{"Host", "Expect", "X-Forwarded-For", "X-Forwarded-Proto", "X-Render-Key", "X-Prerender-Token"}

func (w *forwarder) proxyFields(h page.Header) page.Header {
	chain := w.chain[:0]
	named := w.fill.Host.ClientIP.Headers
	h = slices.DeleteFunc(h, func(f page.Field) bool {
		if w.trusted && f.Is("X-Forwarded-For") && f.Value != "" {
			chain = append(append(chain, f.Value...), ", "...)
		}
		return f.In(neverForwarded) || !w.trusted && (wire.IsForwarding(f.Name) || f.Dashed().In(policy.AddressFields) || f.Dashed().In(named))
	})
	if w.publicHost != "" && !h.Has("X-Forwarded-Host") {
		h = append(h, page.Field{Name: "X-Forwarded-Host", Value: w.publicHost})
	}
	w.countForward(h)
	h = appendVia(h, w.fill.Rule.Bypass.Via, w.conn.HTTP2)
	w.chain = w.conn.Remote.Addr().WithZone("").AppendTo(chain)
	return append(h, page.Field{Name: "X-Forwarded-For", Value: wire.View(w.chain)})
}
