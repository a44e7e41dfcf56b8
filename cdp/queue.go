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
	Group      int    // groups take turns when tabs are short
	Background bool   // served only when no live claim waits
	Party      string // within a group, parties take turns
}

// queue shares out a fixed number of slots.
type queue struct {
	slots, backgroundSlots, maxWaiting int

	mu                   sync.Mutex
	busy, busyBackground int // slots taken: all, and by background claims
	live, background     lane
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
// a waiter of evictFrom, which is returned with its lane. A live claim evicts a
// background one. Otherwise a short group evicts from the longest, or else a short
// party from the longest of its own group.
func (q *queue) canWait(c Claim) (ok bool, from *lane, evictFrom *group) {
	if q.live.length+q.background.length < q.maxWaiting {
		return true, nil, nil
	}
	if !c.Background && q.background.length > 0 {
		return true, &q.background, q.background.longest()
	}
	from = q.lane(c)
	own := from.find(c.Group)
	if longest := from.longest(); len(longest.waiters) > len(own.waiters)+1 {
		return true, from, longest
	}
	_, most := own.lastOfLongest()
	return most > own.count(c.Party)+1, from, own
}

func (q *queue) admits(c Claim) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	ok, _, _ := q.canWait(c)
	return ok || q.hasSlot(c)
}

// enter waits for a slot, which leave gives back.
func (q *queue) enter(ctx context.Context, c Claim) error {
	w := waiter{c.Party, make(chan error, 1)}
	q.mu.Lock()
	if !q.hasSlot(c) {
		ok, from, evictFrom := q.canWait(c)
		if !ok {
			q.mu.Unlock()
			return ErrBusy
		}
		if evictFrom != nil {
			last, _ := evictFrom.lastOfLongest()
			from.take(evictFrom, last).turn <- ErrBusy
		}
	}
	q.lane(c).push(c.Group, w)
	q.grant()
	q.mu.Unlock()

	select {
	case err := <-w.turn:
		return err
	case <-ctx.Done():
	}
	q.mu.Lock()
	g := q.lane(c).find(c.Group)
	if i := slices.Index(g.waiters, w); i >= 0 {
		q.lane(c).take(g, i).turn <- ErrBusy
	}
	q.mu.Unlock()
	if <-w.turn == nil { // the slot came as the context ended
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
		q.live.next().turn <- nil
	}
	for q.background.length > 0 && q.hasSlot(Claim{Background: true}) {
		q.busy++
		q.busyBackground++
		q.background.next().turn <- nil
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
