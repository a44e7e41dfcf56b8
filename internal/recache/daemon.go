package recache

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"
)

const (
	// An idle daemon looks less and less often for jobs that another node has
	// added, or that have fallen due.
	firstPoll = 25 * time.Millisecond
	lastPoll  = time.Second

	maxBackOff = time.Hour
	maxError   = 300 // bytes of a job's error that are kept
)

// dispatch starts jobs while there are slots for them.
func (s *Scheduler) dispatch() {
	lastHost, failing, poll, pace := 0, false, firstPoll, pace{}
	for {
		for s.ctx.Err() == nil && s.running.Load() < int64(s.allowed(&pace)) {
			job, err := s.next(lastHost)
			if err != nil && !failing && s.ctx.Err() == nil {
				s.Log.Warn("the recache queue cannot be read; it is tried again until it can", "error", err)
			}
			if failing = err != nil; job == nil {
				pace.starved = true
				break
			}
			lastHost = job.Host
			s.yield(&pace)
			s.running.Add(1)
			s.tasks.Go(func() { s.work(*job) })
		}
		select {
		case <-s.ctx.Done():
			return
		case <-s.wake:
			poll = firstPoll
		case <-time.After(poll):
			poll = min(2*poll, lastPoll)
		}
	}
}

// next leases a job. Hosts take turns, so that one long queue does not starve the others.
func (s *Scheduler) next(lastHost int) (*Job, error) {
	if paused, err := s.Paused(s.ctx); paused || err != nil {
		return nil, err
	}
	cfg := s.Config()
	hosts := make([]int, len(cfg.Hosts))
	for i, h := range cfg.Hosts {
		hosts[i] = h.ID
	}
	turn, now := slices.Index(hosts, lastHost)+1, time.Now()
	return s.queue.lease(s.ctx, slices.Concat(hosts[turn:], hosts[:turn]), now, now.Add(cfg.Recache.Lease), rand.Text())
}

// work runs a job and renews its lease meanwhile.
func (s *Scheduler) work(job Job) {
	defer s.nudge()
	defer s.running.Add(-1)
	lease := s.Config().Recache.Lease
	renew := time.NewTicker(lease / 3)
	defer renew.Stop()
	result := make(chan error, 1)
	go func() { result <- s.refresh(job.Host, job.URL, job.Dim) }()
	for {
		select {
		case now := <-renew.C:
			renewed := job
			renewed.At = now.Add(lease)
			s.settle(renewed)
		case err := <-result:
			s.settle(s.judge(job, err, time.Now()))
			return
		}
	}
}

func (s *Scheduler) refresh(hostID int, url string, dim int) (err error) {
	defer s.contain(url, &err)
	host := s.Config().HostByID(hostID)
	if host == nil {
		return errors.New("the host is no longer configured")
	}
	if err := s.Filler.Refresh(s.ctx, host, url, dim); err != nil {
		return err
	}
	return s.Sync() // or a crash could find the job gone and the page not yet there
}

// contain is deferred around the work on one URL, and turns a panic into its error.
func (s *Scheduler) contain(url string, err *error) {
	if cause := recover(); cause != nil {
		*err = s.Panics.Report("the recache daemon", url, cause)
	}
}

// judge returns the job as it should stand after an attempt.
func (s *Scheduler) judge(job Job, err error, now time.Time) Job {
	settings := s.Config().Recache
	job.Lane, job.At = job.Priority, now
	switch {
	case err == nil:
		job.Lane = ""
		s.done.Add(1)
		return job
	case s.ctx.Err() != nil: // shutting down is no fault of the page
		return job
	case s.Busy(err): // and neither is a full pool
		job.At = now.Add(settings.RetryDelay)
		return job
	}
	job.Error = strings.ToValidUTF8(err.Error()[:min(len(err.Error()), maxError)], "")
	if job.Attempts++; job.Attempts > settings.MaxRetries {
		job.Lane = Failed
		s.failed.Add(1)
		s.Log.Warn("a recache job failed", "url", job.URL, "dimension", job.Dim, "attempts", job.Attempts, "error", err)
		return job
	}
	delay := min(settings.RetryDelay, maxBackOff) << min(job.Attempts-1, 20)
	job.At = now.Add(min(delay, maxBackOff))
	s.retried.Add(1)
	return job
}

// settle may fail: the lease then runs out, and the job is run again.
func (s *Scheduler) settle(job Job) {
	if err := s.queue.settle(context.WithoutCancel(s.ctx), job, time.Now()); err != nil {
		s.Log.Warn("a recache job could not be updated, and may run again", "url", job.URL, "error", err)
	}
}
