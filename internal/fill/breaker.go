package fill

import (
	"sync/atomic"
	"time"
)

const (
	// tripAfter is how many failures in a row open the breaker.
	tripAfter = 5
	// probeEvery is how often an open breaker lets a request through.
	probeEvery = time.Second
)

// breaker spares a failing origin the requests that have a copy to fall back
// on. Those with none still go through, and any success closes it.
type breaker struct {
	failures  atomic.Int64
	nextProbe atomic.Int64 // Unix nanoseconds
}

func (b *breaker) record(ok bool, now time.Time) {
	if !ok {
		if b.failures.Add(1) == tripAfter {
			b.nextProbe.Store(now.Add(probeEvery).UnixNano())
		}
	} else if b.failures.Load() != 0 {
		b.failures.Store(0)
	}
}

// refuses reports whether the breaker is open, and this is not the turn to probe.
func (b *breaker) refuses(now time.Time) bool {
	if b.failures.Load() < tripAfter {
		return false
	}
	next := b.nextProbe.Load()
	return now.UnixNano() < next || !b.nextProbe.CompareAndSwap(next, now.Add(probeEvery).UnixNano())
}
