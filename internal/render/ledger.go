package render

import (
	"regexp"
	"strings"
	"time"
)

const (
	maxTracked = 10000
	// A request is a poll from its fifth sending, or its third if the repeats are slow.
	pollAfter     = 5
	slowPollAfter = 3
	slowRepeats   = 500 * time.Millisecond
	// Late in a render, so is one that differs from many others only in its query.
	lateAfter     = 3 * time.Second
	latePollAfter = 10
)

// cacheBuster matches timestamps and random numbers.
var cacheBuster = regexp.MustCompile(`\b1\d{9}(\d{3})?\b|\b0\.\d{6,}`)

// ledger tracks a page's requests, and decides which are worth waiting for.
type ledger struct {
	ignores func(url string) bool
	began   time.Time

	open     map[string]*request
	repeats  map[string]*repeat
	awaited  int // of the open ones
	polls    int // seen so far
	revision int // changes when an awaited request starts or ends
}

type request struct {
	awaited bool
	sent    time.Time
	repeat  *repeat
}

type repeat struct {
	finished int
	sent     int
	took     time.Duration // after the first
}

func newLedger(ignores func(string) bool, now time.Time) *ledger {
	return &ledger{ignores: ignores, began: now, open: map[string]*request{}, repeats: map[string]*repeat{}}
}

// start enters a request; kind is Chrome's resource type.
func (l *ledger) start(id, kind, method, url, body string, now time.Time) {
	switch kind {
	case "EventSource", "Ping", "Prefetch", "Media", "Preflight", "CSPViolationReport":
		return // the page's script watches the first; the others bring no content
	}
	if l.open[id] != nil || len(l.open) >= maxTracked || strings.HasPrefix(url, "data:") && kind != "Script" {
		return // a redirect goes on under the same id
	}
	r := &request{awaited: !l.ignores(url), sent: now}
	if kind == "Fetch" || kind == "XHR" {
		path, query, _ := strings.Cut(url, "?")
		r.repeat = l.count(method + path + cacheBuster.ReplaceAllString("?"+query+" "+body, ""))
		similar := l.count(path)
		// Many parts of a page may ask for the same thing at once; a poll asks again later.
		same := r.repeat.finished + 1
		if same >= pollAfter || same >= slowPollAfter && r.repeat.took > slowRepeats ||
			similar.sent >= latePollAfter && now.Sub(l.began) > lateAfter && method == "GET" {
			r.awaited = false
			l.polls++
		}
	}
	l.open[id] = r
	if r.awaited {
		l.awaited++
		l.revision++
	}
}

func (l *ledger) count(key string) *repeat {
	r := l.repeats[key]
	if r == nil {
		r = new(repeat)
		if len(l.repeats) < maxTracked {
			l.repeats[key] = r
		}
	}
	r.sent++
	return r
}

func (l *ledger) finish(id string, now time.Time) {
	r := l.open[id]
	if r == nil {
		return
	}
	delete(l.open, id)
	if r.repeat != nil {
		if r.repeat.finished++; r.repeat.finished > 1 {
			r.repeat.took += now.Sub(r.sent)
		}
	}
	if r.awaited {
		l.awaited--
		l.revision++
	}
}

// unawaited reports whether a poll or an ignored request is in flight.
func (l *ledger) unawaited() bool { return len(l.open) > l.awaited }
