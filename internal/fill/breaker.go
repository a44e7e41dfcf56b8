package fill

import (
	"sync/atomic"
	"time"
)

const (
	// openAfter is how many failures in a row open the breaker.
	openAfter = 5
	// probeEvery is how often an open breaker lets a request through.
	probeEvery = time.Second
)

// breaker keeps requests away from a failing origin. While it is open, those that
// have a stand-in get that at once. Those with none still go through, and any
// success closes it.
type breaker struct {
	failures  atomic.Int64 // in a row
	nextProbe atomic.Int64 // Unix nanoseconds
}

func (b *breaker) record(ok bool, now time.Time) {
	if !ok {
		if b.failures.Add(1) == openAfter {
			b.nextProbe.Store(now.Add(probeEvery).UnixNano())
		}
	} else if b.failures.Load() != 0 {
		b.failures.Store(0)
	}
}

// refuses reports whether the breaker is open. Once in each probeEvery it tells
// one caller that it is not, so that the origin gets a chance to succeed.
func (b *breaker) refuses(now time.Time) bool {
	if b.failures.Load() < openAfter {
		return false
	}
	next := b.nextProbe.Load()
	return now.UnixNano() < next || !b.nextProbe.CompareAndSwap(next, now.Add(probeEvery).UnixNano())
}
