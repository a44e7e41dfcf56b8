package cdp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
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
	options PoolOptions
	queue   queue

	open    context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	mu        sync.Mutex
	serving   []*member // one seat a browser; nil while it is being replaced
	members   map[*member]bool
	changed   chan struct{} // closed and renewed when a launch ends
	launchErr error         // of the last launch
	idle      []*Lease[K, T]
	restarts  int64
	crashes   int64
}

// member is a browser and the pool's accounts of it, under the pool's lock.
type member struct {
	*Browser
	leases, uses int
	memory       int64
	retired      bool
	worn         chan struct{} // signals that a limit is reached
	drained      chan struct{} // signals that a retired browser has no lease left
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
	first, err := o.Launch.Start(context.Background())
	if err != nil {
		return nil, err
	}
	p := &Pool[K, T]{
		options: o,
		queue:   queue{slots: o.Tabs, backgroundSlots: max(o.BackgroundTabs, 1), room: o.Queue},
		serving: make([]*member, o.Browsers),
		members: map[*member]bool{},
		changed: make(chan struct{}),
	}
	p.open, p.stop = context.WithCancelCause(context.Background())
	p.seat(0, first, nil)
	for seat, m := range slices.Clone(p.serving) {
		p.workers.Go(func() { p.keep(seat, m) })
	}
	p.workers.Go(p.weigh)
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
			l.settle(false)
			p.queue.leave(c)
		}
	}()
	if l.Tab, err = build(l.member.Browser); err != nil {
		return nil, err
	}
	built = true
	return l, nil
}

// pick returns the warmest idle tab, or a place in the least busy browser.
func (p *Pool[K, T]) pick(ctx context.Context, key K) (l *Lease[K, T], warm bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.open.Err() == nil {
		for i, l := range slices.Backward(p.idle) {
			if l.key == key && !l.member.gone() && !closed(l.Tab.Gone()) {
				p.idle = slices.Delete(p.idle, i, i+1)
				p.use(l.member)
				return l, true, nil
			}
		}
		if m := p.leastBusy(); m != nil {
			p.use(m)
			return &Lease[K, T]{key: key, member: m, pool: p}, false, nil
		}
		if p.launchErr != nil {
			return nil, false, p.launchErr
		}
		changed := p.changed
		p.mu.Unlock()
		select {
		case <-changed:
		case <-p.open.Done():
		case <-ctx.Done():
		}
		p.mu.Lock()
		if ctx.Err() != nil {
			return nil, false, context.Cause(ctx)
		}
	}
	return nil, false, ErrClosed
}

func (p *Pool[K, T]) leastBusy() (best *member) {
	for _, m := range p.serving {
		if m != nil && !m.gone() && (best == nil || m.leases < best.leases) {
			best = m
		}
	}
	return best
}

func (p *Pool[K, T]) use(m *member) {
	m.leases++
	if m.uses++; m.uses == p.options.RecycleAfterCount {
		signal(m.worn)
	}
}

// Release ends the loan, and keeps the tab warm if it is fit to be used again.
func (l *Lease[K, T]) Release(reusable bool) {
	pool, claim := l.pool, l.claim // once idle, l may be lent again
	unwanted := l.settle(reusable)
	pool.queue.leave(claim)
	if unwanted != nil {
		unwanted.Tab.Close()
	}
}

// settle updates the accounts, and returns the lease whose tab is to be closed.
func (l *Lease[K, T]) settle(reusable bool) (unwanted *Lease[K, T]) {
	p, m := l.pool, l.member
	p.mu.Lock()
	defer p.mu.Unlock()
	if m.leases--; m.leases == 0 && m.retired {
		signal(m.drained)
	}
	if !reusable || m.retired {
		return l
	}
	if p.idle = append(p.idle, l); len(p.idle) > p.options.Tabs {
		unwanted = p.idle[0]
		p.idle = slices.Delete(p.idle, 0, 1)
	}
	return unwanted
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
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Stats{Tabs: p.options.Tabs, Warm: len(p.idle), Restarts: p.restarts, Crashes: p.crashes}
	s.Busy, s.Queued = p.queue.load()
	s.Live = p.queue.busyLive()
	for m := range p.members {
		if !m.gone() {
			s.Browsers++
			s.Memory += m.memory
			s.Groups = append(s.Groups, m.process.group)
		}
	}
	slices.Sort(s.Groups)
	return s
}

// Close ends every browser. Tabs on loan fail, and must still be released.
func (p *Pool[K, T]) Close() {
	p.stop(ErrClosed)
	p.workers.Wait()
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
