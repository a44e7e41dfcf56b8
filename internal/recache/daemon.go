package recache

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// An idle daemon looks less and less often for jobs that another node has
	// added, or that have fallen due.
	firstPoll = 25 * time.Millisecond
	lastPoll  = time.Second

	maxBackOff = time.Hour
	maxError   = 300 // bytes of a job's error that are kept
)

// daemon takes jobs from the queue and runs them.
type daemon struct {
	Options
	queue queue
	woken work.Signal // there may be a job, or room for one

	running               atomic.Int64
	done, retried, failed atomic.Uint64
}

func newDaemon(o Options, q queue) *daemon {
	return &daemon{Options: o, queue: q, woken: work.NewSignal()}
}

// run starts jobs while there is room for them. Once ctx has ended, it waits
// until the running ones are back in their lanes.
func (d *daemon) run(ctx context.Context) {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	limit := jobLimit{Options: d.Options}
	lastHost, failing, poll := 0, false, firstPoll
	for {
		for ctx.Err() == nil && d.running.Load() < int64(limit.current(int(d.running.Load()))) {
			job, err := d.next(ctx, lastHost)
			if err != nil && !failing && ctx.Err() == nil {
				d.Log.Warn("the recache queue cannot be read; it is tried again until it can", "error", err)
			}
			failing = err != nil
			if job == nil {
				limit.ranOutOfJobs = true
				break
			}
			lastHost = job.Host
			limit.waitForLiveRenders(ctx)
			d.running.Add(1)
			jobs.Go(func() { d.work(ctx, *job) })
		}
		select {
		case <-ctx.Done():
			return
		case <-d.woken:
			poll = firstPoll
		case <-time.After(poll):
			poll = min(2*poll, lastPoll)
		}
	}
}

// next leases a job. Hosts take turns, so that one long queue does not starve the others.
func (d *daemon) next(ctx context.Context, lastHost int) (*Job, error) {
	if paused, err := isPaused(ctx, d.queue); paused || err != nil {
		return nil, err
	}
	cfg := d.Config()
	hosts := make([]int, len(cfg.Hosts))
	for i, h := range cfg.Hosts {
		hosts[i] = h.ID
	}
	turn, now := slices.Index(hosts, lastHost)+1, time.Now()
	return d.queue.lease(ctx, slices.Concat(hosts[turn:], hosts[:turn]), now, now.Add(cfg.Recache.Lease), rand.Text())
}

// work runs a job and renews its lease meanwhile.
func (d *daemon) work(ctx context.Context, job Job) {
	defer work.Wake(d.woken)
	defer d.running.Add(-1)
	lease := d.Config().Recache.Lease
	renew := time.NewTicker(lease / 3)
	defer renew.Stop()
	result := make(chan error, 1)
	go func() { result <- d.refresh(ctx, job.Host, job.URL, job.Dim) }()
	for {
		select {
		case now := <-renew.C:
			renewed := job
			renewed.At = now.Add(lease)
			d.update(ctx, renewed)
		case err := <-result:
			d.update(ctx, d.afterAttempt(ctx, job, err, time.Now()))
			return
		}
	}
}

func (d *daemon) refresh(ctx context.Context, hostID int, url string, dim int) (err error) {
	defer recoverInto(&err, d.Panics, url)
	host := d.Config().HostByID(hostID)
	if host == nil {
		return errors.New("the host is no longer configured")
	}
	if err := d.Filler.Refresh(ctx, host, url, dim); err != nil {
		return err
	}
	// The job is removed next. Without this, a crash could lose the page and the job.
	return d.Sync()
}

// afterAttempt returns the job with its next lane and time. A job that is done has no lane.
func (d *daemon) afterAttempt(ctx context.Context, job Job, err error, now time.Time) Job {
	settings := d.Config().Recache
	job.Lane, job.At = job.Priority, now
	switch {
	case err == nil:
		job.Lane = ""
		d.done.Add(1)
		return job
	case ctx.Err() != nil: // shutting down is no fault of the page
		return job
	case d.Busy(err): // and neither is a full pool
		job.At = now.Add(settings.RetryDelay)
		return job
	}
	job.Error = strings.ToValidUTF8(err.Error()[:min(len(err.Error()), maxError)], "")
	job.Attempts++
	if job.Attempts > settings.MaxRetries {
		job.Lane = Failed
		d.failed.Add(1)
		d.Log.Warn("a recache job failed", "url", job.URL, "dimension", job.Dim, "attempts", job.Attempts, "error", err)
		return job
	}
	delay := min(settings.RetryDelay, maxBackOff) << min(job.Attempts-1, 20)
	job.At = now.Add(min(delay, maxBackOff))
	d.retried.Add(1)
	return job
}

// update writes a job back to the queue. If that fails, the lease runs out and the job is run again.
func (d *daemon) update(ctx context.Context, job Job) {
	if err := d.queue.move(context.WithoutCancel(ctx), job, time.Now()); err != nil {
		d.Log.Warn("a recache job could not be updated, and may run again", "url", job.URL, "error", err)
	}
}

// recoverInto is deferred around the work on one URL, and turns a panic into its error.
func recoverInto(err *error, panics telemetry.Panics, url string) {
	if cause := recover(); cause != nil {
		*err = panics.Report("the recache daemon", url, cause)
	}
}
