package gateway

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// Serve takes the request through its stages. Each but the last may answer
// it, and then says that it has. The result is about when the answer ended.
func (x *Exchange) Serve() (ended time.Time) {
	x.startClock()
	defer x.finish(&ended)
	switch {
	case x.guard(): // overload and loops
	case x.route(): // door, host, key and URL
	case x.identify(): // the crawler, and whether it is who it says
	case x.answerWithKey(): // IndexNow's key file
	case x.answerForHTTPS(): // ACME challenges, and the redirect
	case x.purge(): // PURGE and BAN
	case x.classify(): // rule, dimension, action and cache key
	case x.admit(): // a crawler's budget
	case x.hit(): // the hot tier
	case x.hurried: // see ServeAtOnce
		x.postponed = true
	case x.answerForAgents(): // llms.txt and .md URLs, where the site has no such file
	default:
		x.miss() // the ladder, or straight to the origin
	}
	return ended
}

// CanHurry reports whether the request may go to ServeAtOnce. A purge and an ACME
// challenge wait for Redis before the stage at which that would stop.
func (x *Exchange) CanHurry() bool {
	return (x.Method == http.MethodGet || x.Method == http.MethodHead) && x.Length == 0 && !strings.HasPrefix(x.Target, challengePath)
}

// ServeAtOnce is Serve for a goroutine that must not wait. It answers unless that
// takes a miss, or a stored body of more than room bytes. If it has not, the
// protocol must call Resume.
func (x *Exchange) ServeAtOnce(room int) (answered bool) {
	x.hurried, x.room = true, room
	x.Serve()
	return !x.postponed
}

// Resume answers the request that ServeAtOnce has left.
func (x *Exchange) Resume() (ended time.Time) {
	x.hurried, x.postponed = false, false
	defer x.finish(&ended)
	if !x.hit() && !x.answerForAgents() {
		x.miss()
	}
	return ended
}

// hit answers from the hot tier. It allocates nothing, opens nothing and takes no lock.
func (x *Exchange) hit() bool {
	filesOnly := x.skipCache == page.ReasonCookie && x.cookies.Bypass // a login may still get a static file
	if x.skipCache != "" && !filesOnly {
		return false
	}
	r := &x.fill
	v := fill.Choose(x.store.Hot(r.Key, x.key), r.Want, x.forward.selecting)
	if v == nil || policy.Reuse(&v.Entry, x.forward.judged(), x.now) != policy.AsItIs || filesOnly && !policy.IsStatic(&v.Entry) {
		return false
	}
	body := v.Pin(r.Encoding, x.stripe)
	if body == nil {
		return false
	}
	defer body.Release(x.stripe)
	if x.hurried && len(body.Bytes) > x.room {
		return false
	}

	x.event.Outcome = fill.Stored(&v.Entry, page.Hit, page.Memory)
	if !v.Fresh(x.now) {
		x.event.Result = page.Stale
	}
	x.reply.entry(&v.Entry, body, nil, nil)

	if v.Kind == page.KindOptIn && fill.Due(v, x.now) {
		x.filler.Revalidate(x.forward.request(x.stripe), v)
	}
	return true
}

func (x *Exchange) miss() {
	r := x.forward.request(x.stripe)
	var a fill.Answer
	if x.skipCache == "" {
		a = x.filler.Answer(r)
	} else {
		a = x.filler.Pass(r, x.skipCache)
	}
	if errors.Is(a.Err, fill.ErrUnconfirmed) {
		if !x.confirm() && !x.hit() {
			x.miss()
		}
		return
	}
	defer a.Close()
	x.event.Outcome, x.event.CostRender, x.now = a.Outcome, r.CostRender, time.Now()
	x.blameCookie(&a)
	switch {
	case a.Entry != nil:
		x.reply.entry(a.Entry, a.Pinned, a.Plain, a.Cookies)
	case a.Stream != nil:
		x.reply.relay(&a)
	default:
		x.reply.failure(a.Err)
	}
}

// finish ends a request, however it went. A panic goes no further than here.
func (x *Exchange) finish(ended *time.Time) {
	o := &x.gateway.options
	if cause := recover(); cause != nil {
		_ = o.Telemetry.Panics().Report("a request", string(x.event.URL), cause)
		x.reply.abort(http.StatusInternalServerError, "the gateway failed on this request; its log has the cause")
	}
	if x.postponed {
		return
	}
	defer func() { // the answer has been given, and other requests may share its connection
		if cause := recover(); cause != nil {
			_ = o.Telemetry.Panics().Report("the end of a request", string(x.event.URL), cause)
		}
	}()
	if x.event.Source == page.FromCache && o.BotHit != nil {
		if rule := x.fill.Rule; rule.BothitRecache.Enabled && rule.BothitRecache.Matches(wire.Bytes(x.userAgent)) {
			o.BotHit(x.fill.Key, x.spelling, rule)
		}
	}
	// A small hit ends in the moment that it arrives, which spares it a look at the clock.
	*ended = x.now
	if x.event.Tier != page.Memory || x.event.Bytes > 64<<10 {
		*ended = time.Now()
	}
	x.record()
}

func (x *Exchange) record() {
	e := &x.event
	e.Method, e.UserAgent, e.RequestID = wire.Bytes(x.Method), wire.Bytes(x.userAgent), x.reply.head.id
	o := &x.gateway.options
	o.Telemetry.Request(x.stripe, e)
	if e.Crawler != nil && len(e.URL) > 0 && o.History != nil {
		o.History.Add(x.stripe, e)
	}
}
