package fill

import (
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// ErrNotCached answers only-if-cached where nothing usable is stored.
var ErrNotCached = errors.New("the request says only-if-cached, and no usable copy is stored")

// Answer tries each way to answer a request, from the best to the worst. The
// caller closes the result.
func (f *Filler) Answer(r *Request) Answer {
	cached := f.cache.find(r)
	if a, ok := f.serveCached(r, cached); ok { // fresh here or on a peer, or stale while it is refreshed
		return a
	}
	if r.Unconfirmed { // the caller waits for the verdict, and asks again
		return Answer{Err: ErrUnconfirmed}
	}
	f.Telemetry.Lookup(false, page.NoTier, false)
	if policy.OnlyIfCached(r.Want.Kind, r.Plain.Header) { // the request forbids a fill
		return Answer{Err: ErrNotCached, Outcome: page.Outcome{Reason: page.ReasonRequest}}
	}
	if why := f.backoffReason(r); why != "" { // a fill would probably fail, so a stand-in comes first
		if a, ok := f.fallBack(r, why, Answer{}); ok {
			return a
		}
	}
	charged, wait := f.chargeRender(r)
	if wait > 0 { // the crawler has used up its renders: a stand-in, or 429
		return f.overBudget(r, wait)
	}
	defer r.refundUnused(charged)
	result := f.fill(r, cached) // a render, or the origin
	if !result.failed() {
		return result.Answer
	}
	if a, ok := f.fallBack(r, result.Reason, result.standIn); ok { // stale here, stale on a peer, S3
		result.Answer.Close()
		return a
	}
	if r.Want.Kind == page.KindRender || result.waited && result.Err == nil { // the origin's plain page
		return f.Pass(r, result.Reason)
	}
	return result.Answer // the origin's own error
}

// serveCached answers from cached, which may be nil, if that needs no fill first.
func (f *Filler) serveCached(r *Request, cached *store.Variant) (Answer, bool) {
	if cached == nil {
		return Answer{}, false
	}
	now := time.Now()
	use := policy.Reuse(&cached.Entry, r.Plain.Header, now)
	if use < policy.Refresh {
		return Answer{}, false
	}
	a, ok := f.cache.open(r, cached)
	if ok && !cached.Fresh(now) {
		a.Result = page.Stale
	}
	if ok && use == policy.Refresh {
		a.Reason = f.refreshInBackground(r, cached)
	}
	return a, ok
}

// backoffReason gives the reason if a stand-in is better than trying a fill: the
// page's last render was degraded, or the host's breaker is open.
func (f *Filler) backoffReason(r *Request) page.Reason {
	now := time.Now()
	if r.Want.Kind == page.KindRender {
		if why := f.notes.backoffReason(r.Key, now); why != "" {
			return why
		}
	}
	if f.upstream.breakers.of(r.Host).refuses(now) {
		return page.ReasonBreaker
	}
	return ""
}

// fill gets a new answer, through a fill that is shared with other requests
// where it can be. cached is the entry that it is to replace, or nil.
func (f *Filler) fill(r *Request, cached *store.Variant) fillResult {
	result := f.shared.do(r, cached)
	result.Answer = f.fetcher.narrow(r, result.Answer)
	return result
}

// fillOnce is the work of one fill.
func (f *Filler) fillOnce(r *Request, cached *store.Variant, sf *sharedFill) fillResult {
	if r.Want.Kind == page.KindRender {
		return f.snapshots.fill(r, cached)
	}
	result := f.fetcher.fill(r, cached, sf)
	if sf.clean && result.rest == nil && result.Reason == page.ReasonUnstable { // an opt-in page takes two answers
		result.Close()
		return f.fetcher.fill(r, cached, sf)
	}
	return result
}

// fallBack answers with a stand-in, if there is one. It uses a if the fill has
// opened one already.
func (f *Filler) fallBack(r *Request, why page.Reason, a Answer) (Answer, bool) {
	if r.Want.Kind == page.KindOptIn {
		return Answer{}, false // such a page is never served past its TTL
	}
	if a.Entry == nil {
		a = f.cache.standIns(r).take()
	}
	ok := a.Entry != nil
	f.Telemetry.Lookup(true, a.Tier, ok)
	a.Result, a.Reason = page.Stale, why
	return a, ok
}

// refreshInBackground starts a fill for a stale entry that is being served, and
// returns what to tell the visitor.
func (f *Filler) refreshInBackground(r *Request, cached *store.Variant) page.Reason {
	if f.shared.isRunning(r.fillKey(cached.Vary)) || r.Respelled || r.Unconfirmed || !Due(cached, time.Now()) {
		return page.ReasonRefreshing
	}
	if why := f.backoffReason(r); why != "" {
		return why
	}
	charged, wait := f.chargeRender(r)
	if wait > 0 {
		cached.Checked.Store(0) // another crawler may refresh it at once
		return page.ReasonRenderBudget
	}
	defer r.refundUnused(charged)
	detached := r.detach()
	// The visitor will not see this answer, so the origin must not act in their
	// name, for example by replacing their session cookie.
	for _, name := range []string{"Cookie", "Authorization"} {
		if !cached.Vary.Has(name) {
			detached.Plain.Header = detached.Plain.Header.Without(name)
		}
	}
	started := f.background.tryStart(func() {
		result := f.fill(detached, cached)
		result.Close()
	})
	if !started {
		cached.Checked.Store(0) // the next request may try at once
	}
	r.CostRender = started && charged
	return page.ReasonRefreshing
}

// Due reports whether an entry has gone a second without being checked against
// the origin. It says so to one caller only, who is then to check it. It writes
// at most once a second, so hits on many cores only read.
func Due(v *store.Variant, now time.Time) bool {
	last := v.Checked.Load()
	return now.UnixNano()-last >= int64(time.Second) && v.Checked.CompareAndSwap(last, now.UnixNano())
}
