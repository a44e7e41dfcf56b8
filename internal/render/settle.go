package render

import (
	"context"
	"slices"
	"time"
)

const (
	// readyGrace is how long requests still hold a page that was ready from the start.
	readyGrace = time.Second
	// workerGrace is how long a worker that has been made may take to appear.
	workerGrace = 2 * time.Second
)

// settler waits for a page to settle. In each round it waits for the requests,
// asks the workers whether they are idle, and then asks the page.
type settler struct {
	state    *pageState
	page     scriptTarget
	deadline time.Time // the one that the page is told of

	quiet    bool // the last round saw no request and no busy worker
	revision int  // of the requests, when this round began

	workersDue      time.Time // until when a worker that has been made but not seen is waited for
	workersRevision int       // of the requests, when workersDue was set
}

// waitSettled returns when a whole round finds no work in the page or its
// workers, and no request has started or ended meanwhile. Chrome sends events and
// answers in order, so a request that began before an answer is known by then.
func waitSettled(ctx context.Context, p *pageState) error {
	s := settler{state: p, page: scriptTarget{session: p.tab.Session}, revision: -1, workersRevision: -1}
	s.deadline, _ = ctx.Deadline()
	if p.task.isPatient() {
		s.deadline = s.deadline.Add(-p.task.timeout / 8) // it may use all the time that it is told of
	}
	for {
		if settled, err := s.round(ctx); settled || err != nil {
			return err
		}
	}
}

func (s *settler) round(ctx context.Context) (settled bool, err error) {
	q, workers, err := s.waitForRequests(ctx)
	if err != nil {
		return false, err
	}
	workersIdle, madeByWorkers, err := askWorkers(ctx, workers)
	if err != nil {
		return false, err
	}
	q.OthersIdle = q.OthersIdle && workersIdle // a timer of the page may be the timeout for a worker's task
	before := s.page.last
	a, err := s.page.ask(ctx, q)
	if err != nil {
		return false, err
	}
	if a.Tasks != before.Tasks {
		workersIdle = false // the page has given them more to do
	}

	p := s.state
	p.mu.Lock()
	s.quiet = s.revision == p.requests.revision && p.requests.awaited == 0 && workersIdle
	workerNotAsked := madeByWorkers+a.Workers > p.workersSeen ||
		slices.ContainsFunc(p.startedWorkers, func(w *scriptTarget) bool { return !slices.Contains(workers, w) })
	p.mu.Unlock()
	if !workerNotAsked || s.workersDue.IsZero() || s.revision != s.workersRevision {
		s.workersDue, s.workersRevision = time.Now().Add(workerGrace), s.revision
	}
	if workerNotAsked && time.Now().Before(s.workersDue) {
		s.quiet = false
		return false, pause(ctx, time.Millisecond)
	}
	return s.quiet && q.OthersIdle && a.Idle, nil
}

// waitForRequests waits until no awaited request is open, and returns the question
// for the page and the workers to ask. It returns errReady if requests have held
// a page that calls itself ready for longer than readyGrace.
func (s *settler) waitForRequests(ctx context.Context) (q question, workers []*scriptTarget, err error) {
	p, ready := s.state, false
	err = p.until(ctx, func() bool {
		requests, now := p.requests, time.Now()
		if requests.awaited > 0 {
			ready = !p.readySince.IsZero() && !p.notReady && now.Sub(p.readySince) > readyGrace
			return ready
		}
		overdue, unawaited := requests.unawaited()
		q = question{
			OthersIdle:    s.quiet && s.revision == requests.revision,
			Overdue:       overdue,
			Unawaited:     unawaited,
			MayBeAnswered: unawaited && now.Before(requests.ignoredDue),
			WatchingPoll:  requests.polls.watching(now),
			Polls:         requests.polls.repeats,
			NewWork:       requests.newWork,
			Left:          s.deadline.Sub(now).Milliseconds(),
		}
		s.revision, workers = requests.revision, slices.Clone(p.startedWorkers)
		return true
	})
	if err == nil && ready {
		err = errReady
	}
	return q, workers, err
}
