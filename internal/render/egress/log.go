package egress

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// maxExchanges bounds each list and map of a Log.
const maxExchanges = 2000

// Exchange is one request of a page and what came of it.
type Exchange struct {
	Method, URL     string
	Asked, Answered http.Header
	Status          int
	Size            int64
	Started         time.Time
	Wait, Took      time.Duration
	Blocked         bool   // by the rules, which is no failure
	Failure         string // a status or a token, or "" if all went well

	kind      kind
	essential bool // a failure breaks the page
}

// FileKind returns script, stylesheet, image, font or media for a request of such a kind, and otherwise "".
func (e *Exchange) FileKind() string {
	switch e.kind {
	case kindScript, kindStylesheet, kindImage, kindFont, kindMedia:
		return strings.ToLower(string(e.kind))
	}
	return ""
}

// Log records the requests of one render and their outcomes. It is safe for concurrent use.
type Log struct {
	mu         sync.Mutex // also guards the fields of each Exchange
	exchanges  []*Exchange
	lost       map[string]kind       // by method and URL, the essential requests whose last try failed
	delivering map[string]int        // by URL, the requests whose answer has not all been passed on
	answers    map[string]lastAnswer // by URL without its query
}

// lastAnswer is the latest data from a path.
type lastAnswer struct {
	hash  uint64
	times int // in a row that it has come
}

func newLog(document Exchange) *Log {
	return &Log{exchanges: []*Exchange{&document}, lost: map[string]kind{}, delivering: map[string]int{}, answers: map[string]lastAnswer{}}
}

// Exchanges returns the requests so far, in the order they began.
func (l *Log) Exchanges() []Exchange {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := make([]Exchange, len(l.exchanges))
	for i, e := range l.exchanges {
		all[i] = *e
	}
	return all
}

// Lost reports whether the site failed to deliver a script, or data, that the page asked for.
func (l *Log) Lost() (script, data bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	kinds := slices.Collect(maps.Values(l.lost))
	return slices.Contains(kinds, kindScript), slices.Contains(kinds, kindData)
}

// Delivered reports whether the URL has been asked for, and every answer to it has been handed over whole.
func (l *Log) Delivered(url string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	open, asked := l.delivering[url]
	return asked && open == 0
}

// Unchanged counts how many times in a row the URL's path has given the same data.
func (l *Log) Unchanged(url string) int {
	path, _, _ := strings.Cut(url, "?")
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.answers[path].times
}

// lastDocument returns the status and fields of the latest request for the site's
// page that the tab made and that has an outcome, or nil.
func (l *Log) lastDocument(site *Site) *Document {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range slices.Backward(l.exchanges) {
		if e.kind == kindDocument && (e.Status != 0 || e.Failure != "") && site.IsPage(e.URL) {
			return &Document{Status: e.Status, Header: e.Answered}
		}
	}
	return nil
}

func (l *Log) add(e *Exchange) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.exchanges) < maxExchanges {
		l.exchanges = append(l.exchanges, e)
	}
}

// update calls change with mu held, and then notes whether the exchange counts as lost.
func (l *Log) update(e *Exchange, change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	e.Took = time.Since(e.Started)
	refusal := e.Status >= http.StatusBadRequest && e.Status < http.StatusInternalServerError &&
		e.Status != http.StatusRequestTimeout && e.Status != http.StatusTooManyRequests
	switch key := e.Method + " " + e.URL; {
	case !e.essential:
	case e.Failure == "" || refusal:
		delete(l.lost, key)
	case len(l.lost) < maxExchanges:
		l.lost[key] = e.kind
	}
}

// beginDelivery counts a request until the function that it returns is called.
func (l *Log) beginDelivery(url string) (end func()) {
	count := func(change int) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if _, asked := l.delivering[url]; asked || len(l.delivering) < maxExchanges {
			l.delivering[url] += change
		}
	}
	count(1)
	return func() { count(-1) }
}

// countAnswer is called with mu held.
func (l *Log) countAnswer(url string, hash uint64) {
	path, _, _ := strings.Cut(url, "?")
	last, known := l.answers[path]
	if last.hash != hash {
		last = lastAnswer{hash: hash}
	}
	last.times++
	if known || len(l.answers) < maxExchanges {
		l.answers[path] = last
	}
}
