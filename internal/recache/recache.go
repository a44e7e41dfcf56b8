// Package recache keeps pages fresh in the background: durable queues, the
// daemon that works through them, bot hits and sitemaps. It reaches fill through
// an interface, and imports nothing above it.
package recache

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// Filler fills pages and fetches sitemaps.
type Filler interface {
	Refresh(ctx context.Context, host *config.Host, url string, dim int) error
	Origin(ctx context.Context, host *config.Host, url string) (status int, h page.Header, body io.ReadCloser, err error)
}

// Options are a Scheduler's parts.
type Options struct {
	Config func() *config.Config // the one in force
	Redis  *redisconn.Conn       // nil: the embedded queue
	Filler Filler
	Log    *slog.Logger

	// Slots returns how many jobs may run at once.
	Slots func() int
	// Load is a ProcessorLoad, and Live reports whether a visitor waits on a render
	// here. Both are nil on a node without Chrome.
	Load func() float64
	Live func() bool
	// Busy reports whether a fill's error says only that Chrome had no room.
	Busy func(error) bool
	// Sync makes the pages that were filled outlast the process.
	Sync func() error
	// Generation changes when a whole host is purged.
	Generation func(host int) uint64
	// Stored reports whether a fresh copy of the normalised URL is stored.
	Stored func(ctx context.Context, host, dim int, url string) bool
	// Panics is told of each panic, which fails one job or sitemap.
	Panics telemetry.Panics
}

// Scheduler takes jobs on any node, and runs them on one with the daemon role.
type Scheduler struct {
	Options
	queue queue
	hits  botHits

	wake    chan struct{} // there may be work, or room for it
	running atomic.Int64
	done    atomic.Uint64
	retried atomic.Uint64
	failed  atomic.Uint64

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// New returns a Scheduler that is at work.
func New(o Options) *Scheduler {
	s := &Scheduler{Options: o, queue: redisQueue{o.Redis}, wake: make(chan struct{}, 1)}
	if o.Redis == nil {
		s.queue = newBoltQueue(o.Config().Storage.StatePath, o.Log)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.hits.init()
	s.tasks.Go(s.queueBotHits)
	if o.Config().HasRole(config.RoleDaemon) {
		s.tasks.Go(s.dispatch)
		s.tasks.Go(s.watchSitemaps)
	}
	return s
}

// Close puts running jobs back in their lanes.
func (s *Scheduler) Close() error {
	s.cancel()
	s.tasks.Wait()
	return s.queue.close()
}

// Target is a URL in one dimension.
type Target struct {
	URL string // normalised
	Dim int
	// Spelling is the URL that a render opens, and so what its job holds.
	Spelling string
}

// Targets returns what filling a URL of the host means. With no dims, that is
// each dimension that is rendered; where its rule stores nothing, it is none.
func Targets(host *config.Host, url string, dims []int) (targets []Target, rule *config.Rule, err error) {
	keyURL, rule, err := host.Resolve(url)
	if err != nil {
		return nil, nil, err
	}
	cache := &rule.Bypass.Cache
	for _, d := range host.Dimensions {
		wanted := slices.Contains(dims, d.ID) || len(dims) == 0 && (d.Action == config.ActionRender || host.FirstRender() == nil)
		action, dim := rule.Decide(config.Visitor{Dimension: d, Matched: true}, page.Proxy)
		target := Target{URL: keyURL, Dim: dim.ID}
		if action == config.ActionBypass {
			target.URL = host.BypassURL(url, keyURL, rule)
		} else {
			target.Spelling = rule.Spelling(url, keyURL)
		}
		stores := action == config.ActionRender || action == config.ActionBypass && cache.Enabled && cache.Mode != config.ModeOptIn
		if wanted && stores && !slices.Contains(targets, target) {
			targets = append(targets, target)
		}
	}
	return targets, rule, nil
}

// batchSize keeps one call short enough for Redis, which does nothing else meanwhile.
const batchSize = 500

// Enqueue adds jobs to High or Normal, and counts those that were not waiting
// already. They are durable on return. After an error it is safe to call again.
func (s *Scheduler) Enqueue(ctx context.Context, host int, targets []Target, priority Lane) (int, error) {
	jobs, now := make([]Job, len(targets)), time.Now()
	spellings := map[string]string{} // the first of each key, so that its jobs are duplicates
	for i, t := range targets {
		url := t.URL
		if t.Spelling != "" {
			url = cmp.Or(spellings[t.URL], t.Spelling)
			spellings[t.URL] = url
		}
		// Distinct times keep the order, and all have passed.
		jobs[i] = Job{URL: url, Dim: t.Dim, Priority: priority, At: now.Add(time.Duration(i-len(targets)) * time.Microsecond)}
	}
	return s.add(ctx, host, jobs)
}

func (s *Scheduler) add(ctx context.Context, host int, jobs []Job) (added int, err error) {
	counts, err := s.queue.counts(ctx, host)
	if err != nil {
		return 0, err
	}
	if len(jobs) > 0 && counts.waiting()+len(jobs) > s.Config().Recache.MaxQueued {
		return 0, ErrFull
	}
	defer s.nudge()
	for batch := range slices.Chunk(jobs, batchSize) {
		n, err := s.queue.add(ctx, host, batch)
		if err != nil {
			return added, err
		}
		added += n
	}
	return added, nil
}

func (s *Scheduler) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Counts returns the length of each of a host's lanes.
func (s *Scheduler) Counts(ctx context.Context, host int) (Counts, error) {
	return s.queue.counts(ctx, host)
}

// List returns up to limit jobs from the lanes, taken as one list, and the
// offset of the next, which is 0 at the end.
func (s *Scheduler) List(ctx context.Context, host int, lanes []Lane, offset, limit int) (jobs []Job, next int, err error) {
	counts, err := s.queue.counts(ctx, host)
	if err != nil {
		return nil, 0, err
	}
	start := 0 // of the lane, in the whole list
	for _, lane := range lanes {
		from, to := max(offset-start, 0), min(offset+limit-start, counts[lane])
		if start += counts[lane]; from >= to {
			continue
		}
		part, err := s.queue.list(ctx, host, lane, from, to-from)
		if err != nil {
			return nil, 0, err
		}
		jobs = append(jobs, part...)
	}
	if offset+limit < start {
		next = offset + limit
	}
	return jobs, next, nil
}

const pausedNote = "paused"

// SetPaused stops or resumes every daemon that shares the queue. Running jobs
// finish and new ones are still taken. A pause outlasts a restart.
func (s *Scheduler) SetPaused(ctx context.Context, paused bool) error {
	defer s.nudge()
	var value []byte
	if paused {
		value = []byte("1")
	}
	return s.queue.setNote(ctx, pausedNote, value, time.Now(), abandoned)
}

// Paused reports whether the daemons are paused.
func (s *Scheduler) Paused(ctx context.Context) (bool, error) {
	value, err := s.queue.note(ctx, pausedNote, time.Now())
	return len(value) > 0, err
}

// Stats counts what this node's daemon has done since it started.
type Stats struct {
	Running int64  `json:"running"`
	Done    uint64 `json:"done"`
	Retried uint64 `json:"retried"`
	Failed  uint64 `json:"failed"`
}

// Stats returns the present counts.
func (s *Scheduler) Stats() Stats {
	return Stats{s.running.Load(), s.done.Load(), s.retried.Load(), s.failed.Load()}
}
