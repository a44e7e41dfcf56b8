package fill

import (
	"net/http"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// Revalidate asks the origin, in the background and in no visitor's name,
// whether an opt-in page that is being served still holds. See Due.
func (f *Filler) Revalidate(r *Request, cached *store.Variant) {
	if f.upstream.breakers.of(r.Host).refuses(time.Now()) {
		return
	}
	own := r.detach()
	own.Respelled = false
	own.Plain = ownRequest(r.Host, r.Rule, r.URL)
	for _, field := range policy.SelectingFields(&cached.Entry) {
		own.Plain.Header = own.Plain.Header.With(field.Name, field.Value)
	}
	f.background.tryStart(func() { f.optIn.revalidate(own, cached, policy.Validators(&cached.Entry)) })
}

// optInFetcher fills from the origin in opt_in mode.
type optInFetcher struct {
	cache   *cache
	fetcher *fetcher
	guard   *stabilityGuard
}

// fill relays the origin's answer as it is, and stores it on the way if it opts
// in and passes the stability guard.
func (o *optInFetcher) fill(r *Request) fillResult {
	ticket := o.cache.store.Begin()
	res, x, err := o.fetcher.send(r, &r.Plain)
	if err != nil {
		return originFailure(err)
	}
	result := fillResult{Answer: Answer{Stream: res, Outcome: page.Outcome{Source: page.FromOrigin}}}
	e, body, why, err := o.collectIfOptedIn(r, x, &result.Answer)
	switch {
	case err != nil:
		result.Close()
		return originFailure(err)
	case why != "":
		result.Reason = why
		if policy.CausedByAnswer(why) {
			o.guard.forget(r) // the two equal answers must come in a row
		}
	case !o.observe(r, x, e, body):
		result.Reason = page.ReasonUnstable
	default:
		stored := fillResult{Answer: Answer{Entry: e, Plain: body}}
		o.cache.keep(r, ticket, &stored)
		result.Result, result.Reason = stored.Result, stored.Reason
	}
	return result
}

// collectIfOptedIn returns the entry and plain body of an answer, or the reason
// why it may not be stored.
func (o *optInFetcher) collectIfOptedIn(r *Request, x *policy.Exchange, a *Answer) (*page.Entry, []byte, page.Reason, error) {
	if why := policy.OptsIn(x.Header); why != "" {
		return nil, nil, why, nil // the usual case, so it costs next to nothing
	}
	e, why := admit(r, x, a.Stream)
	if why != "" {
		return nil, nil, why, nil
	}
	body, why, err := o.fetcher.collect(r, x, e, a, r.Config.Limits.OptInBody)
	if err == nil && why == "" && len(body) == 0 {
		why = page.ReasonEmpty
	}
	return e, body, why, err
}

// observe shows an answer to the stability guard, and reports whether it may be stored.
func (o *optInFetcher) observe(r *Request, x *policy.Exchange, e *page.Entry, body []byte) bool {
	seen := policy.Observe(x, body, o.cache.store.Generation(r.Host.ID))
	return o.guard.add(r, candidate{policy.Signature(e.Vary, x.Request), seen})
}

// revalidate removes cached if it no longer holds. While the origin fails, the
// page stays until its TTL.
func (o *optInFetcher) revalidate(r *Request, cached *store.Variant, validators page.Header) {
	req := r.Plain
	req.Header = slices.Concat(req.Header, validators)
	res, x, err := o.fetcher.send(r, &req)
	if err != nil {
		return
	}
	a := Answer{Stream: res}
	defer a.Close()
	switch {
	case policy.IsFailure(res.Status), res.Status == http.StatusTooManyRequests:
	case res.Status == http.StatusNotModified && validators != nil:
		// Many servers leave their own fields off a 304, so only a full answer
		// shows whether the page has been withdrawn.
		if policy.OptsIn(res.Header) != "" {
			a.Close()
			o.revalidate(r, cached, nil)
		}
	default:
		o.removeIfChanged(r, cached, x, &a)
	}
}

// removeIfChanged removes cached unless a full answer still opts in with the same
// page. A changed page has to pass the stability guard anew.
func (o *optInFetcher) removeIfChanged(r *Request, cached *store.Variant, x *policy.Exchange, a *Answer) {
	e, body, why, err := o.collectIfOptedIn(r, x, a)
	if err != nil || why == page.ReasonNoRoom {
		return
	}
	if why == "" && e.Sum == cached.Sum && e.Size == cached.Size && e.SameVariant(&cached.Entry) {
		return
	}
	o.cache.remove(r)
	o.guard.forget(r)
	if why == "" {
		o.observe(r, x, e, body)
	}
}
