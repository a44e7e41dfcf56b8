package cdp

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/chromedp/cdproto/browser"
	proto "github.com/chromedp/cdproto/cdp"

	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	checkInterval = 2 * time.Second
	pingTimeout   = 15 * time.Second
	firstRetry    = 100 * time.Millisecond
	slowestRetry  = 5 * time.Second
)

// supervisor keeps a pool's browsers running. It replaces one that crashes, hangs
// or reaches a limit for recycling.
type supervisor struct {
	options PoolOptions
	// takeIdle removes a browser's idle tabs from the pool. It is called with mu held.
	takeIdle func(*member) []Pooled

	open    context.Context // ends when the pool closes
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	// mu also guards the pool's idle tabs. With two locks, an idle tab could be
	// lent just after its browser was found to have no lease left, and closed.
	mu        sync.Mutex
	serving   []*member        // the browsers that get new tabs; an entry is nil until its first launch succeeds
	members   map[*member]bool // those, and the replaced ones that are not yet closed
	launched  chan struct{}    // closed and renewed when a launch ends
	launchErr error            // of the last launch
	restarts  int64
	crashes   int64
}

// member is one of a pool's browsers. The supervisor's lock guards its fields.
type member struct {
	*Browser
	leases    int // tabs on loan now
	uses      int // loans since it started
	memory    int64
	retired   bool          // it has been replaced, and closes once it has no lease left
	overLimit chan struct{} // signals that it has reached RecycleAfterCount or RecycleAfterMemory
	drained   chan struct{} // signals that it is retired and has no lease left
}

// startSupervisor starts one browser, and leaves the others to start in the background.
func startSupervisor(o PoolOptions, takeIdle func(*member) []Pooled) (*supervisor, error) {
	first, err := o.Launch.Start(context.Background())
	if err != nil {
		return nil, err
	}
	s := &supervisor{
		options:  o,
		takeIdle: takeIdle,
		serving:  make([]*member, o.Browsers),
		members:  map[*member]bool{},
		launched: make(chan struct{}),
	}
	s.open, s.stop = context.WithCancelCause(context.Background())
	s.recordLaunch(0, first, nil)
	for index, m := range slices.Clone(s.serving) {
		s.workers.Go(func() { s.supervise(index, m) })
	}
	s.workers.Go(s.measureMemory)
	return s, nil
}

func (s *supervisor) close() {
	s.stop(ErrClosed)
	s.workers.Wait()
}

// supervise keeps a browser at serving[index] until the pool closes. One that has
// reached a limit goes on serving until its replacement is up, and is retired only then.
func (s *supervisor) supervise(index int, m *member) {
	if m == nil {
		m = s.launch(index)
	}
	for m != nil {
		old := m
		if why := s.watch(old); why != "" {
			s.options.Log.Info("replacing a browser", "reason", why, "pid", old.process.group)
		}
		m = s.launch(index)
		s.workers.Go(func() { s.retire(old) })
	}
}

// watch waits until m has to be replaced and returns why, or "" if the pool has closed.
func (s *supervisor) watch(m *member) (why string) {
	started := time.Now()
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for {
		select {
		case <-s.open.Done():
			return ""
		case <-m.overLimit:
			return "count or memory"
		case <-m.root.Gone():
			s.countCrash()
			return "crashed"
		case <-check.C:
			if !s.responds(m) {
				m.Close()
				s.countCrash()
				return "not answering"
			}
			if limit := s.options.RecycleAfterTime; limit > 0 && time.Since(started) >= limit {
				return "age"
			}
		}
	}
}

func (s *supervisor) countCrash() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.crashes++
}

func (s *supervisor) responds(m *member) bool {
	ctx, cancel := context.WithTimeout(s.open, pingTimeout)
	defer cancel()
	_, err := Call(ctx, m.root, browser.GetVersion, proto.Empty{})
	return err == nil || s.open.Err() != nil
}

// launch starts a browser for serving[index], however many tries it takes. It
// returns nil once the pool has closed.
func (s *supervisor) launch(index int) *member {
	for pause := firstRetry; s.open.Err() == nil; pause = min(2*pause, slowestRetry) {
		b, err := s.options.Launch.Start(s.open)
		if m := s.recordLaunch(index, b, err); m != nil || s.open.Err() != nil {
			return m
		}
		s.options.Log.Error("cannot start a browser", "error", err, "retry_in", pause)
		select {
		case <-time.After(pause):
		case <-s.open.Done():
		}
	}
	return nil
}

// recordLaunch records how a launch ended, and wakes the claims that wait for a browser.
func (s *supervisor) recordLaunch(index int, b *Browser, err error) *member {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.launched)
	s.launched, s.launchErr = make(chan struct{}), err
	if err != nil {
		return nil
	}
	if s.serving[index] != nil {
		s.restarts++
	}
	m := &member{Browser: b, overLimit: make(chan struct{}, 1), drained: make(chan struct{}, 1)}
	s.serving[index], s.members[m] = m, true
	return m
}

// retire closes a browser when its last lease has ended.
func (s *supervisor) retire(m *member) {
	s.mu.Lock()
	m.retired = true
	tabs := s.takeIdle(m)
	if m.leases == 0 {
		work.Wake(m.drained)
	}
	s.mu.Unlock()

	select {
	case <-m.drained:
	case <-m.root.Gone():
	case <-s.open.Done():
	}
	m.Close()
	for _, tab := range tabs {
		tab.Close()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.members, m)
}

// measureMemory keeps each browser's memory up to date, and has those past the limit replaced.
func (s *supervisor) measureMemory() {
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for {
		select {
		case <-s.open.Done():
			return
		case <-check.C:
		}
		s.mu.Lock()
		groups := s.stats().Groups
		s.mu.Unlock()
		used := groupMemory(groups)
		s.mu.Lock()
		for m := range s.members {
			m.memory = used[m.process.group]
			// An unused browser is left alone, since a new one would be just as large.
			if limit := s.options.RecycleAfterMemory; limit > 0 && m.memory > limit && m.uses > 0 {
				work.Wake(m.overLimit)
			}
		}
		s.mu.Unlock()
	}
}

// The methods below are called with mu held.

// leastBusy returns the running browser with the fewest leases, or nil if none runs.
func (s *supervisor) leastBusy() (best *member) {
	for _, m := range s.serving {
		if m != nil && !m.gone() && (best == nil || m.leases < best.leases) {
			best = m
		}
	}
	return best
}

func (s *supervisor) addLease(m *member) {
	m.leases++
	m.uses++
	if m.uses == s.options.RecycleAfterCount {
		work.Wake(m.overLimit)
	}
}

func (s *supervisor) removeLease(m *member) {
	m.leases--
	if m.leases == 0 && m.retired {
		work.Wake(m.drained)
	}
}

// stats fills in the fields that describe the browsers.
func (s *supervisor) stats() Stats {
	stats := Stats{Restarts: s.restarts, Crashes: s.crashes}
	for m := range s.members {
		if !m.gone() {
			stats.Browsers++
			stats.Memory += m.memory
			stats.Groups = append(stats.Groups, m.process.group)
		}
	}
	slices.Sort(stats.Groups)
	return stats
}
