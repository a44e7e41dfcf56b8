package local

import (
	"math"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Enforce puts a stamped mark in force: from now on no hit gets what it covers.
// It deletes nothing, and reports whether the mark is new.
func (c *Copies) Enforce(m *purge.Mark) (isNew bool) {
	isNew = c.history.Add(m)
	if isNew && m.All && !m.Soft && !m.OptIn || c.history.Crowded() {
		c.WantSweep()
	}
	if m.Wide() {
		c.hot.RecheckAll()
	}
	for _, k := range m.Keys() {
		// Under the lock, since someone who composed the page before the mark was
		// added may be about to approve it.
		lock := c.lock(k)
		c.hot.Recheck(k)
		lock.Unlock()
	}
	return isNew
}

// WantSweep has the Cleaner hold all copies against the purges soon.
func (c *Copies) WantSweep() { work.Wake(c.sweepWanted) }

// CountInMemory counts what m is about to cover of the entries that no index knows.
func (c *Copies) CountInMemory(m *purge.Mark) (count int) {
	probe, now := *m, time.Now()
	probe.Stamp = math.MaxUint64
	visit := func(p *hot.Page) {
		for _, v := range hot.VariantsOf(p) {
			if it := hot.ItemOf(v); it.MemoryOnly && probe.Covers(&it.Entry, it.Stamp) && !c.history.Dead(it, now) {
				count++
			}
		}
	}
	switch {
	case m.All:
	case m.Wide():
		c.hot.Each(visit)
	default:
		for _, k := range m.Keys() {
			visit(c.hot.Get(k))
		}
	}
	return count
}

// UndoDemotions is for the end of a doubt about the copies made before a tick. A
// variant never gets fresher, so the stale ones are dropped, to be composed anew.
func (c *Copies) UndoDemotions(before uint64) {
	demoted := func(it *record.Item) bool {
		return it.CopiedAt != 0 && uint64(it.CopiedAt) < before && !it.Fresh(time.Now())
	}
	c.hot.Each(func(p *hot.Page) {
		if slices.ContainsFunc(p.Variants, func(v *hot.Variant) bool { return demoted(hot.ItemOf(v)) }) {
			k := p.Variants[0].Key
			defer c.lock(k).Unlock()
			c.hot.Drop(k, demoted)
		}
	})
}
