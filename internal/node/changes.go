package node

import (
	"context"
	"errors"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/changes"
	"github.com/pagekiln/pagekiln/internal/config"
)

func (n *Node) trackChanges() error {
	n.changes = changes.New(changes.Options{Config: n.Config, Redis: n.redis, Log: n.log, UserAgent: "pagekiln/" + n.options.Version})
	n.onClose(n.changes.Close)

	counter := func(name, help string, labels prometheus.Labels, read func(changes.Stats) uint64) error {
		options := prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}
		return n.telemetry.Registerer().Register(prometheus.NewCounterFunc(options, func() float64 { return float64(read(n.changes.Stats())) }))
	}
	const urlsHelp = "URLs that IndexNow took, and those that were given up."
	queued := prometheus.GaugeOpts{Name: "indexnow_queued_urls", Help: "URLs that wait to be submitted to IndexNow."}
	return errors.Join(
		counter("indexnow_urls_total", urlsHelp, prometheus.Labels{"result": "submitted"}, func(s changes.Stats) uint64 { return s.Submitted }),
		counter("indexnow_urls_total", urlsHelp, prometheus.Labels{"result": "dropped"}, func(s changes.Stats) uint64 { return s.Dropped }),
		counter("indexnow_failures_total", "Submissions to IndexNow that failed.", nil, func(s changes.Stats) uint64 { return s.Failures }),
		n.telemetry.Registerer().Register(prometheus.NewGaugeFunc(queued, func() float64 { return float64(n.changes.Stats().Queued) })),
	)
}

// publishedPages leaves out the pages that only a link preview or an agent has opened.
func (n *Node) publishedPages(ctx context.Context, host, limit int) ([]audit.Facts, error) {
	pages, err := n.problems.Pages(ctx, host, 2*limit)
	pages = slices.DeleteFunc(pages, func(p audit.Facts) bool { return !n.changes.IsPublished(ctx, host, p.URL) })
	return pages[:min(len(pages), limit)], err
}

// startIndexNow comes after the scheduler, which reads the sitemaps for it.
func (n *Node) startIndexNow() error {
	if c := n.Config(); c.HasRole(config.RoleGateway) || c.HasRole(config.RoleDaemon) {
		n.onClose(n.changes.StartSubmitting(n.readSitemapsOnceServing))
	}
	return nil
}
