package shardnet

import (
	"context"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/pagekiln/pagekiln/store"
)

// repairUnit is the least that a page counts for against internal.repair_rate,
// which so bounds pages a second as well as bytes.
const repairUnit = 16 << 10

// keepRepairing makes a pass after a node is lost, after pushes were skipped,
// and at each storage.cleanup.interval.
func (c *Cluster) keepRepairing() {
	cleanup, delay := c.o.Config().Storage.Cleanup, c.settings.RepairDelay
	next := time.Now().Add(cleanup.Interval)
	// Redis may still name a node that has come back with an empty disk.
	blank := c.o.Store.Stats().DiskBytes == 0

	c.every(heartbeatInterval, func() {
		start := time.Now()
		if !c.roster.steady(delay, start) || c.left.Load() {
			return
		}
		lost := c.roster.newlyLost(delay, start)
		if len(lost) > 0 {
			c.log.Info("copying the pages of lost nodes anew", "nodes", lost)
		}
		var err error
		due := c.repairDue.Swap(false) || len(lost) > 0 || cleanup.Enabled && start.After(next)
		if due {
			err = c.restoreCopies(c.ctx)
		}
		// One node is enough to prune: the first by name.
		if peers := c.roster.peers(); err == nil && (blank || due && (len(peers) == 0 || c.self.ID < peers[0].ID)) {
			err = c.prune(c.ctx)
			blank = blank && err != nil
		}
		if due {
			// A pass reads every record, so the routine ones take a tenth of the time at most.
			next = time.Now().Add(max(cleanup.Interval, 9*time.Since(start)))
		}
		if err != nil && c.ctx.Err() == nil {
			c.repairDue.Store(true)
			c.warn("a repair was cut short, and will start again", err)
		}
	})
}

func (c *Cluster) lost(node string) bool {
	return node != c.self.ID && c.roster.lost(node, c.settings.RepairDelay, time.Now())
}

// restoreCopies pushes this node's pages that have too few holders. Of those
// that are up, the first by name does it.
func (c *Cluster) restoreCopies(ctx context.Context) error {
	budget := rate.NewLimiter(rate.Limit(c.settings.RepairRate), repairUnit)
	return c.o.Store.Audit(ctx, func(h store.Holding) error {
		holders := slices.DeleteFunc(slices.Clone(h.Holders), c.lost)
		host := c.o.Config().HostByID(h.Ref.Key.Host)
		if host == nil || slices.ContainsFunc(holders, func(id string) bool { return id < c.self.ID && c.roster.peer(id) != nil }) {
			return nil
		}
		_, rule, err := host.Resolve(h.URL)
		if err != nil {
			return nil // the URL is no longer the host's
		}
		for sent := c.send(ctx, h.Ref, c.targets(h.Ref.Key, rule.CacheSharding, holders), &c.counts.repairs); sent > 0 && err == nil; sent -= repairUnit {
			err = budget.WaitN(ctx, repairUnit)
		}
		return err
	})
}

func (c *Cluster) prune(ctx context.Context) error {
	for _, host := range c.o.Config().Hosts {
		removed, err := c.o.Store.Prune(ctx, host.ID, c.lost)
		c.counts.pruned.Add(uint64(removed))
		if err != nil {
			return err
		}
	}
	return nil
}
