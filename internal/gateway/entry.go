package gateway

import (
	"net/http"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// entry answers with a whole response, or as much of it as the request's
// conditions ask for. The body is pinned, or else plain.
func (r *replier) entry(e *page.Entry, pinned *store.Body, plain []byte, cookies page.Header) {
	encoding, body := page.Identity, inMemory(plain)
	if pinned != nil {
		encoding, body = pinned.Encoding, Content{pinned.Bytes, pinned.FD, pinned.Offset}
	}
	span := policy.Span{Status: e.Status, Length: int64(len(body.Bytes))}
	if r.conditional {
		span = narrow(&r.Request, e, span)
	}
	if e.Report.Degraded != "" && r.event.Reason == "" {
		r.event.Reason = page.Degraded(e.Report.Degraded)
	}

	// No shared cache on the way to the crawler may give a snapshot to a person.
	private := e.Kind == page.KindRender && (r.event.Door == page.Proxy || r.fill.Rule.Render.PrivateSnapshots)
	asStored := span.Status == e.Status && len(cookies) == 0 && (!private || !slices.ContainsFunc(e.Header, invitesCaching))
	h := &r.head
	h.start(span.Status)
	if asStored && pinned != nil && r.TakesPrepared {
		h.Prepared = pinned.Head
	} else {
		describe(h, e, encoding, span, private)
		h.Fields = append(h.Fields, cookies...)
	}
	if private {
		h.add("Cache-Control", "private, no-cache")
		h.vary(e.Header, "User-Agent")
	}
	if e.Markdown {
		r.describeMarkdown(e)
	} else if e.Kind != page.KindRender || r.fill.Rule.Markdown.MDURLs { // a snapshot is stored with Vary: Accept
		r.pointToMarkdown(e.Status, e.Header)
	}
	r.addOutcome(e)

	if !r.sendsBody(span.Status) {
		span.Length = 0
	}
	body.Bytes, body.Offset = body.Bytes[span.Start:span.Start+span.Length], body.Offset+span.Start
	r.event.Bytes, r.event.IsPage = span.Length, r.event.Crawler != nil && isPage(e.Header)
	r.responder.Send(r.finishHead(e.Kind == page.KindHTTP), body)
}

// narrow applies the request's conditions and Range, in the order of RFC 9110,
// section 13.2.2.
func narrow(r *Request, e *page.Entry, whole policy.Span) policy.Span {
	if policy.NotModified(r.header, e.Status, e.ETag, e.Header) {
		return policy.Span{Status: http.StatusNotModified}
	}
	if r.Method == http.MethodGet {
		if part := policy.Range(r.header, e); part.Status != http.StatusOK {
			return part
		}
	}
	return whole
}

var cachingFields = []string{"Surrogate-Control", "Edge-Control", "X-Accel-Expires", "Expires"}

// invitesCaching also knows each CDN's own Cache-Control, such as Netlify-CDN-Cache-Control.
func invitesCaching(f page.Field) bool {
	const name = "Cache-Control"
	return f.In(cachingFields) || strings.EqualFold(f.Name[max(len(f.Name)-len(name), 0):], name)
}

// notModifiedFields are those that a 304 repeats (RFC 9110, section 15.4.5).
var notModifiedFields = []string{"Cache-Control", "CDN-Cache-Control", "Content-Location", "Date", "Expires", "Last-Modified", "Vary"}

// describe gives h the fields and the length of a span of an entry. For a whole
// one, they are those that page.Entry.AppendHead has prepared.
func describe(h *headBuilder, e *page.Entry, encoding page.Encoding, span policy.Span, private bool) {
	narrowed := span.Status != e.Status
	for _, f := range e.Header {
		switch {
		case private && invitesCaching(f):
		case narrowed && f.Is("Content-Range"):
		case narrowed && span.Status == http.StatusNotModified && !f.In(notModifiedFields):
		case narrowed && span.Status == http.StatusRequestedRangeNotSatisfiable && !f.Is("Date"):
		default:
			h.Fields = append(h.Fields, f)
		}
	}
	if e.ETag != "" {
		h.field("ETag", h.value(e.AppendETag(h.values, encoding)))
	}
	if !page.HasBody(span.Status) {
		return
	}
	if encoding != page.Identity {
		h.field("Content-Encoding", encoding.String())
	}
	if narrowed {
		h.field("Content-Range", h.value(span.AppendContentRange(h.values, e.Size)))
	}
	h.Length = span.Length
}
