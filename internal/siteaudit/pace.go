package siteaudit

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/wire"
)

const (
	// A site that says it is busy gets a gap between these two, doubled each time that it says so.
	leastBusyGap = 500 * time.Millisecond
	mostBusyGap  = 10 * time.Second
	// maxRetryAfter is the longest that an audit waits because a site asks it to.
	maxRetryAfter = 5 * time.Minute
	maxRetries    = 3
)

// pacer spaces the requests for pages. It is safe for concurrent use.
type pacer struct {
	mu          sync.Mutex
	leastGap    time.Duration // by the rate and Crawl-delay
	busyGap     time.Duration // since the site said that it is busy
	last        time.Time     // when the latest request was let go
	pausedUntil time.Time
	slowdowns   int
}

// wait returns when the next request may go.
func (p *pacer) wait(ctx context.Context) error {
	for ctx.Err() == nil {
		left := p.take()
		if left <= 0 {
			return nil
		}
		select {
		case <-time.After(left):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// take takes the turn if it has come, and otherwise returns the time until then.
func (p *pacer) take() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	left := max(time.Until(p.last.Add(max(p.leastGap, p.busyGap))), time.Until(p.pausedUntil))
	if left <= 0 {
		p.last = time.Now()
		p.busyGap -= p.busyGap / 8 // the pace recovers
	}
	return left
}

// keepGap sets the least time between requests, and reports whether that is longer than it was.
func (p *pacer) keepGap(gap time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	longer := gap > p.leastGap
	p.leastGap = max(p.leastGap, gap)
	return longer
}

// slowDown holds every request for the pause, and widens the gap after it.
func (p *pacer) slowDown(pause time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.slowdowns++
	p.busyGap = min(max(2*p.busyGap, 2*p.leastGap, leastBusyGap), mostBusyGap)
	p.pausedUntil = time.Now().Add(max(pause, time.Until(p.pausedUntil)))
}

func (p *pacer) state() (paused time.Duration, slowdowns int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return max(time.Until(p.pausedUntil), 0), p.slowdowns
}

// isBusy reports whether an answer asks for a slower pace, and how long a pause it names.
func isBusy(status int, h http.Header) (pause time.Duration, busy bool) {
	value := h.Get("Retry-After")
	if status != http.StatusTooManyRequests && (status != http.StatusServiceUnavailable || value == "") {
		return 0, false
	}
	return wire.RetryAfter(value), true
}
