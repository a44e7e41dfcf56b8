package shardnet

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store"
)

// repairUnit is the least that a page counts for against internal.repair_rate,
// which so bounds pages a second as well as bytes.
const repairUnit = 16 << 10

// repairer restores the copies of pages that have too few, and removes from
// Redis the holders that no longer have a page.
type repairer struct {
	config    func() *config.Config
	settings  config.Internal
	store     *store.Store
	members   *membership
	transfers *transfers
	counts    *counts
	log       *slog.Logger
	warn      *work.Warnings
}

// run makes a pass after a node is lost, after pushes were skipped, and at each
// storage.cleanup.interval.
func (r *repairer) run(ctx context.Context) {
	cleanup, delay := r.config().Storage.Cleanup, r.settings.RepairDelay
	roster := &r.members.roster
	nextRoutine := time.Now().Add(cleanup.Interval)
	// A node that starts with an empty disk may have had pages before, and Redis
	// may still name it as their holder. So it prunes once, whatever else is due.
	startedEmpty := r.store.Stats().DiskBytes == 0

	work.Every(ctx, heartbeatInterval, nil, func() {
		start := time.Now()
		if !roster.canJudgeAbsence(delay, start) || r.members.left.Load() {
			return
		}
		lost := roster.newlyLost(delay, start)
		if len(lost) > 0 {
			r.log.Info("copying the pages of lost nodes anew", "nodes", lost)
		}
		var err error
		due := r.transfers.repairDue.Swap(false) || len(lost) > 0 || cleanup.Enabled && start.After(nextRoutine)
		if due {
			err = r.restoreCopies(ctx)
		}
		// One node is enough to prune: the first by name.
		peers := roster.peers()
		isFirst := len(peers) == 0 || r.members.self.ID < peers[0].ID
		if err == nil && (startedEmpty || due && isFirst) {
			err = r.prune(ctx)
			startedEmpty = startedEmpty && err != nil
		}
		if due {
			// A pass reads every record, so the routine ones take a tenth of the time at most.
			nextRoutine = time.Now().Add(max(cleanup.Interval, 9*time.Since(start)))
		}
		if err != nil && ctx.Err() == nil {
			r.transfers.repairDue.Store(true)
			r.warn.Warn("a repair was cut short, and will start again", err)
		}
	})
}

func (r *repairer) lost(node string) bool {
	return node != r.members.self.ID && r.members.roster.lost(node, r.settings.RepairDelay, time.Now())
}

// restoreCopies pushes this node's pages that have too few holders. Of a page's
// holders that are still members, only the first by name does so.
func (r *repairer) restoreCopies(ctx context.Context) error {
	budget := rate.NewLimiter(rate.Limit(r.settings.RepairRate), repairUnit)
	return r.store.Audit(ctx, func(h store.Holding) error {
		holders := slices.DeleteFunc(slices.Clone(h.Holders), r.lost)
		host := r.config().HostByID(h.Ref.Key.Host)
		if host == nil || slices.ContainsFunc(holders, func(id string) bool { return id < r.members.self.ID && r.members.roster.peer(id) != nil }) {
			return nil
		}
		_, rule, err := host.Resolve(h.URL)
		if err != nil {
			return nil // the URL is no longer the host's
		}
		targets := r.transfers.targets(h.Ref.Key, rule.CacheSharding, holders)
		sent := r.transfers.send(ctx, h.Ref, targets, &r.counts.repairs)
		for ; sent > 0 && err == nil; sent -= repairUnit {
			err = budget.WaitN(ctx, repairUnit)
		}
		return err
	})
}

func (r *repairer) prune(ctx context.Context) error {
	for _, host := range r.config().Hosts {
		removed, err := r.store.Prune(ctx, host.ID, r.lost)
		r.counts.pruned.Add(uint64(removed))
		if err != nil {
			return err
		}
	}
	return nil
}
