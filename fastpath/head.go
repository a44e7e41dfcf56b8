package fastpath

import (
	"net/http"
	"strconv"

	"github.com/pagekiln/pagekiln/internal/page"
)

// appendOutcome appends the fields that say how a request was answered. e is nil
// for an answer that is relayed.
func (x *exchange) appendOutcome(b []byte, e *page.Entry) []byte {
	o := &x.event.Outcome
	b = append(append(b, "X-Render-Source: "...), o.Source.String()...)
	b = append(append(b, "\r\nX-Render-Cache: "...), o.Result.String()...)
	b = append(b, "\r\nCache-Status: pagekiln; "...) // RFC 9211
	stored := o.Result == page.Hit || o.Result == page.Stale
	switch {
	case stored:
		b = strconv.AppendInt(append(b, "hit; ttl="...), e.Expires.Unix()-x.now.Unix(), 10)
		b = append(append(b, "; detail="...), o.Tier.String()...)
	case x.skipCache == page.ReasonMethod:
		b = append(b, "fwd=method"...)
	case x.skipCache != "":
		b = append(b, "fwd=bypass"...)
	case o.Source == page.FromBypassCache:
		b = append(b, "fwd=stale; fwd-status=304"...)
	default:
		b = append(b, "fwd=miss"...)
	}
	switch {
	case o.Result == page.New:
		b = append(b, "; stored"...)
	case stored && o.Reason != "":
		b = append(b, "; reason="...)
	}
	if !stored && o.Reason != "" {
		b = append(b, "; detail="...)
	}
	b = append(append(b, o.Reason...), "\r\n"...)
	if e == nil {
		return b
	}
	age := max(int64(x.now.Sub(e.Created)/1e9), 0)
	if stored || age > 0 && e.Kind != page.KindRender {
		b = page.AppendNumber(b, "Age", age)
	}
	if stored {
		x.event.Age = age
		if b = page.AppendNumber(b, "X-Cache-Age", age); e.Kind == page.KindOptIn {
			b = append(b, "X-Odac-Cache: HIT\r\n"...)
		}
	}
	return b
}

// endHead appends what every response has, and the blank line.
func (x *exchange) endHead(b []byte, status int, dated bool) []byte {
	if !dated {
		if second := x.now.Unix(); second != x.dateSecond {
			x.dateSecond = second
			x.dateLine = append(x.now.UTC().AppendFormat(append(x.dateLine[:0], "Date: "...), http.TimeFormat), "\r\n"...)
		}
		b = append(b, x.dateLine...)
	}
	x.setID()
	b = append(append(append(b, x.nameLine...), "X-Request-ID: "...), x.id...)
	x.last = x.last || x.c.closing || x.srv.draining.Load() || x.length != 0 && !x.readingBody
	switch {
	case status == http.StatusSwitchingProtocols:
	case x.last:
		b = append(b, "\r\nConnection: close"...)
	case !x.http11:
		b = append(b, "\r\nConnection: keep-alive"...)
	}
	x.started, x.event.Status = true, status
	x.out = append(b, "\r\n\r\n"...)
	return x.out
}

const idLimit = 128

// setID takes the caller's request id, cleaned, or makes one.
func (x *exchange) setID() {
	x.id = x.id[:0]
	for _, c := range raw(x.callerID) {
		if lower := c | 0x20; lower >= 'a' && lower <= 'z' || c >= '0' && c <= '9' || c == '-' || c == '_' || c == '.' || c == ':' {
			if x.id = append(x.id, c); len(x.id) == idLimit {
				break
			}
		}
	}
	if len(x.id) == 0 {
		x.idCount++
		x.id = strconv.AppendUint(append(append(x.id, x.idPrefix...), '-'), x.idCount, 16)
	}
}
