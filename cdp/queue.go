package cdp

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// ErrBusy reports that the queue of waiting jobs is full.
var ErrBusy = errors.New("the render queue is full (chrome.queue_size)")

// Claim says who wants a tab.
type Claim struct {
	Group      int  // groups take turns when tabs are short
	Background bool // served only when no live claim waits
}

// queue shares out a fixed number of slots.
type queue struct {
	slots, backgroundSlots, maxWaiting int

	mu                   sync.Mutex
	busy, busyBackground int // slots taken: all, and by background claims
	live, background     lane
}

// waiter's channel gets nil with a slot, or ErrBusy if it loses its place.
type waiter chan error

// lane holds the waiters of one class, with the groups in the order of their turns.
type lane struct {
	groups []*group
	length int
}

type group struct {
	id      int
	waiters []waiter
}

func (l *lane) find(id int) *group {
	if i := slices.IndexFunc(l.groups, func(g *group) bool { return g.id == id }); i >= 0 {
		return l.groups[i]
	}
	return &group{id: id}
}

func (l *lane) push(id int, w waiter) {
	g := l.find(id)
	if len(g.waiters) == 0 {
		l.groups = append(l.groups, g)
	}
	g.waiters = append(g.waiters, w)
	l.length++
}

func (l *lane) take(g *group, i int) waiter {
	w := g.waiters[i]
	g.waiters = slices.Delete(g.waiters, i, i+1)
	l.length--
	if len(g.waiters) == 0 {
		l.groups = slices.DeleteFunc(l.groups, func(o *group) bool { return o == g })
	}
	return w
}

// next takes the first waiter of the group whose turn it is.
func (l *lane) next() waiter {
	g := l.groups[0]
	l.groups = append(l.groups[1:], g)
	return l.take(g, 0)
}

func (l *lane) longest() *group {
	longest := &group{}
	for _, g := range l.groups {
		if len(g.waiters) > len(longest.waiters) {
			longest = g
		}
	}
	return longest
}

func (q *queue) lane(c Claim) *lane {
	if c.Background {
		return &q.background
	}
	return &q.live
}

func (q *queue) hasSlot(c Claim) bool {
	return q.busy < q.slots && (!c.Background || q.busyBackground < q.backgroundSlots)
}

// canWait reports whether c may wait. In a full queue it may do so only in place of
// the last waiter of evictFrom, which is returned with its lane: a live claim
// evicts a background one, and otherwise a short group evicts from the longest.
func (q *queue) canWait(c Claim) (ok bool, from *lane, evictFrom *group) {
	if q.live.length+q.background.length < q.maxWaiting {
		return true, nil, nil
	}
	if !c.Background && q.background.length > 0 {
		return true, &q.background, q.background.longest()
	}
	from = q.lane(c)
	evictFrom = from.longest()
	return len(evictFrom.waiters) > len(from.find(c.Group).waiters)+1, from, evictFrom
}

func (q *queue) admits(c Claim) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	ok, _, _ := q.canWait(c)
	return ok || q.hasSlot(c)
}

// enter waits for a slot, which leave gives back.
func (q *queue) enter(ctx context.Context, c Claim) error {
	w := make(waiter, 1)
	q.mu.Lock()
	if !q.hasSlot(c) {
		ok, from, evictFrom := q.canWait(c)
		if !ok {
			q.mu.Unlock()
			return ErrBusy
		}
		if evictFrom != nil {
			from.take(evictFrom, len(evictFrom.waiters)-1) <- ErrBusy
		}
	}
	q.lane(c).push(c.Group, w)
	q.grant()
	q.mu.Unlock()

	select {
	case err := <-w:
		return err
	case <-ctx.Done():
	}
	q.mu.Lock()
	g := q.lane(c).find(c.Group)
	if i := slices.Index(g.waiters, w); i >= 0 {
		q.lane(c).take(g, i) <- ErrBusy
	}
	q.mu.Unlock()
	if <-w == nil { // the slot came as the context ended
		q.leave(c)
	}
	return context.Cause(ctx)
}

func (q *queue) leave(c Claim) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.busy--
	if c.Background {
		q.busyBackground--
	}
	q.grant()
}

// grant gives the free slots to waiters, live ones first.
func (q *queue) grant() {
	for q.live.length > 0 && q.hasSlot(Claim{}) {
		q.busy++
		q.live.next() <- nil
	}
	for q.background.length > 0 && q.hasSlot(Claim{Background: true}) {
		q.busy++
		q.busyBackground++
		q.background.next() <- nil
	}
}

func (q *queue) load() (busy, waiting int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.busy, q.live.length + q.background.length
}

func (q *queue) busyLive() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.busy - q.busyBackground
}
