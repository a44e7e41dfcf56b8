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
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/work"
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
// It is the front of the queue. The work in the background is done by a daemon,
// by botHits and by a sitemapWatcher.
type Scheduler struct {
	Options
	queue  queue
	daemon *daemon // it runs only with the daemon role
	hits   *botHits

	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// New returns a Scheduler whose background work has started.
func New(o Options) *Scheduler {
	s := &Scheduler{Options: o, queue: redisQueue{o.Redis}}
	if o.Redis == nil {
		s.queue = newBoltQueue(o.Config().Storage.StatePath, o.Log)
	}
	s.daemon, s.hits = newDaemon(o, s.queue), newBotHits(s.add, o.Log)
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.tasks.Go(func() { s.hits.run(ctx) })
	if o.Config().HasRole(config.RoleDaemon) {
		s.tasks.Go(func() { s.daemon.run(ctx) })
		s.tasks.Go(func() { sitemapWatcher{s}.run(ctx) })
	}
	return s
}

// Close puts running jobs back in their lanes.
func (s *Scheduler) Close() error {
	s.cancel()
	s.tasks.Wait()
	return s.queue.close()
}

// batchSize keeps one call short enough for Redis, which does nothing else meanwhile.
const batchSize = 500

// Enqueue adds jobs to High or Normal, and counts those that were not waiting
// already. They are durable on return. After an error it is safe to call again.
func (s *Scheduler) Enqueue(ctx context.Context, host int, targets []Target, priority Lane) (int, error) {
	jobs, now := make([]Job, len(targets)), time.Now()
	// A job is known by its URL as spelled. Using the first spelling of each key for
	// all of them lets the queue see that they are the same job.
	spellings := map[string]string{}
	for i, t := range targets {
		url := t.URL
		if t.Spelling != "" {
			url = cmp.Or(spellings[t.URL], t.Spelling)
			spellings[t.URL] = url
		}
		// A lane is ordered by time. Each job gets its own, in the past, so that all are due and keep their order.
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
	defer work.Wake(s.daemon.woken)
	for batch := range slices.Chunk(jobs, batchSize) {
		n, err := s.queue.add(ctx, host, batch)
		if err != nil {
			return added, err
		}
		added += n
	}
	return added, nil
}

// BotHit schedules a render of a page that a crawler got from cache, for one
// interval from now. It never waits, and until then does nothing more for the page.
func (s *Scheduler) BotHit(k page.Key, url []byte, rule *config.Rule) {
	s.hits.record(k, url, rule.BothitRecache.Interval)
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
		start += counts[lane]
		if from >= to {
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
	defer work.Wake(s.daemon.woken)
	var value []byte
	if paused {
		value = []byte("1")
	}
	return s.queue.setNote(ctx, pausedNote, value, time.Now(), keepUnused)
}

// Paused reports whether the daemons are paused.
func (s *Scheduler) Paused(ctx context.Context) (bool, error) {
	return isPaused(ctx, s.queue)
}

func isPaused(ctx context.Context, q queue) (bool, error) {
	value, err := q.note(ctx, pausedNote, time.Now())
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
	d := s.daemon
	return Stats{d.running.Load(), d.done.Load(), d.retried.Load(), d.failed.Load()}
}
