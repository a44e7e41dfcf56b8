package fill

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// ErrNotCached answers only-if-cached where nothing usable is stored.
var ErrNotCached = errors.New("the request says only-if-cached, and no usable copy is stored")

// Answer climbs down the ladder until a rung holds. The caller closes the result.
func (f *Filler) Answer(r *Request) Answer {
	held := f.find(r)
	if a, ok := f.current(r, held); ok { // fresh here, or on a peer
		return a
	}
	f.Telemetry.Lookup(false, page.NoTier, false)
	if policy.OnlyIfCached(r.Want.Kind, r.Plain.Header) {
		return Answer{Err: ErrNotCached, Outcome: page.Outcome{Reason: page.ReasonRequest}}
	}
	if why := f.resting(r); why != "" { // a fill is known to be in vain
		if a, ok := f.fallBack(r, why, Answer{}); ok {
			return a
		}
	}
	filled := f.fill(r, held) // render, or origin
	if !filled.failed {
		return filled.Answer
	}
	if a, ok := f.fallBack(r, filled.Reason, filled.standIn); ok { // stale here, stale on a peer, S3
		filled.Answer.Close()
		return a
	}
	if r.Want.Kind == page.KindRender || filled.borrowed && filled.Err == nil { // the origin's plain page
		return f.Pass(r, filled.Reason)
	}
	return filled.Answer // the origin's own error
}

func (f *Filler) lookup(r *Request) *store.Page {
	if r.Want.Kind == page.KindOptIn {
		return f.Store.Recall(f.context(r), r.Key, r.URL)
	}
	return f.Store.Lookup(f.context(r), r.Key, r.URL)
}

// find returns the stored entry for a request, of whatever age, or nil.
func (f *Filler) find(r *Request) *store.Variant {
	v := Choose(f.lookup(r), r.Want, r.selecting)
	if v == nil || policy.Reuse(&v.Entry, r.Plain.Header, time.Now()) == policy.Unusable {
		return nil
	}
	return v
}

// current answers from held if that needs no fill first.
func (f *Filler) current(r *Request, held *store.Variant) (Answer, bool) {
	if held == nil {
		return Answer{}, false
	}
	now := time.Now()
	use := policy.Reuse(&held.Entry, r.Plain.Header, now)
	if use < policy.Refresh {
		return Answer{}, false
	}
	a, ok := f.open(r, held)
	if ok && !held.Fresh(now) {
		a.Result = page.Stale
	}
	if ok && use == policy.Refresh {
		a.Reason = f.refreshBehind(r, held)
	}
	return a, ok
}

// open gets an entry's body from memory, from disk or from a peer.
func (f *Filler) open(r *Request, v *store.Variant) (Answer, bool) {
	a := Answer{Entry: &v.Entry, Outcome: Stored(&v.Entry, page.Hit, page.Memory), stripe: r.Stripe}
	if a.Pinned = v.Pin(r.Encoding, r.Stripe); a.Pinned != nil {
		return a, true
	}
	var err error
	if a.Pinned, err = f.Store.Load(f.context(r), v, r.Encoding, r.Stripe); err == nil {
		if v.Kind != page.KindOptIn {
			a.Tier = page.Disk
		}
		return a, true
	}
	if f.Peers != nil && v.Kind != page.KindOptIn {
		if a.Plain, err = f.Peers.Pull(f.context(r), v, r.Rule.CacheSharding); err == nil {
			a.Pinned, a.Tier = nil, page.Peer
			return a, true
		}
	}
	return Answer{}, false
}

// plain returns a copy of an entry's plain body.
func (f *Filler) plain(r *Request, v *store.Variant) ([]byte, bool) {
	f.context(r) // made before the copy, so that both share it
	identity := *r
	identity.Encoding = page.Identity
	a, ok := f.open(&identity, v)
	defer a.Close()
	if a.Pinned != nil {
		return bytes.Clone(a.Pinned.Bytes), ok
	}
	return a.Plain, ok
}

// fallBack finds a copy to stand in for a failed fill, unless the fill has opened one.
func (f *Filler) fallBack(r *Request, why page.Reason, a Answer) (Answer, bool) {
	if r.Want.Kind == page.KindOptIn {
		return Answer{}, false // its TTL is hard
	}
	if a.Entry == nil {
		a = f.standIn(r)
	}
	ok := a.Entry != nil
	f.Telemetry.Lookup(true, a.Tier, ok)
	a.Result, a.Reason = page.Stale, why
	return a, ok
}

// standIn opens a stale or archived copy. Where there is none, the result has no Entry.
func (f *Filler) standIn(r *Request) Answer {
	if a, ok := f.stale(r); ok {
		return a
	}
	return f.archived(r)
}

// stale looks again, since a purge may have come while the fill ran. Where a
// peer has a later copy than this node, this node's own is listed after it.
func (f *Filler) stale(r *Request) (Answer, bool) {
	p := f.lookup(r)
	if p == nil {
		return Answer{}, false
	}
	newest := Choose(p, r.Want, r.selecting)
	for _, v := range slices.Backward(p.Variants) {
		if newest == nil || v.Kind != newest.Kind || !v.SameVariant(&newest.Entry) || !r.coveredBy(&v.Entry) {
			continue
		}
		if a, ok := f.open(r, v); ok {
			return a, true
		}
	}
	return Answer{}, false
}

// coveredBy reports whether an entry that r selects may stand in for a failure.
func (r *Request) coveredBy(e *page.Entry) bool {
	now := time.Now()
	return sound(e) && e.CoversFailure(now) && policy.Reuse(e, r.Plain.Header, now) != policy.Unusable
}

func (f *Filler) archived(r *Request) Answer {
	for _, c := range f.Store.Fallback(f.context(r), r.Key, r.URL) {
		if e := c.Entry; r.Want.Fits(e) && policy.Selects(e, r.selecting()) && r.coveredBy(e) {
			return Answer{Entry: e, Plain: c.Body, Outcome: Stored(e, page.Stale, page.S3)}
		}
	}
	return Answer{}
}

// sound reports whether an entry is a good copy, which no failure may replace.
func sound(e *page.Entry) bool { return e.Report.Degraded == "" && !policy.IsFailure(e.Status) }

// refreshBehind starts a fill for a stale entry that is being served, and
// returns what to tell the visitor.
func (f *Filler) refreshBehind(r *Request, held *store.Variant) page.Reason {
	if _, running := f.flights.Load(r.flightKey(held.Vary)); running || r.Respelled || !Due(held, time.Now()) {
		return page.ReasonRefreshing
	}
	if why := f.resting(r); why != "" {
		return why
	}
	d := r.detach()
	// No visitor is there to take what the origin would do in their name.
	for _, name := range []string{"Cookie", "Authorization"} {
		if !held.Vary.Has(name) {
			d.Plain.Header = d.Plain.Header.Without(name)
		}
	}
	if !f.goBehind(func() { filled := f.fill(d, held); filled.Close() }) {
		held.Checked.Store(0)
	}
	return page.ReasonRefreshing
}

// Due reports whether an entry has gone a second without a look at the origin,
// and if so takes the turn. It writes at most once a second, so hits on many
// cores only read.
func Due(v *store.Variant, now time.Time) bool {
	last := v.Checked.Load()
	return now.UnixNano()-last >= int64(time.Second) && v.Checked.CompareAndSwap(last, now.UnixNano())
}
