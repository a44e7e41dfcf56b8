package hot

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// A hit asks no index and looks at no purge. It may have a page only while that
// is approved: someone has held it against the purges and against Redis, and
// nothing that could affect it has happened since. A request for any other page
// goes to Store.Lookup, which does those checks and approves it again.

// Versions is the state of all that can withdraw an approval. It is noted before
// a page's records are read, so that a change during the reading is not missed.
type Versions struct{ all, redis, reports uint64 }

// Versions returns the present state for k.
func (t *Tier) Versions(k page.Key) Versions {
	return Versions{t.version.Load(), t.redisVersion.Load(), t.reportsOf(k).Load()}
}

func (t *Tier) reportsOf(k page.Key) *atomic.Uint64 {
	return &t.reports[record.Spread(k)%uint64(len(t.reports))]
}

// WithoutRedis is for a page that is approved though Redis did not answer. The
// next look at that page asks Redis again.
func (v Versions) WithoutRedis() Versions {
	v.redis = 0
	return v
}

// IsApproved reports whether a hit may have p, which may be nil.
func (t *Tier) IsApproved(p *Page) bool { return p != nil && p.checked.Load() == t.version.Load() }

// IsConfirmed reports whether Redis has agreed with p, which may be nil, and has reported no change since.
func (v Versions) IsConfirmed(p *Page) bool { return p != nil && p.confirmed.Load() == v.redis }

// Approve lets hits have p, which may be nil, unless something has changed since seen.
//
// It races with Reconfirm, which takes no lock. Approve marks the page and then
// reads the counter. Reconfirm raises the counter and then clears the mark. So
// either Approve sees the new count, or Reconfirm clears the mark after it was set.
func (t *Tier) Approve(p *Page, seen Versions) {
	if p == nil {
		return
	}
	p.confirmed.Store(seen.redis)
	p.checked.Store(seen.all)
	if t.reportsOf(p.key).Load() != seen.reports {
		p.unconfirm()
	}
}

// Recheck has the page of k held against the purges at its next request. The
// caller holds the key's lock, as does whoever composes and approves a page.
func (t *Tier) Recheck(k page.Key) {
	if p := t.table.get(k); p != nil {
		p.checked.Store(0)
	}
}

// RecheckAll is Recheck for every page, in constant time.
func (t *Tier) RecheckAll() { t.version.Add(1) }

// Reconfirm has the page of k held against Redis too. It needs no lock.
func (t *Tier) Reconfirm(k page.Key) {
	t.table.get(k).unconfirm()
	t.reportsOf(k).Add(1)
	t.table.get(k).unconfirm()
}

// ReconfirmAll is Reconfirm for every page, in constant time.
func (t *Tier) ReconfirmAll() {
	t.redisVersion.Add(1)
	t.version.Add(1)
}

func (p *Page) unconfirm() {
	if p != nil {
		p.confirmed.Store(0)
		p.checked.Store(0)
	}
}

// HasOutlivedKeep reports whether a variant of p is past its last use.
func HasOutlivedKeep(p *Page) bool {
	now := time.Now()
	return slices.ContainsFunc(p.Variants, func(v *Variant) bool { return !now.Before(v.Keep) })
}
