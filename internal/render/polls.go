package render

import (
	"regexp"
	"time"

	"github.com/cespare/xxhash/v2"
)

const (
	// A request is a repeat once this many like it have ended, with no new request between.
	repeatAfter = 2
	// manyRequests to one pattern no longer count as new work, however they differ.
	manyRequests = 10
	// pollWatch is how long a poll runs in real time, in case it is waiting for a job to end.
	pollWatch = 3 * time.Second
)

var (
	// volatile matches what differs between two repeats of one request: timestamps, random numbers, form boundaries.
	volatile = regexp.MustCompile(`\b1\d{9}(\d{3})?\b|\b0\.\d{6,}|WebKitFormBoundary\w{16}`)
	digits   = regexp.MustCompile(`\d+`)
)

// polls tells the requests that a page repeats for ever from those that it needs.
type polls struct {
	series  map[seriesKey]*series
	repeats int // requests that were repeats
}

type seriesKey struct {
	pattern string
	content uint64 // the hash of the method, the URL and the body; 0 for all requests of the pattern
}

// series is one request, sent again and again.
type series struct {
	name       pollName
	ended      int
	last       time.Time // when it was last sent
	watchUntil time.Time // zero until it is found to repeat
}

// pollName is what a poll is known by on other pages of its site. Pages that
// share one URL for all their requests, as with GraphQL, differ in the body.
type pollName struct {
	pattern string
	body    uint64 // the hash of the body without its numbers
}

// classifyData decides whether a request for data is new work, or a repeat, and how long a repeat is waited for.
func (t *requestTracker) classifyData(r *request, s requestInfo, now time.Time) {
	e := r.endpoint
	content := xxhash.Sum64(volatile.ReplaceAll(append([]byte(s.method+" "+s.url+" "), s.body...), nil))
	key := seriesKey{e.pattern, content}
	// A poll with a counter in its query, or a body that Chrome does not show, never
	// looks like a repeat. The whole pattern then counts as one poll, if its answers
	// stay the same or if it has made earlier renders time out.
	unchanged := e.ended >= manyRequests && t.answers.Unchanged(s.url) >= manyRequests/2
	learnt := t.known.polls[pollName{pattern: e.pattern}] && (e.ended >= manyRequests || e.ended >= repeatAfter && now.Sub(e.first) > promptAnswer)
	wholePattern := (t.polls.series[key] == nil || s.opaque) && (unchanged || learnt)
	if wholePattern {
		key.content = 0
	}
	r.series = t.polls.series[key]
	isNew := r.series == nil || s.opaque && !wholePattern
	if isNew {
		r.series = &series{name: pollName{pattern: e.pattern}}
		if !wholePattern {
			r.series.name.body = xxhash.Sum64(digits.ReplaceAll(s.body, nil))
		}
		if len(t.polls.series) < maxTracked {
			t.polls.series[key] = r.series
		}
	}
	r.series.last = now

	switch {
	case wholePattern || r.series.ended >= repeatAfter:
		t.polls.repeats++
		if r.series.watchUntil.IsZero() {
			r.series.watchUntil = now
			if !t.known.polls[r.series.name] {
				r.series.watchUntil = now.Add(pollWatch)
			}
		}
		r.awaited, r.until = now.Before(r.series.watchUntil), r.series.watchUntil
	case isNew:
		// Whatever was repeated before has led to new work, so it was no poll.
		r.isNewWork = e.sent < manyRequests
		for _, other := range t.polls.series {
			if r.isNewWork || other.watchUntil.IsZero() {
				other.ended, other.watchUntil = 0, time.Time{}
			}
		}
	}
}

// watching reports whether some poll may yet turn out to end.
func (p *polls) watching(now time.Time) bool {
	for _, s := range p.series {
		if now.Before(s.watchUntil) {
			return true
		}
	}
	return false
}

// endless reports whether the series was still going when its watch ended.
func (s *series) endless(now time.Time) bool {
	return !s.watchUntil.IsZero() && now.After(s.watchUntil) && s.watchUntil.Sub(s.last) < pollWatch/2
}
