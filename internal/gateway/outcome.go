package gateway

import (
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// addOutcome adds the fields that say how a request was answered. e is nil for
// an answer that is relayed.
func (r *replier) addOutcome(e *page.Entry) {
	h, o := &r.head, &r.event.Outcome
	h.add("X-Render-Source", o.Source.String())
	h.add("X-Render-Cache", o.Result.String())
	h.add("Cache-Status", h.value(appendCacheStatus(h.values, o, r.skipCache, e, r.now)))
	if e == nil {
		return
	}
	age, stored := max(int64(r.now.Sub(e.Created)/time.Second), 0), wasStored(o)
	seconds := h.value(strconv.AppendInt(h.values, age, 10))
	if stored || age > 0 && e.Kind != page.KindRender {
		h.add("Age", seconds)
	}
	if stored {
		r.event.Age = age
		h.add("X-Cache-Age", seconds)
		if e.Kind == page.KindOptIn {
			h.add("X-Odac-Cache", "HIT")
		}
	}
}

func wasStored(o *page.Outcome) bool { return o.Result == page.Hit || o.Result == page.Stale }

// appendCacheStatus appends the value of Cache-Status (RFC 9211).
func appendCacheStatus(b []byte, o *page.Outcome, skipCache page.Reason, e *page.Entry, now time.Time) []byte {
	b = append(b, "pagekiln; "...)
	if wasStored(o) {
		b = strconv.AppendInt(append(b, "hit; ttl="...), e.Expires.Unix()-now.Unix(), 10)
		b = append(append(b, "; detail="...), o.Tier.String()...)
		if o.Reason != "" {
			b = append(append(b, "; reason="...), o.Reason...)
		}
		return b
	}
	switch {
	case skipCache == page.ReasonMethod:
		b = append(b, "fwd=method"...)
	case skipCache != "":
		b = append(b, "fwd=bypass"...)
	case o.Source == page.FromBypassCache:
		b = append(b, "fwd=stale; fwd-status=304"...)
	default:
		b = append(b, "fwd=miss"...)
	}
	if o.Result == page.New {
		b = append(b, "; stored"...)
	}
	if o.Reason != "" {
		b = append(append(b, "; detail="...), o.Reason...)
	}
	return b
}
