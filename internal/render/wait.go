package render

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
)

const (
	networkSilence = 500 * time.Millisecond // what networkIdle means everywhere
	// readyGrace is how long requests still hold a page that was ready from the start.
	readyGrace = time.Second
	// workerGrace is how long a worker that has been made may take to appear.
	workerGrace = 2 * time.Second
	recheck     = 20 * time.Millisecond
)

// waitFor returns the event that ends this render.
func (t *task) waitFor() config.WaitFor {
	if t.job.Patient {
		return config.WaitPatient
	}
	return t.site.Rules.Events.WaitFor
}

func (t *task) isPatient() bool { return t.waitFor() == config.WaitPatient }

// wait returns when the page is done by its rule's measure.
func (v *visit) wait(ctx context.Context) (ended string, err error) {
	event := v.task.waitFor()
	switch event {
	case config.WaitDOMContentLoaded:
		err = v.until(ctx, func() bool { return v.parsed })
	case config.WaitLoad:
		err = v.until(ctx, func() bool { return v.loaded })
	case config.WaitNetworkIdle:
		err = v.silence(ctx, 0)
	case config.WaitNetworkAlmostIdle:
		err = v.silence(ctx, 2)
	default:
		if err = v.settle(ctx); errors.Is(err, errHindered) {
			v.note(err)
			event, err = config.WaitNetworkIdle, v.silence(ctx, 0)
		}
	}
	if err == nil {
		err = v.until(ctx, func() bool { return !v.held })
	}
	if cause := context.Cause(ctx); cause != nil {
		err = cause
	}
	return string(event), err
}

// until waits for a condition, which it tests under the visit's lock.
func (v *visit) until(ctx context.Context, condition func() bool) error {
	met := func() bool {
		v.mu.Lock()
		defer v.mu.Unlock() // or a panic would leave the browser's reader waiting
		v.ledger.review(time.Now())
		return condition()
	}
	for {
		if met() {
			return nil
		}
		select {
		case <-v.changed:
		case <-time.After(recheck): // conditions may involve the time
		case <-v.tab.Gone():
			return cdp.ErrGone
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// silence waits until no more than the allowed requests have been open for a while.
func (v *visit) silence(ctx context.Context, allowed int) error {
	since, revision := time.Now(), -1
	return v.until(ctx, func() bool {
		stirred := allowed == 0 && v.ledger.revision != revision
		if revision = v.ledger.revision; stirred || !v.parsed || v.ledger.awaited > allowed {
			since = time.Now()
		}
		return time.Since(since) >= networkSilence
	})
}

// settle returns when a whole round of questions finds no work in the page or
// its workers, and no request has started or ended meanwhile. Events arrive in
// order with the answers, so a request cannot hide between the two.
func (v *visit) settle(ctx context.Context) error {
	page := &realm{session: v.tab.Session}
	calm := false // whether the last round saw no request and no busy worker
	revision, workersRevision := -1, -1
	var workersDue time.Time
	deadline, _ := ctx.Deadline()
	if v.task.isPatient() {
		deadline = deadline.Add(-v.task.timeout / 8) // it may use all the time that it is told of
	}
	for {
		var q question
		var workers []*realm
		overdue := false
		err := v.until(ctx, func() bool {
			l, now := v.ledger, time.Now()
			if l.awaited > 0 {
				overdue = !v.readySince.IsZero() && !v.held && now.Sub(v.readySince) > readyGrace
				return overdue
			}
			slow, unawaited := l.unawaited()
			q = question{
				Clear: calm && revision == l.revision, Slow: slow, Unawaited: unawaited, Unsure: unawaited && now.Before(l.unsureUntil),
				Watching: l.polls.watching(now), Polls: l.polls.seen, News: l.news, Left: deadline.Sub(now).Milliseconds(),
			}
			revision, workers = l.revision, slices.Clone(v.started)
			return true
		})
		if err != nil {
			return err
		}
		if overdue {
			return errReady
		}

		workersIdle, made, err := askWorkers(ctx, workers)
		if err != nil {
			return err
		}
		q.Clear = q.Clear && workersIdle // a timer of the page may guard a worker's task
		before := page.last
		a, err := page.ask(ctx, q)
		if err != nil {
			return err
		}
		if a.Tasks != before.Tasks {
			workersIdle = false // the page has given them more to do
		}

		v.mu.Lock()
		calm = revision == v.ledger.revision && v.ledger.awaited == 0 && workersIdle
		unseen := made+a.Workers > v.workersSeen || slices.ContainsFunc(v.started, func(w *realm) bool { return !slices.Contains(workers, w) })
		v.mu.Unlock()
		if !unseen || workersDue.IsZero() || revision != workersRevision {
			workersDue, workersRevision = time.Now().Add(workerGrace), revision
		}
		if unseen && time.Now().Before(workersDue) {
			calm = false
			if err := pause(ctx, time.Millisecond); err != nil {
				return err
			}
		}
		if calm && q.Clear && a.Idle {
			return nil
		}
	}
}
