package fastpath

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// sendEntry answers with a whole response, or as much of it as the request's
// conditions ask for. The body is pinned, or else plain.
func (x *exchange) sendEntry(e *page.Entry, pinned *store.Body, plain []byte, cookies page.Header) {
	encoding, span := page.Identity, policy.Span{Status: e.Status, Length: int64(len(plain))}
	if pinned != nil {
		encoding, span.Length = pinned.Encoding, int64(len(pinned.Bytes))
	}
	if x.conditional {
		span = x.narrow(e, span)
	}
	if e.Report.Degraded != "" && x.event.Reason == "" {
		x.event.Reason = page.Degraded(e.Report.Degraded)
	}

	// No shared cache on the way to the crawler may give a snapshot to a person.
	private := e.Kind == page.KindRender && (x.event.Door == page.Proxy || x.fill.Rule.Render.PrivateSnapshots)
	b := x.out[:0]
	if pinned != nil && span.Status == e.Status && (!private || !slices.ContainsFunc(e.Header, invitesCaching)) {
		b = append(b, pinned.Head...)
	} else {
		b = appendOwnHead(b, e, encoding, span, private)
	}
	if private {
		b = append(b, "Cache-Control: private, no-cache\r\nVary: User-Agent\r\n"...)
	}
	head := x.endHead(x.appendOutcome(cookies.Append(b), e), span.Status, e.Kind == page.KindHTTP)

	if x.method == http.MethodHead || !page.HasBody(span.Status) {
		span.Length = 0
	}
	x.event.Bytes = span.Length
	if pinned != nil {
		x.c.sendPart(head, pinned, span.Start, span.Length)
	} else {
		x.c.send(head, plain[span.Start:span.Start+span.Length])
	}
}

// narrow applies the request's conditions and Range, in the order of RFC 9110,
// section 13.2.2.
func (x *exchange) narrow(e *page.Entry, whole policy.Span) policy.Span {
	if policy.NotModified(x.header, e.Status, e.ETag, e.Header) {
		return policy.Span{Status: http.StatusNotModified}
	}
	if x.method == http.MethodGet {
		if part := policy.Range(x.header, e); part.Status != http.StatusOK {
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

// appendOwnHead builds the head where the prepared one does not fit.
func appendOwnHead(b []byte, e *page.Entry, encoding page.Encoding, span policy.Span, private bool) []byte {
	narrowed := span.Status != e.Status
	b = page.AppendStatusLine(b, span.Status)
	for _, f := range e.Header {
		switch {
		case private && invitesCaching(f):
		case narrowed && f.Is("Content-Range"):
		case narrowed && span.Status == http.StatusNotModified && !f.In(notModifiedFields):
		case narrowed && span.Status == http.StatusRequestedRangeNotSatisfiable && !f.Is("Date"):
		default:
			b = page.AppendField(b, f.Name, f.Value)
		}
	}
	b = e.AppendETag(b, encoding)
	if !page.HasBody(span.Status) {
		return b
	}
	if encoding != page.Identity {
		b = page.AppendField(b, "Content-Encoding", encoding.String())
	}
	if narrowed {
		if b = append(b, "Content-Range: bytes "...); span.Status == http.StatusPartialContent {
			b = strconv.AppendInt(append(strconv.AppendInt(b, span.Start, 10), '-'), span.Start+span.Length-1, 10)
		} else {
			b = append(b, '*')
		}
		b = append(strconv.AppendInt(append(b, '/'), e.Size, 10), "\r\n"...)
	}
	return page.AppendNumber(b, "Content-Length", span.Length)
}
