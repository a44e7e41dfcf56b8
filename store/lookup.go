package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Hot returns the page if it is in memory and nothing has put it in doubt.
// It takes no lock, allocates nothing and writes nothing. Whether a variant is
// fresh is for the caller to check.
func (s *Store) Hot(k page.Key, url []byte) *Page {
	p := s.memory.table.get(k)
	if p == nil || p.checked.Load() != s.doubt.Load() || p.url != string(url) {
		return nil
	}
	return p
}

// Lookup is Hot, and failing that asks the index and makes the page hot. It
// returns nil on a miss. Without Redis it answers from what this node knows.
func (s *Store) Lookup(ctx context.Context, k page.Key, url string) *Page {
	p := s.memory.table.get(k)
	if p == nil || p.checked.Load() != s.doubt.Load() || outlived(p) {
		p = s.resolve(ctx, k, false)
	}
	if p == nil || p.url != url {
		return nil
	}
	return p
}

// Recall is Lookup for a page that is in memory, where opt-in entries live.
// Unlike Hot it settles any doubt; unlike Lookup, a miss costs nothing.
func (s *Store) Recall(ctx context.Context, k page.Key, url string) *Page {
	if s.memory.table.get(k) == nil {
		return nil
	}
	return s.Lookup(ctx, k, url)
}

// Latest is Lookup for a caller who has just learnt that another node changed
// the page: it waits for no report from Redis, but asks.
func (s *Store) Latest(ctx context.Context, k page.Key) *Page { return s.resolve(ctx, k, true) }

func outlived(p *Page) bool {
	now := time.Now()
	return slices.ContainsFunc(p.Variants, func(v *Variant) bool { return !now.Before(v.Keep) })
}

// outlook is the state of everything that can put a page in doubt, noted
// before its records are read.
type outlook struct{ doubt, link, changes uint64 }

func (s *Store) outlook(k page.Key) outlook {
	return outlook{s.doubt.Load(), s.link.Load(), s.slot(k).changes.Load()}
}

// resolve brings the hot page of k in line with the indexes and the ledger.
func (s *Store) resolve(ctx context.Context, k page.Key, ask bool) *Page {
	seen := s.outlook(k)
	var shared *record // nil: the hot page has the best knowledge of other nodes
	if s.shared != nil {
		if p := s.memory.table.get(k); ask || p == nil || p.confirmed.Load() != seen.link {
			if rec, err := s.confirm(ctx, k, ask); err == nil {
				shared = &rec
			} else {
				seen.link = 0
				s.guessed.Store(true)
			}
		}
	}
	defer s.lock(k).Unlock()
	p := s.compose(k, s.local.read(k), shared, nil)
	s.vouch(p, seen)
	return p
}

// vouch lets Hot give out p. It pairs with suspect, which takes no lock: either
// this sees the count change, or that clears the page after this has set it.
func (s *Store) vouch(p *Page, seen outlook) {
	if p == nil {
		return
	}
	p.confirmed.Store(seen.link)
	p.checked.Store(seen.doubt)
	if s.slot(p.key).changes.Load() != seen.changes {
		p.unsettle()
	}
}

// suspect sends the next request for k to Redis.
func (s *Store) suspect(k page.Key) {
	s.memory.table.get(k).unsettle()
	s.slot(k).changes.Add(1)
	s.memory.table.get(k).unsettle()
}

func (p *Page) unsettle() {
	if p != nil {
		p.confirmed.Store(0)
		p.checked.Store(0)
	}
}

// candidate is an entry that may become a variant of a page.
type candidate struct {
	item
	held    bool     // this node has the body
	variant *Variant // if there is one already
}

