package render

import (
	"slices"
	"strings"
	"time"
)

const (
	maxTracked = 10000
	// decorationTimeout is how long images and fonts hold a page while none of them arrives.
	decorationTimeout = 3 * time.Second
	// unreadTimeout is how long a reply that has arrived holds a page which does not read it.
	unreadTimeout = 100 * time.Millisecond
	// ignoredAnswerTime is how long an ignored request is expected to take. Meanwhile the
	// page's timers run in real time, since one of them may be its timeout.
	ignoredAnswerTime = time.Second
)

// answerLog is what the tab's proxy knows of the answers, which Chrome does not tell.
type answerLog interface {
	// Delivered reports whether every answer for the URL has been handed to the browser whole.
	Delivered(url string) bool
	// Unchanged counts how many times in a row the URL's path has given the same answer.
	Unchanged(url string) int
}

// requestTracker tracks a page's requests, and decides which are worth waiting for.
type requestTracker struct {
	ignores func(url string) bool
	answers answerLog
	known   knownEndless
	began   time.Time

	open      map[string]*request
	endpoints map[string]*endpoint // by pattern
	polls     polls
	awaited   int // of the open requests
	revision  int // changes when an awaited request starts or ends
	newWork   int // changes when a request for something new starts or ends
	// ignoredDue is when the latest ignored request is no longer expected to be answered.
	ignoredDue   time.Time
	decorationAt time.Time // when an image or a font last arrived
}

// requestInfo describes a request as it starts.
type requestInfo struct {
	kind        string // Chrome's resource type
	method, url string
	body        []byte
	opaque      bool // it has a body that Chrome does not show, such as a Blob
}

func (s requestInfo) isData() bool { return s.kind == "Fetch" || s.kind == "XHR" }

type request struct {
	kind, url  string
	endpoint   *endpoint
	series     *series
	sent       time.Time
	progressAt time.Time // when its head, or the latest part of its body, reached the page
	awaited    bool
	until      time.Time // when it is no longer awaited; zero for never
	isNewWork  bool      // it is no repeat, so it may bring new content
	decoration bool      // it is for an image or a font
	overdue    bool      // a decoration past decorationTimeout; the page's script decides whether to go on waiting
}

// endpoint sums up the requests for one URL pattern.
type endpoint struct {
	pattern     string
	essential   bool // they are for data or scripts
	sent, ended int
	first       time.Time
	slowest     time.Duration // of the prompt answers
	slow        int           // answers that were not prompt
}

func newRequestTracker(ignores func(string) bool, answers answerLog, known knownEndless, now time.Time) *requestTracker {
	return &requestTracker{
		ignores: ignores, answers: answers, known: known, began: now,
		open: map[string]*request{}, endpoints: map[string]*endpoint{}, polls: polls{series: map[seriesKey]*series{}},
	}
}

func (t *requestTracker) start(id string, s requestInfo, now time.Time) {
	switch s.kind {
	case "EventSource", "Ping", "Prefetch", "Media", "Preflight", "CSPViolationReport":
		return // the page's script watches streams and videos; the others bring no content
	}
	if r := t.open[id]; r != nil {
		r.url = s.url // a redirect goes on under the same id
		return
	}
	if len(t.open) >= maxTracked || strings.HasPrefix(s.url, "data:") && s.kind != "Script" {
		return
	}
	e := t.endpointOf(s.url, now)
	r := &request{kind: s.kind, url: s.url, endpoint: e, sent: now, awaited: true}
	switch {
	case t.ignores(s.url):
		r.awaited = false
		if e.sent == 0 {
			t.ignoredDue = now.Add(ignoredAnswerTime)
		}
	case s.kind == "Image" || s.kind == "Font":
		r.decoration = true
	case s.isData():
		t.classifyData(r, s, now)
	default:
		r.isNewWork = e.sent < manyRequests
	}
	if wait, hangs := t.known.hangs[e.pattern]; hangs {
		r.until = slices.MaxFunc([]time.Time{now.Add(wait.grace), e.first.Add(wait.retest)}, time.Time.Compare)
	}
	e.essential = e.essential || s.isData() || s.kind == "Script"
	e.sent++
	t.open[id] = r
	if r.awaited {
		t.awaited++
		t.revision++
	}
	if r.isNewWork {
		t.newWork++
	}
}

func (t *requestTracker) endpointOf(url string, now time.Time) *endpoint {
	pattern := patternOf(url)
	e := t.endpoints[pattern]
	if e == nil {
		e = &endpoint{pattern: pattern, first: now}
		if len(t.endpoints) < maxTracked {
			t.endpoints[pattern] = e
		}
	}
	return e
}

// progress notes that a part of a reply has reached the page.
func (t *requestTracker) progress(id string, now time.Time) {
	if r := t.open[id]; r != nil {
		r.progressAt = now
	}
}

func (t *requestTracker) finish(id string, now time.Time) {
	r := t.open[id]
	if r == nil {
		return
	}
	delete(t.open, id)
	r.endpoint.ended++
	if took := now.Sub(r.sent); took < promptAnswer {
		r.endpoint.slowest = max(r.endpoint.slowest, took)
	} else {
		r.endpoint.slow++
	}
	if r.series != nil {
		r.series.ended++
	}
	if r.decoration {
		t.decorationAt = now
	}
	if r.isNewWork {
		t.newWork++
	}
	t.stopAwaiting(r)
}

func (t *requestTracker) stopAwaiting(r *request) {
	if r.awaited {
		r.awaited = false
		t.awaited--
		t.revision++
	}
}

// expire stops waiting for the requests whose time is up.
func (t *requestTracker) expire(now time.Time) {
	for id, r := range t.open {
		switch {
		case r.kind == "Fetch" && !r.progressAt.IsZero() && now.Sub(r.progressAt) > unreadTimeout && t.answers.Delivered(r.url):
			t.finish(id, r.progressAt) // Chrome reports no end for a reply that the page leaves unread
		case !r.until.IsZero() && now.After(r.until):
			t.stopAwaiting(r)
		case r.decoration && r.until.IsZero() && min(now.Sub(r.sent), now.Sub(t.decorationAt)) > decorationTimeout:
			r.overdue = true
			t.stopAwaiting(r)
		}
	}
}

// unawaited reports which kinds of request are in flight with no one waiting for them.
func (t *requestTracker) unawaited() (overdue, others bool) {
	for _, r := range t.open {
		overdue, others = overdue || r.overdue, others || !r.awaited && !r.overdue
	}
	return overdue, others
}
