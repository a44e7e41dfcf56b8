package render

import (
	"slices"
	"strings"
	"time"
)

const (
	maxTracked = 10000
	// decorationPatience is how long images and fonts hold a page while none of them arrives.
	decorationPatience = 3 * time.Second
	// readPatience is how long a reply that has arrived holds a page which does not read it.
	readPatience = 100 * time.Millisecond
	// ignoredGuard is how long timers run in real time beside an ignored request, since one may guard it.
	ignoredGuard = time.Second
)

// replies is what the tab's proxy knows of the answers, which Chrome does not tell.
type replies interface {
	// Delivered reports whether every answer for the URL has been handed to the browser whole.
	Delivered(url string) bool
	// Unchanged counts how many times in a row the URL's path has given the same answer.
	Unchanged(url string) int
}

// ledger tracks a page's requests, and decides which are worth waiting for.
type ledger struct {
	ignores func(url string) bool
	replies replies
	advice  advice
	began   time.Time

	open      map[string]*request
	endpoints map[string]*endpoint // by pattern
	polls     polls
	awaited   int // of the open requests
	revision  int // changes when an awaited request starts or ends
	news      int // changes when a request for something new starts or ends
	// unsureUntil is when the latest ignored request is no longer expected to be answered.
	unsureUntil time.Time
	decoratedAt time.Time // when an image or a font last arrived
}

// sending describes a request as it starts.
type sending struct {
	kind        string // Chrome's resource type
	method, url string
	body        []byte
	opaque      bool // it has a body that Chrome does not show, such as a Blob
}

func (s sending) isData() bool { return s.kind == "Fetch" || s.kind == "XHR" }

type request struct {
	kind, url string
	endpoint  *endpoint
	series    *series
	sent      time.Time
	heard     time.Time // when its head, or the latest part of its body, reached the page
	awaited   bool
	until     time.Time // when it is no longer awaited; zero for never
	news      bool
	// A decoration is an image or a font. One that is overdue is left to the page to wait for.
	decoration, overdue bool
}

// endpoint sums up the requests for one URL pattern.
type endpoint struct {
	pattern     string
	vital       bool // they are for data or scripts
	sent, ended int
	first       time.Time
	slowest     time.Duration // of the prompt answers
	slow        int           // answers that were not prompt
}

func newLedger(ignores func(string) bool, r replies, a advice, now time.Time) *ledger {
	return &ledger{
		ignores: ignores, replies: r, advice: a, began: now,
		open: map[string]*request{}, endpoints: map[string]*endpoint{}, polls: polls{series: map[seriesKey]*series{}},
	}
}

func (l *ledger) start(id string, s sending, now time.Time) {
	switch s.kind {
	case "EventSource", "Ping", "Prefetch", "Media", "Preflight", "CSPViolationReport":
		return // the page's script watches streams and videos; the others bring no content
	}
	if r := l.open[id]; r != nil {
		r.url = s.url // a redirect goes on under the same id
		return
	}
	if len(l.open) >= maxTracked || strings.HasPrefix(s.url, "data:") && s.kind != "Script" {
		return
	}
	e := l.endpointOf(s.url, now)
	r := &request{kind: s.kind, url: s.url, endpoint: e, sent: now, awaited: true}
	switch {
	case l.ignores(s.url):
		r.awaited = false
		if e.sent == 0 {
			l.unsureUntil = now.Add(ignoredGuard)
		}
	case s.kind == "Image" || s.kind == "Font":
		r.decoration = true
	case s.isData():
		l.judge(r, s, now)
	default:
		r.news = e.sent < manyRequests
	}
	if hang, known := l.advice.hangs[e.pattern]; known {
		r.until = slices.MaxFunc([]time.Time{now.Add(hang.grace), e.first.Add(hang.trial)}, time.Time.Compare)
	}
	e.vital = e.vital || s.isData() || s.kind == "Script"
	e.sent++
	l.open[id] = r
	if r.awaited {
		l.awaited++
		l.revision++
	}
	if r.news {
		l.news++
	}
}

func (l *ledger) endpointOf(url string, now time.Time) *endpoint {
	pattern := patternOf(url)
	e := l.endpoints[pattern]
	if e == nil {
		e = &endpoint{pattern: pattern, first: now}
		if len(l.endpoints) < maxTracked {
			l.endpoints[pattern] = e
		}
	}
	return e
}

// hear notes that a part of a reply has reached the page.
func (l *ledger) hear(id string, now time.Time) {
	if r := l.open[id]; r != nil {
		r.heard = now
	}
}

func (l *ledger) finish(id string, now time.Time) {
	r := l.open[id]
	if r == nil {
		return
	}
	delete(l.open, id)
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
		l.decoratedAt = now
	}
	if r.news {
		l.news++
	}
	l.release(r)
}

func (l *ledger) release(r *request) {
	if r.awaited {
		r.awaited = false
		l.awaited--
		l.revision++
	}
}

// review stops waiting for the requests whose time is up.
func (l *ledger) review(now time.Time) {
	for id, r := range l.open {
		switch {
		case r.kind == "Fetch" && !r.heard.IsZero() && now.Sub(r.heard) > readPatience && l.replies.Delivered(r.url):
			l.finish(id, r.heard) // Chrome reports no end for a reply that the page leaves unread
		case !r.until.IsZero() && now.After(r.until):
			l.release(r)
		case r.decoration && r.until.IsZero() && min(now.Sub(r.sent), now.Sub(l.decoratedAt)) > decorationPatience:
			r.overdue = true
			l.release(r)
		}
	}
}

// unawaited reports which kinds of request are in flight with no one waiting for them.
func (l *ledger) unawaited() (overdue, others bool) {
	for _, r := range l.open {
		overdue, others = overdue || r.overdue, others || !r.awaited && !r.overdue
	}
	return overdue, others
}
