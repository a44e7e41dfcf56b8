// Package hot keeps pages in memory, with their bodies in mapped segments and
// ready to send. It does no I/O, and imports record.
//
// Page, Variant and Body are public, through package store. What only the store
// may do with them is therefore a function here, and not a method.
package hot

import (
	"slices"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Options bound a Tier.
type Options struct {
	Limit       int64 // bytes of bodies and pages
	SendfileMin int64 // the size from which a body gets a descriptor
	MaxFDs      int
}

// Tier is safe for concurrent use, except that the callers of Set and Drop for
// one key take turns. Which pages a hit may have is the matter of approval.go.
type Tier struct {
	// These two are all that a hit reads, so they have a cache line to themselves.
	table *table
	// version grows with each event that may affect any page, such as a purge by
	// tag. That withdraws the approval of all pages at once.
	version atomic.Uint64
	_       [2 * cacheLine]byte

	// redisVersion grows whenever Redis may have failed to report a change.
	redisVersion atomic.Uint64
	// reports counts the changes that Redis did report. Many keys share a counter.
	reports [4096]atomic.Uint64
	memory  *memory
}

// New returns an empty tier.
func New(o Options) *Tier {
	m := newMemory(o.Limit, o.SendfileMin, o.MaxFDs)
	t := &Tier{table: m.table, memory: m}
	t.ReconfirmAll() // in a page, 0 stands for never
	return t
}

// Hit returns the page if it is approved. It takes no lock, allocates nothing and writes nothing.
func (t *Tier) Hit(k page.Key, url []byte) *Page {
	p := t.table.get(k)
	if !t.IsApproved(p) || p.url != string(url) {
		return nil
	}
	return p
}

// Get returns the page of a key, approved or not and whatever its URL, or nil.
func (t *Tier) Get(k page.Key) *Page { return t.table.get(k) }

// Each visits all pages.
func (t *Tier) Each(visit func(*Page)) { t.table.each(visit) }

// Choice is an entry that is to be a variant of a page.
type Choice struct {
	record.Item
	Variant *Variant // if there is one for it already
}

// Set makes the page of k from entries of one URL, newest first, and returns it.
// Variants that were in the page keep their bodies, and a page that comes out
// unchanged stays the same Page. With no entries, the page goes.
func (t *Tier) Set(k page.Key, chosen []Choice) *Page {
	old := t.table.get(k)
	var variants []*Variant
	for i := range chosen {
		variants = append(variants, t.variantFor(&chosen[i], old))
	}
	if slices.Equal(variants, VariantsOf(old)) {
		return old
	}
	return t.replace(k, variants)
}

func (t *Tier) variantFor(c *Choice, old *Page) *Variant {
	v := c.Variant
	for _, known := range VariantsOf(old) {
		if v == nil && known.facts.FilledAt == c.FilledAt && known.SameVariant(&c.Entry) {
			v = known
		}
	}
	// Hits read a variant without a lock, so one that is to expire sooner is made anew.
	if known := v; known == nil || c.Expires.Before(known.Expires) || c.StaleWhileRefresh < known.StaleWhileRefresh {
		v = NewVariant(&c.Item)
		if known != nil {
			v.facts.MemoryOnly = known.facts.MemoryOnly
			t.memory.inherit(v, known)
		}
	}
	v.setHolders(c.Holders)
	return v
}

// Drop takes variants out of the page of k. What is left needs a new approval.
func (t *Tier) Drop(k page.Key, drop func(*record.Item) bool) {
	old := t.table.get(k)
	left := slices.DeleteFunc(slices.Clone(VariantsOf(old)), func(v *Variant) bool { return drop(ItemOf(v)) })
	if len(left) == len(VariantsOf(old)) {
		old.unconfirm()
	} else {
		t.replace(k, left)
	}
}

func (t *Tier) replace(k page.Key, variants []*Variant) *Page {
	if len(variants) == 0 {
		t.table.set(k, nil)
		return nil
	}
	p := newPage(variants)
	t.memory.add(p)
	return p
}

// Keep copies a body of v into memory and returns it pinned, or nil if the
// system has no memory to give.
func (t *Tier) Keep(v *Variant, enc page.Encoding, content []byte, stripe int) *Body {
	return t.memory.keep(v, enc, content, stripe)
}

// Warm puts the body of a new fill in memory if it has no other place, or while
// room is plentiful. It reports whether the body is to be had anywhere.
func (t *Tier) Warm(v *Variant, body []byte) bool {
	m, needed := t.memory, v.facts.MemoryOnly
	for _, old := range VariantsOf(t.table.get(v.Key)) {
		if old.Sum == v.Sum && old.Size == v.Size && old.SameVariant(&v.Entry) {
			m.inherit(v, old)
			break
		}
	}
	if v.bodies[page.Identity].Load() == nil && m.fits(v.Size) && (needed || m.roomy()) {
		if b := m.keep(v, page.Identity, body, 0); b != nil {
			b.Release(0)
		}
	}
	return !needed || v.bodies[page.Identity].Load() != nil
}

// BeingHit reports whether a body of k was hit since it was placed.
func (t *Tier) BeingHit(k page.Key) bool {
	for _, v := range VariantsOf(t.table.get(k)) {
		for i := range v.bodies {
			if b := v.bodies[i].Load(); b != nil && b.used.Load() {
				return true
			}
		}
	}
	return false
}

// Tidy frees the memory that was waiting for its last reader. Call it a few times a second.
func (t *Tier) Tidy() { t.memory.tidy() }

// Close frees all memory but that of pinned bodies, which stay valid.
func (t *Tier) Close() { t.memory.close() }

// Stats describes a Tier.
type Stats struct {
	Pages, Bytes  int64
	HeapBytes     int64 // the part of Bytes that is on Go's heap
	FileBytes     int64 // what lies in memory files, which the system counts apart
	FDs, Mappings int
	Evictions     uint64 // of bodies
}

// Stats is cheap enough for every scrape.
func (t *Tier) Stats() Stats {
	m := t.memory
	m.mu.Lock()
	defer m.mu.Unlock()
	stats := Stats{
		Pages: t.table.pages.Load(), Bytes: m.spent() + m.draining.Load(), HeapBytes: m.heap.Load(),
		FDs: m.fds, Mappings: len(m.queue) + len(m.oversized) + len(m.retired), Evictions: m.evicted.Load(),
	}
	for _, seg := range m.queue {
		if seg.fd >= 0 {
			stats.FileBytes += int64(seg.filled)
		}
	}
	return stats
}
