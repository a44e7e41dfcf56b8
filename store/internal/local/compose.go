package local

import (
	"cmp"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Compose brings the hot page of k in line with the index and the purges, and
// approves it for hits. It returns nil if nothing is stored.
//
// shared is the key's record in Redis. Without it, the hot page keeps what it
// knew of other nodes' copies. seen must be from before shared was read.
func (c *Copies) Compose(k page.Key, shared *record.Record, seen hot.Versions) *hot.Page {
	defer c.lock(k).Unlock()
	p := c.compose(k, c.index.Read(k), shared, nil)
	c.hot.Approve(p, seen)
	return p
}

// candidate is an entry that may become a variant of a page.
type candidate struct {
	hot.Choice
	held bool // this node has the body
}

// compose makes the hot page of k from this node's record, the shared one, the
// variants that live in memory alone, and one that is just being added. It needs
// the key's lock.
func (c *Copies) compose(k page.Key, own record.Record, shared *record.Record, added *hot.Variant) *hot.Page {
	list := make([]candidate, 0, 2)
	if added != nil {
		list = append(list, candidate{hot.Choice{Item: *hot.ItemOf(added), Variant: added}, true})
	}
	for _, it := range own.Items {
		list = append(list, candidate{hot.Choice{Item: it}, true})
	}
	for _, v := range hot.VariantsOf(c.hot.Get(k)) {
		if it := *hot.ItemOf(v); it.MemoryOnly || shared == nil && c.clustered {
			it.Holders = v.Holders()
			list = append(list, candidate{hot.Choice{Item: it, Variant: v}, it.MemoryOnly})
		}
	}
	if shared != nil && c.clustered {
		for _, it := range shared.Items {
			list = append(list, candidate{hot.Choice{Item: it}, false})
		}
	}
	var choices []hot.Choice
	for _, chosen := range c.choose(list) {
		choices = append(choices, chosen.Choice)
	}
	return c.hot.Set(k, choices)
}

// choose keeps the newest live entry of each variant. Behind one that is only
// on other nodes stays this node's older copy, as stale, in case they fail.
func (c *Copies) choose(list []candidate) []candidate {
	slices.SortStableFunc(list, func(a, b candidate) int { return cmp.Compare(b.FilledAt, a.FilledAt) })
	now, chosen := time.Now(), list[:0]
candidates:
	for i := range list {
		next := &list[i]
		if c.history.Dead(&next.Item, now) || len(chosen) > 0 && next.URL != chosen[0].URL {
			continue
		}
		if c.history.InDoubt(&next.Item) {
			next.Demote(c.opened)
		}
		for j := range chosen {
			switch first := &chosen[j]; {
			case !first.SameVariant(&next.Entry):
			case first.FilledAt == next.FilledAt: // the same fill, as another record knows it
				first.ExpireBy(next.Expires)
				first.Holders = append(first.Holders, next.Holders...)
				continue candidates
			case first.held || !next.held || first.Status != next.Status:
				continue candidates
			default:
				next.ExpireBy(time.Unix(0, first.FilledAt))
			}
		}
		if len(chosen) < record.MaxVariants {
			chosen = append(chosen, *next)
		}
	}
	return chosen
}
