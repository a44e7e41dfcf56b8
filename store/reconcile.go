package store

import (
	"context"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// confirm returns the shared record of k, after making it and this node's agree.
func (s *Store) confirm(ctx context.Context, k page.Key, ask bool) (record, error) {
	shared, err := s.shared.get(ctx, k)
	if err != nil {
		return shared, err
	}
	if !ask && s.weigh(s.local.read(k), shared).agreed {
		return shared, nil
	}
	if err := s.purges.catchUp(ctx); err != nil {
		return shared, err
	}
	settled, err := s.reconcile(ctx, k)
	if err != nil && s.shared.conn.Up() {
		// A full Redis takes no writes, but what it says still holds.
		return shared, nil
	}
	return settled, err
}

// ruling is what follows from holding this node's record against the shared one.
type ruling struct {
	shared  record  // as it should be
	deleted []int64 // local fills that are purged or replaced
	agreed  bool    // nothing needs to change on either side
}

// weigh decides on each local copy. Only the purge log removes pages: one that is
// missing from Redis was evicted, lost or never entered, and is entered again.
func (s *Store) weigh(local, shared record) ruling {
	now, epoch := time.Now(), s.purges.epoch.Load()
	r := ruling{agreed: true}
	r.shared, _ = shared.without(func(it *item) bool {
		if slices.Contains(it.holders, s.node) && local.exact(&it.Entry, it.born) < 0 {
			it.holders, r.agreed = withoutNode(it.holders, s.node), false
		}
		return len(it.holders) == 0
	})
	for _, it := range local.items {
		at := r.shared.find(&it.Entry)
		published := it.epoch == epoch
		switch {
		case s.ledger.dead(&it, now):
			if it.Keep.After(now) {
				r.deleted, r.agreed = append(r.deleted, it.born), false
			}
			continue
		case s.ledger.isUnverified(&it):
			continue
		case at >= 0 && r.shared.items[at].born == it.born:
			if there := &r.shared.items[at]; !slices.Contains(there.holders, s.node) {
				there.holders, r.agreed = append(slices.Clip(there.holders), s.node), false
			}
		case at >= 0 && r.shared.items[at].born > it.born:
			// A page that has since moved or gone must not come back if Redis loses that news.
			if s.clustered && it.Status != r.shared.items[at].Status || s.deleteRemoves && it.born < r.shared.since {
				r.deleted, r.agreed = append(r.deleted, it.born), false
			}
		case at < 0 && published && s.deleteRemoves:
			r.deleted, r.agreed = append(r.deleted, it.born), false
		default:
			it.kept, it.epoch, it.holders = 0, 0, []string{s.node}
			r.shared, _ = r.shared.with(it)
			r.agreed = false
		}
		r.agreed = r.agreed && published
	}
	return r
}

func withoutNode(holders []string, node string) []string {
	return slices.DeleteFunc(slices.Clone(holders), func(h string) bool { return h == node })
}

// reconcile carries out the ruling on k, and returns the shared record.
func (s *Store) reconcile(ctx context.Context, k page.Key) (record, error) {
	epoch, before := s.purges.epoch.Load(), s.local.read(k)
	var weighed record
	var r ruling
	shared, err := s.shared.update(ctx, k, func(shared record) record {
		// A copy published since Redis was read must not look deleted, nor one
		// that was added since look lost: take the copies as they are now, with
		// their epochs as they were before.
		weighed, _ = s.local.read(k).without(func(it *item) bool {
			if at := before.exact(&it.Entry, it.born); at >= 0 {
				it.epoch = before.items[at].epoch
			} else {
				it.epoch = 0
			}
			return false
		})
		r = s.weigh(weighed, shared)
		r.shared, _ = r.shared.without(func(it *item) bool {
			return slices.Contains(r.deleted, it.born) && slices.Contains(it.holders, s.node) && s.release(it)
		})
		return r.shared
	})
	if err == nil && len(r.deleted) > 0 {
		err = s.purges.catchUp(ctx) // a flush deletes records too
	}
	if err != nil {
		s.unpublished.Store(true)
		return shared, err
	}
	if !r.agreed && s.purges.epoch.Load() == epoch {
		s.dropLocal(k, func(it *item) bool {
			if weighed.exact(&it.Entry, it.born) >= 0 {
				it.epoch = epoch
			}
			return slices.Contains(r.deleted, it.born)
		})
	}
	return shared, nil
}

// release takes this node off an item's holders, and reports whether none is left.
func (s *Store) release(it *item) bool {
	it.holders = withoutNode(it.holders, s.node)
	return len(it.holders) == 0
}

// withdraw tells Redis of copies that this node no longer has. If that fails,
// the next look at the key does it.
func (s *Store) withdraw(ctx context.Context, gone []item) {
	if s.shared == nil || len(gone) == 0 {
		return
	}
	k := gone[0].Key
	_, _ = s.shared.update(ctx, k, func(shared record) record {
		shared, _ = shared.without(func(it *item) bool {
			return record{items: gone}.exact(&it.Entry, it.born) >= 0 && s.release(it)
		})
		return shared
	})
	s.suspect(k)
}
