package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/store"
)

func (n *Node) startScheduler() error {
	o := recache.Options{
		Config: n.Config, Redis: n.redis, Filler: n.filler, Log: n.log, Panics: n.telemetry.Panics(),
		Slots: n.backgroundSlots, Generation: n.store.Generation, Stored: n.holdsFresh, Sync: n.store.Sync,
		Busy: func(err error) bool { return errors.Is(err, render.ErrBusy) },
	}
	if n.chrome != nil {
		o.Load, o.Live = recache.ProcessorLoad(), func() bool { return n.pool().Live > 0 }
	}
	n.scheduler = recache.New(o)
	n.onClose(func() { n.scheduler.Close() })
	return nil
}

// backgroundSlots is this daemon's share of the tabs that are not reserved.
func (n *Node) backgroundSlots() int {
	tabs, daemons := 0, 0
	for _, m := range n.members() {
		tabs += m.Tabs
		if slices.Contains(m.Roles, config.RoleDaemon) {
			daemons++
		}
	}
	return max(int(float64(tabs)*(1-n.options.Config.Recache.RSCapacityReserved))/max(daemons, 1), 1)
}

func (n *Node) holdsFresh(ctx context.Context, host, dim int, url string) bool {
	p := n.store.Lookup(ctx, page.Key{Host: host, Dim: dim, Hash: xxhash.Sum64String(url)}, url)
	return p != nil && slices.ContainsFunc(p.Variants, func(v *store.Variant) bool {
		return !v.Markdown && v.Report.Degraded == "" && v.Fresh(time.Now())
	})
}
