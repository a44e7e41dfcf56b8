package policy

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// Conditions are the request fields by which a visitor asks for less than the whole page.
var Conditions = []string{"If-None-Match", "If-Modified-Since", "Range", "If-Range"}

// NotModified reports whether the visitor's own copy is current, given a
// response's status, ETag and fields (RFC 9110, section 13.2.2).
func NotModified(request page.Header, status int, etag string, h page.Header) bool {
	if status < http.StatusOK || status >= http.StatusMultipleChoices {
		return false
	}
	if request.Has("If-None-Match") {
		for tag := range wire.Members(request, "If-None-Match") {
			if tag == "*" || etag != "" && withoutWeakPrefix(tag) == withoutWeakPrefix(etag) {
				return true
			}
		}
		return false
	}
	since, ok := parseDate(request.Get("If-Modified-Since"))
	if !ok {
		return false
	}
	modified, ok := parseDate(h.Get("Last-Modified"))
	if !ok {
		modified, ok = parseDate(h.Get("Date")) // RFC 9111, section 4.3.2
	}
	return ok && !modified.After(since)
}

func withoutWeakPrefix(etag string) string { return strings.TrimPrefix(etag, "W/") }

// Span is the part of a body that a request asks for.
type Span struct {
	// Status is 200 for all of it, 206 for Length bytes from Start, or 416.
	Status        int
	Start, Length int64
}

// AppendContentRange appends the value of Content-Range, for a 206 or a 416.
func (span Span) AppendContentRange(b []byte, size int64) []byte {
	b = append(b, "bytes "...)
	if span.Status == http.StatusPartialContent {
		b = append(strconv.AppendInt(b, span.Start, 10), '-')
		b = strconv.AppendInt(b, span.Start+span.Length-1, 10)
	} else {
		b = append(b, '*')
	}
	return strconv.AppendInt(append(b, '/'), size, 10)
}

// Range finds the part of e's plain body that a GET asks for (RFC 9110,
// section 14). Several ranges at once get the whole body, as is allowed.
func Range(request page.Header, e *page.Entry) Span {
	whole := Span{Status: http.StatusOK, Length: e.Size}
	unit, spec, _ := strings.Cut(request.Get("Range"), "=")
	if e.Status != http.StatusOK || !strings.EqualFold(unit, "bytes") || !rangeHolds(request, e) {
		return whole
	}
	from, to, dash := strings.Cut(wire.Trim(spec), "-")
	first, hasFirst := wire.Digits(from)
	last, hasLast := wire.Digits(to)
	switch {
	case !dash:
		return whole
	case from == "" && hasLast:
		first, last = max(e.Size-last, 0), e.Size-1
	case hasFirst && to == "":
		last = e.Size - 1
	case hasFirst && hasLast && first <= last:
		last = min(last, e.Size-1)
	default:
		return whole
	}
	if first >= e.Size {
		return Span{Status: http.StatusRequestedRangeNotSatisfiable}
	}
	return Span{Status: http.StatusPartialContent, Start: first, Length: last - first + 1}
}

// rangeHolds evaluates If-Range, which takes only a strong match (section 13.1.5).
func rangeHolds(request page.Header, e *page.Entry) bool {
	if !request.Has("If-Range") {
		return true
	}
	if e.Kind == page.KindRender && strings.HasPrefix(e.ETag, "W/") { // its Last-Modified is weak too
		return false
	}
	v := request.Get("If-Range")
	return v != "" && !strings.HasPrefix(v, "W/") && (v == e.ETag || v == e.Header.Get("Last-Modified"))
}
