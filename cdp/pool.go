package cdp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

// ErrClosed reports that the pool has been closed.
var ErrClosed = errors.New("the browser pool is closed")

// PoolOptions sizes a pool. A zero limit for recycling is no limit.
type PoolOptions struct {
	Launch         Launch
	Browsers       int
	Tabs           int // at work at once, in all browsers together; as many again may stand idle
	BackgroundTabs int // the most that background claims may hold
	Queue          int // claims that may wait

	RecycleAfterCount  int
	RecycleAfterTime   time.Duration
	RecycleAfterMemory int64

	Log *slog.Logger
}

// Pooled is what the pool needs of the tabs that its user builds on Tab.
type Pooled interface {
	Gone() <-chan struct{}
	Close()
}

// Pool keeps browsers running and lends out tabs of type T. A tab is used again
// only for a claim with the key that it was made for.
type Pool[K comparable, T Pooled] struct {
	queue    queue
	browsers *supervisor
	idle     []*Lease[K, T] // oldest first; guarded by browsers.mu
}

// Lease is a tab on loan.
type Lease[K comparable, T Pooled] struct {
	Tab T

	key    K
	claim  Claim
	member *member
	pool   *Pool[K, T]
}

// NewPool starts the browsers, and fails if the first cannot start.
func NewPool[K comparable, T Pooled](o PoolOptions) (*Pool[K, T], error) {
	if o.Browsers < 1 || o.Tabs < 1 {
		return nil, fmt.Errorf("a pool needs a browser and a tab at least, not %d and %d", o.Browsers, o.Tabs)
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	p := &Pool[K, T]{queue: queue{slots: o.Tabs, backgroundSlots: max(o.BackgroundTabs, 1), maxWaiting: o.Queue}}
	var err error
	if p.browsers, err = startSupervisor(o, p.takeIdle); err != nil {
		return nil, err
	}
	return p, nil
}

// Admits reports whether Acquire would now take the claim rather than return ErrBusy.
func (p *Pool[K, T]) Admits(c Claim) bool { return p.queue.admits(c) }

// Acquire waits for a turn, then lends an idle tab with the given key, or a new
// one from build. The caller must Release it.
func (p *Pool[K, T]) Acquire(ctx context.Context, c Claim, key K, build func(*Browser) (T, error)) (*Lease[K, T], error) {
	if err := p.queue.enter(ctx, c); err != nil {
		return nil, err
	}
	l, warm, err := p.pick(ctx, key)
	if err != nil {
		p.queue.leave(c)
		return nil, err
	}
	l.claim = c
	if warm {
		return l, nil
	}
	built := false
	defer func() { // build may panic
		if !built {
			p.putBack(l, false)
			p.queue.leave(c)
		}
	}()
	if l.Tab, err = build(l.member.Browser); err != nil {
		return nil, err
	}
	built = true
	return l, nil
}

// pick returns the idle tab with this key that was used last. If there is none, it
// returns a lease on the least busy browser, for which the caller must build a tab.
func (p *Pool[K, T]) pick(ctx context.Context, key K) (l *Lease[K, T], warm bool, err error) {
	s := p.browsers
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.open.Err() == nil {
		for i, l := range slices.Backward(p.idle) {
			if l.key == key && !l.member.gone() && !closed(l.Tab.Gone()) {
				p.idle = slices.Delete(p.idle, i, i+1)
				s.addLease(l.member)
				return l, true, nil
			}
		}
		if m := s.leastBusy(); m != nil {
			s.addLease(m)
			return &Lease[K, T]{key: key, member: m, pool: p}, false, nil
		}
		if s.launchErr != nil {
			return nil, false, s.launchErr
		}
		launched := s.launched
		s.mu.Unlock()
		select {
		case <-launched:
		case <-s.open.Done():
		case <-ctx.Done():
		}
		s.mu.Lock()
		if ctx.Err() != nil {
			return nil, false, context.Cause(ctx)
		}
	}
	return nil, false, ErrClosed
}

// Release ends the loan, and keeps the tab warm if it is fit to be used again.
func (l *Lease[K, T]) Release(reusable bool) {
	// Once l is idle, another goroutine may borrow it and overwrite its claim.
	pool, claim := l.pool, l.claim
	unwanted := pool.putBack(l, reusable)
	pool.queue.leave(claim)
	if unwanted != nil {
		unwanted.Tab.Close()
	}
}

// putBack ends a lease, and returns the one whose tab is to be closed, if any:
// this one, or the oldest idle one if there are now too many.
func (p *Pool[K, T]) putBack(l *Lease[K, T], reusable bool) (unwanted *Lease[K, T]) {
	p.browsers.mu.Lock()
	defer p.browsers.mu.Unlock()
	p.browsers.removeLease(l.member)
	if !reusable || l.member.retired {
		return l
	}
	p.idle = append(p.idle, l)
	if len(p.idle) > p.queue.slots {
		unwanted = p.idle[0]
		p.idle = slices.Delete(p.idle, 0, 1)
	}
	return unwanted
}

// takeIdle removes and returns the idle tabs of a browser. The caller holds browsers.mu.
func (p *Pool[K, T]) takeIdle(m *member) (tabs []Pooled) {
	p.idle = slices.DeleteFunc(p.idle, func(l *Lease[K, T]) bool {
		if l.member == m {
			tabs = append(tabs, l.Tab)
		}
		return l.member == m
	})
	return tabs
}

// Stats describes a pool at one moment.
type Stats struct {
	Browsers int   `json:"browsers"` // running, those that drain included
	Tabs     int   `json:"tabs"`     // that may work at once
	Busy     int   `json:"busy"`
	Live     int   `json:"live"` // of the busy tabs, those that someone waits for
	Warm     int   `json:"warm"`
	Queued   int   `json:"queued"`
	Restarts int64 `json:"restarts"` // browsers replaced, for any reason
	Crashes  int64 `json:"crashes"`  // of those, the ones that died or hung
	Memory   int64 `json:"memory_bytes"`
	Groups   []int `json:"process_groups"` // one for each browser
}

// Stats returns the pool's present state.
func (p *Pool[K, T]) Stats() Stats {
	p.browsers.mu.Lock()
	defer p.browsers.mu.Unlock()
	s := p.browsers.stats()
	s.Tabs, s.Warm = p.queue.slots, len(p.idle)
	s.Busy, s.Queued = p.queue.load()
	s.Live = p.queue.busyLive()
	return s
}

// Close ends every browser. Tabs on loan fail, and must still be released.
func (p *Pool[K, T]) Close() { p.browsers.close() }

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
