package shared

import (
	"context"
	"slices"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// MarkUnpublished notes that Redis may lack some of this node's copies.
func (r *Records) MarkUnpublished() { r.unpublished.Store(true) }

// Unpublished reports whether Run has yet to make up for that.
func (r *Records) Unpublished() bool { return r.unpublished.Load() }

// Run enters in Redis the copies that it has not heard of, or has forgotten, until ctx ends.
func (r *Records) Run(ctx context.Context) {
	ctx = redisconn.Patient(ctx)
	work.Every(ctx, followInterval, nil, func() {
		if r.Conn.Up() && r.unpublished.Swap(false) && r.publishAll(ctx) != nil {
			r.MarkUnpublished()
		}
	})
}

func (r *Records) publishAll(ctx context.Context) error {
	if err := r.log.CatchUp(ctx); err != nil {
		return err
	}
	return r.Embedded.Walk(ctx, func(records []record.Record) error {
		epoch := r.log.Epoch()
		return work.InParallel(records, func(rec record.Record) (err error) {
			if slices.ContainsFunc(rec.Items, func(it record.Item) bool { return it.Epoch != epoch }) {
				_, err = r.Reconcile(ctx, rec.Key())
			}
			return err
		})
	})
}

// Audit holds each of this node's copies against Redis, and passes the current
// ones to visit, one at a time and as Redis lists them.
func (r *Records) Audit(ctx context.Context, visit func(*record.Item) error) error {
	ctx = redisconn.Patient(ctx)
	return r.Embedded.Walk(ctx, func(records []record.Record) error {
		if err := r.log.CatchUp(ctx); err != nil {
			return err
		}
		for _, own := range records {
			shared, err := r.Reconcile(ctx, own.Key())
			for _, it := range shared.Items {
				if err == nil && r.holds(&it) {
					err = visit(&it)
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Prune takes lost nodes out of a host's records, and this node wherever it is
// named for a copy that it lacks. It returns how many entries only lost nodes held.
func (r *Records) Prune(ctx context.Context, host int, lost func(node string) bool) (removed int, err error) {
	ctx = redisconn.Patient(ctx)
	err = index.WalkHost(ctx, r.redis, host, func(records []record.Record) error {
		for _, rec := range records {
			count, err := r.pruneRecord(ctx, rec, lost)
			if err != nil {
				return err
			}
			removed += count
		}
		return nil
	})
	return removed, err
}

func (r *Records) pruneRecord(ctx context.Context, rec record.Record, lost func(node string) bool) (removed int, err error) {
	k := rec.Key()
	if slices.ContainsFunc(rec.Items, func(it record.Item) bool { return r.holds(&it) && !r.Embedded.Read(k).Has(&it) }) {
		if _, err := r.Reconcile(ctx, k); err != nil {
			return 0, err
		}
	}
	if !slices.ContainsFunc(rec.Items, func(it record.Item) bool { return slices.ContainsFunc(it.Holders, lost) }) {
		return 0, nil
	}
	_, err = r.redis.Update(ctx, k, func(rec record.Record) record.Record {
		rec, gone := rec.Without(func(it *record.Item) bool { return removeHolders(it, lost) })
		removed = len(gone)
		return rec
	})
	return removed, err
}
