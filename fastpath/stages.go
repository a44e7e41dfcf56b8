package fastpath

import (
	"net/http"
	"time"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
)

// answer takes a request through its stages. Each of the first four may answer
// it, and then says that it has.
func (x *exchange) answer() {
	defer x.finish()
	switch {
	case x.guard(): // overload and loops
	case x.route(): // door, host, key and URL
	case x.classify(): // rule, dimension, action and cache key
	case x.hit(): // the hot tier
	default:
		x.miss() // the ladder, or straight to the origin
	}
}

// hit answers from the hot tier. It allocates nothing, opens nothing and takes no lock.
func (x *exchange) hit() bool {
	if x.skipCache != "" {
		return false
	}
	r := &x.fill
	v := fill.Choose(x.srv.o.Store.Hot(r.Key, x.key), r.Want, x.selecting)
	if v == nil || policy.Reuse(&v.Entry, x.asked(), x.now) != policy.AsItIs {
		return false
	}
	body := v.Pin(r.Encoding, x.stripe)
	if body == nil {
		return false
	}
	defer body.Release(x.stripe)

	x.event.Outcome = fill.Stored(&v.Entry, page.Hit, page.Memory)
	if !v.Fresh(x.now) {
		x.event.Result = page.Stale
	}
	x.sendEntry(&v.Entry, body, nil, nil)

	if v.Kind == page.KindOptIn && fill.Due(v, x.now) {
		x.srv.o.Filler.Revalidate(x.fillRequest(), v)
	}
	return true
}

func (x *exchange) miss() {
	r := x.fillRequest()
	var a fill.Answer
	if x.skipCache == "" {
		a = x.srv.o.Filler.Answer(r)
	} else {
		x.openBody()
		a = x.srv.o.Filler.Pass(r, x.skipCache)
	}
	defer a.Close()
	x.event.Outcome, x.now = a.Outcome, time.Now()
	switch {
	case a.Entry != nil:
		x.sendEntry(a.Entry, a.Pinned, a.Plain, a.Cookies)
	case a.Stream == nil:
		x.sendFailure(a.Err)
	case a.Stream.Status == http.StatusSwitchingProtocols:
		x.tunnel(a.Stream)
	default:
		x.relay(a.Stream, a.Withheld)
	}
}

// finish ends a request, however it went. A panic ends only this connection.
func (x *exchange) finish() {
	if cause := recover(); cause != nil {
		_ = x.srv.o.Telemetry.Panics().Report("a request", string(x.event.URL), cause)
		if x.last = true; x.started {
			x.c.abort()
		} else {
			x.refuse(http.StatusInternalServerError, "the gateway failed on this request; its log has the cause")
		}
	}
	if x.event.Source == page.FromCache && x.srv.o.BotHit != nil {
		if rule := x.fill.Rule; rule.BothitRecache.Enabled && rule.BothitRecache.Matches(raw(x.userAgent)) {
			x.srv.o.BotHit(x.fill.Key, x.spelling, rule)
		}
	}
	if x.length != 0 && (!x.readingBody || !x.body.Ended()) {
		x.last, x.c.unread = true, true
	}
	x.c.closing = x.c.closing || x.last
	x.headRead, x.readingBody = false, false
	if x.event.Tier != page.Memory || x.event.Bytes > 64<<10 {
		x.now = time.Now() // it may have taken long, and the idle timeout counts from its end
	}
	x.record()
}

func (x *exchange) record() {
	e := &x.event
	e.Method, e.UserAgent, e.RequestID = raw(x.method), raw(x.userAgent), x.id
	x.srv.o.Telemetry.Request(x.stripe, e)
}