// compose makes the hot page of k from this node's record, the shared one, the
// variants that live in memory alone, and one that is just being added. It
// needs the key's lock. A page that comes out unchanged stays the same Page.
func (s *Store) compose(k page.Key, local record, shared *record, added *Variant) *Page {
	old := s.memory.table.get(k)
	list := make([]candidate, 0, 2)
	if added != nil {
		list = append(list, candidate{added.item(), true, added})
	}
	for _, it := range local.items {
		list = append(list, candidate{item: it, held: true})
	}
	for _, v := range old.variants() {
		if v.volatile || shared == nil && s.clustered {
			c := candidate{v.item(), v.volatile, v}
			c.holders = v.Holders()
			list = append(list, c)
		}
	}
	if shared != nil && s.clustered {
		for _, it := range shared.items {
			list = append(list, candidate{item: it})
		}
	}

	variants := s.variantsOf(s.choose(list), old)
	switch {
	case len(variants) == 0:
		if old != nil {
			s.memory.table.set(k, nil)
		}
		return nil
	case slices.Equal(variants, old.variants()):
		return old
	}
	p := newPage(variants)
	s.memory.add(p)
	return p
}

// choose keeps the newest live entry of each variant. Behind one that is only
// on other nodes stays this node's older copy, as stale, in case they fail.
func (s *Store) choose(list []candidate) []candidate {
	slices.SortStableFunc(list, func(a, b candidate) int { return cmp.Compare(b.born, a.born) })
	now, chosen := time.Now(), list[:0]
next:
	for i := range list {
		c := &list[i]
		if s.ledger.dead(&c.item, now) || len(chosen) > 0 && c.URL != chosen[0].URL {
			continue
		}
		if s.ledger.isUnverified(&c.item) {
			c.demote(s.opened)
		}
		for j := range chosen {
			switch first := &chosen[j]; {
			case !first.SameVariant(&c.Entry):
			case first.born == c.born:
				first.expireBy(c.Expires)
				first.holders = append(first.holders, c.holders...)
				continue next
			case first.held || !c.held || first.Status != c.Status:
				continue next
			default:
				c.expireBy(time.Unix(0, first.born))
			}
		}
		if len(chosen) < maxVariants {
			chosen = append(chosen, *c)
		}
	}
	return chosen
}

// variantsOf uses the variants of the old page where it can, with their bodies.
func (s *Store) variantsOf(chosen []candidate, old *Page) []*Variant {
	var variants []*Variant
	for i := range chosen {
		c := &chosen[i]
		v := c.variant
		for _, known := range old.variants() {
			if v == nil && known.born == c.born && known.SameVariant(&c.Entry) {
				v = known
			}
		}
		if known := v; known == nil || c.Expires.Before(known.Expires) || c.StaleWhileRefresh < known.StaleWhileRefresh {
			if v = newVariant(&c.item); known != nil {
				v.volatile = known.volatile
				s.memory.inherit(v, known)
			}
		}
		v.setHolders(c.holders)
		variants = append(variants, v)
	}
	return variants
}

// rebuild takes variants out of the hot page of k, and has the next request
// look at the rest again. It needs the key's lock.
func (s *Store) rebuild(k page.Key, drop func(*Variant) bool) {
	old := s.memory.table.get(k)
	switch left := slices.DeleteFunc(slices.Clone(old.variants()), drop); len(left) {
	case len(old.variants()):
		old.unsettle()
	case 0:
		s.memory.table.set(k, nil)
	default:
		s.memory.add(newPage(left))
	}
}

// dropLocal deletes the copies on this node that drop picks, and returns them.
// It keeps the changes that drop makes to Expires and epoch of the others.
func (s *Store) dropLocal(k page.Key, drop func(*item) bool) []item {
	defer s.lock(k).Unlock()
	before := s.local.read(k)
	after, gone := before.without(drop)
	if slices.EqualFunc(before.items, after.items, func(a, b item) bool { return a.epoch == b.epoch && a.Expires.Equal(b.Expires) }) {
		return nil
	}
	s.local.write(k, after)
	s.removeFiles(gone, "")
	s.rebuild(k, func(v *Variant) bool { return record{items: gone}.exact(&v.Entry, v.born) >= 0 })
	return gone
}
