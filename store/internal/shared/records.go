package shared

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Records keeps the records in Redis true to this node's copies.
type Records struct {
	Options
	redis *index.Redis
	log   *purge.Log

	// unconfirmed is set once a page was approved for hits though Redis did not answer.
	unconfirmed atomic.Bool
	unpublished atomic.Bool
}

// Index returns the index in Redis.
func (r *Records) Index() *index.Redis { return r.redis }

// Confirm returns the shared record of k, after making it and this node's agree.
// With ask, it does not rely on the client-side cache. If it fails, every hot page
// is held against Redis once that is back.
func (r *Records) Confirm(ctx context.Context, k page.Key, ask bool) (rec record.Record, err error) {
	defer func() {
		if err != nil {
			r.unconfirmed.Store(true)
		}
	}()
	if rec, err = r.redis.Get(ctx, k); err != nil || !ask && r.compare(r.Embedded.Read(k), rec).agreed {
		return rec, err
	}
	if err := r.log.CatchUp(ctx); err != nil {
		return rec, err
	}
	settled, err := r.Reconcile(ctx, k)
	if err != nil && r.Conn.Up() {
		return rec, nil // a full Redis takes no writes, but what it says still holds
	}
	return settled, err
}

// difference is what follows from holding this node's record against the shared one.
type difference struct {
	shared   record.Record // as it should be
	outdated []int64       // the FilledAt of this node's copies that are purged or replaced
	agreed   bool          // nothing needs to change on either side
}

func (d *difference) drop(it *record.Item) {
	d.outdated, d.agreed = append(d.outdated, it.FilledAt), false
}

// compare decides on each of this node's copies. Only the purge log removes pages: one
// that is missing from Redis was evicted, lost or never entered, and is entered again.
func (r *Records) compare(own, shared record.Record) difference {
	now, epoch := time.Now(), r.log.Epoch()
	d := difference{agreed: true}
	d.shared, _ = shared.Without(func(it *record.Item) bool {
		if r.holds(it) && !own.Has(it) {
			d.agreed = false
			return r.leave(it)
		}
		return len(it.Holders) == 0
	})
	for _, it := range own.Items {
		at := d.shared.Find(&it.Entry)
		published := it.Epoch == epoch
		switch {
		case r.History.Dead(&it, now):
			if it.Keep.After(now) {
				d.drop(&it)
			}
			continue
		case r.History.InDoubt(&it):
			continue
		case at >= 0 && d.shared.Items[at].FilledAt == it.FilledAt:
			if there := &d.shared.Items[at]; !r.holds(there) {
				there.Holders, d.agreed = append(slices.Clip(there.Holders), r.Node), false
			}
		case at >= 0 && d.shared.Items[at].FilledAt > it.FilledAt:
			// A page that has since moved or gone must not come back if Redis loses that news.
			if r.Clustered && it.Status != d.shared.Items[at].Status || r.DeleteRemovesPage && it.FilledAt < d.shared.Since {
				d.drop(&it)
			}
		case at < 0 && published && r.DeleteRemovesPage:
			d.drop(&it)
		default:
			it.CopiedAt, it.Epoch, it.Holders = 0, 0, []string{r.Node}
			d.shared, _ = d.shared.With(it)
			d.agreed = false
		}
		d.agreed = d.agreed && published
	}
	return d
}

// holds reports whether a shared item names this node.
func (r *Records) holds(it *record.Item) bool { return slices.Contains(it.Holders, r.Node) }

// leave takes this node off an item's holders, and reports whether none is left.
func (r *Records) leave(it *record.Item) bool {
	return removeHolders(it, func(node string) bool { return node == r.Node })
}

func removeHolders(it *record.Item, remove func(node string) bool) (noneLeft bool) {
	it.Holders = slices.DeleteFunc(slices.Clone(it.Holders), remove)
	return len(it.Holders) == 0
}

// Reconcile makes both records of k agree, and returns the shared one. If it fails, Run makes up for it.
func (r *Records) Reconcile(ctx context.Context, k page.Key) (record.Record, error) {
	epoch, before := r.log.Epoch(), r.Embedded.Read(k)
	var compared record.Record
	var d difference
	shared, err := r.redis.Update(ctx, k, func(shared record.Record) record.Record {
		// Another goroutine may have added or published a copy since Redis was read.
		// The first must not look lost, nor the second deleted. So the copies are
		// taken as they are now, with their epochs as they were before.
		compared, _ = r.Embedded.Read(k).Without(func(it *record.Item) bool {
			it.Epoch = 0
			if at := before.FindFill(&it.Entry, it.FilledAt); at >= 0 {
				it.Epoch = before.Items[at].Epoch
			}
			return false
		})
		d = r.compare(compared, shared)
		d.shared, _ = d.shared.Without(func(it *record.Item) bool {
			return slices.Contains(d.outdated, it.FilledAt) && r.holds(it) && r.leave(it)
		})
		return d.shared
	})
	if err == nil && len(d.outdated) > 0 {
		err = r.log.CatchUp(ctx) // a flush deletes records too, and shows as a new epoch
	}
	if err != nil {
		r.MarkUnpublished()
		return shared, err
	}
	if !d.agreed && r.log.Epoch() == epoch {
		r.Copies.Drop(k, func(it *record.Item) bool {
			if compared.Has(it) {
				it.Epoch = epoch
			}
			return slices.Contains(d.outdated, it.FilledAt)
		})
	}
	return shared, nil
}

// Withdraw tells Redis of copies of one key that this node no longer has. If that
// fails, the next look at the key does it.
func (r *Records) Withdraw(ctx context.Context, gone []record.Item) {
	if len(gone) == 0 {
		return
	}
	lost := record.Record{Items: gone}
	_, _ = r.redis.Update(ctx, lost.Key(), func(shared record.Record) record.Record {
		shared, _ = shared.Without(func(it *record.Item) bool { return lost.Has(it) && r.leave(it) })
		return shared
	})
	r.Hot.Reconfirm(lost.Key())
}

// FillingElsewhere reports whether another node is known to be filling k.
func (r *Records) FillingElsewhere(ctx context.Context, k page.Key) bool {
	if !r.Clustered {
		return false
	}
	locked, _ := r.redis.Filling(ctx, k)
	return locked
}
