package gateway

import (
	"net/http"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
)

// admit holds a crawler to its budget, and tells the ladder what it may render.
func (x *Exchange) admit() bool {
	c, r := x.event.Crawler, &x.fill
	switch {
	case c == nil:
		return false
	case crawler.Exempts(x.key[x.pathAt:]):
		r.Crawler = c.Name
		return false
	case x.event.Verdict == crawler.Impostor:
		return x.Config.Crawlers.Verify.BlocksImpostors() &&
			x.turnAway(http.StatusForbidden, uncached, page.ReasonImpostor, "this request does not come from the crawler that it names")
	case c.Budget.Block:
		return x.turnAway(http.StatusForbidden, uncached, page.ReasonBlocked, "this crawler is blocked")
	}
	r.Crawler, r.Allowance = c.Name, x.gateway.ledger.Allowance(c, x.event.Verdict)
	r.Published = c.Purpose.FindsPages()
	r.Unconfirmed = x.pending && r.Want.Kind == page.KindRender
	if x.charged {
		return false
	}
	x.charged = true
	wait := r.Allowance.TakeRequest(x.now)
	return wait > 0 &&
		x.turnAway(http.StatusTooManyRequests, withRetryAfter(uncached, wait), page.ReasonRequestBudget, "this crawler has used up its requests for now")
}

func (x *Exchange) turnAway(status int, fields page.Header, reason page.Reason, why string) bool {
	x.event.Reason = reason
	return x.reply.text(status, fields, why)
}

func withRetryAfter(h page.Header, wait time.Duration) page.Header {
	return h.With("Retry-After", strconv.FormatInt(int64((wait+time.Second-1)/time.Second), 10))
}
