package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

const (
	sampleEvery = 2 * time.Second
	keptSamples = 300
	// countEvery spares Redis: the queues are counted for one sample in this many.
	countEvery = 3
)

// Sample is the node at one moment. Its totals run from the start.
type Sample struct {
	Time time.Time `json:"time"`
	telemetry.Totals
	Waiting int `json:"jobs_waiting"` // in the high and normal lanes
	Tabs    int `json:"tabs"`
	Busy    int `json:"busy"`
	Queued  int `json:"renders_queued"`
}

// sampler keeps the node's recent Samples, for the dashboard's charts.
type sampler struct {
	mu      sync.Mutex
	samples []Sample // oldest first
}

func (s *sampler) recent() []Sample {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.samples)
}

// run takes samples until ctx ends.
func (s *sampler) run(ctx context.Context, o *Options) {
	tick := time.NewTicker(sampleEvery)
	defer tick.Stop()
	for n, waiting := 0, 0; ; n++ {
		if n%countEvery == 0 || waiting > 0 {
			if counts, _, err := allQueues(ctx, o); err == nil {
				waiting = counts[recache.High] + counts[recache.Normal]
			}
		}
		pool := o.Pool()
		sample := Sample{time.Now().UTC(), o.Telemetry.Totals(), waiting, pool.Tabs, pool.Busy, pool.Queued}
		s.mu.Lock()
		s.samples = append(s.samples[max(len(s.samples)+1-keptSamples, 0):], sample)
		s.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// Activity is what this node has been doing.
type Activity struct {
	Samples  []Sample                  `json:"samples"`
	Crawlers []telemetry.CrawlerTotals `json:"crawlers"`
	Visits   []history.Visit           `json:"visits"`
	Cookies  []telemetry.CookieCost    `json:"cookies"`
}

func (a *API) activity(ctx context.Context, q *query) (Activity, error) {
	limit := q.limit()
	visits := q.integer("visits", limit, 0, maxLimit)
	if err := q.finish(); err != nil {
		return Activity{}, err
	}
	out := Activity{a.sampler.recent(), a.Telemetry.Crawlers(), []history.Visit{}, a.Telemetry.CookieCosts(limit)}
	if visits > 0 { // reading them makes the history write first
		out.Visits = orEmpty(a.History.Recent(ctx, "", visits))
	}
	return out, nil
}
