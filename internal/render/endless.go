package render

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/render/egress"
)

// The values of Endless.Kind.
const (
	EndlessHangs = "hangs" // it stays open, as a long poll does
	EndlessPolls = "polls" // it is sent again and again
)

const (
	maxEndless  = 64  // entries for each host
	maxAnswered = 512 // likewise
	maxKeptOpen = 32  // requests, for all hosts together
	// rendersToLearn must see a request not end before its entry is active. Each must
	// begin after the one before has ended, since renders that overlap may all meet one stall.
	rendersToLearn = 2
	// maxUnneeded renders in a row may have no need of an entry before the next drops it.
	maxUnneeded = 2
	// entryLife drops an entry that no render has confirmed for so long.
	entryLife = time.Hour
	// outageWindow is how long after it last ended well a request that hangs counts as failing.
	outageWindow = 10 * time.Minute
	// promptAnswer separates the ordinary answers on a URL from its long polls.
	promptAnswer = 2 * time.Second
	minGrace     = 500 * time.Millisecond
	retestEvery  = time.Minute
)

// Endless is a request that a host's renders have learnt not to wait for.
type Endless struct {
	Host    int
	Pattern string // the URL without its query, with * for each part of the path that holds an id
	Kind    string
	Since   time.Time
}

// idInPath matches a part of a path that holds a digit, other than a version such as v2.
var idInPath = regexp.MustCompile(`^(v\d+)$|^.*\d.*$`)

func patternOf(url string) string {
	const maxLength = 200
	url, _, _ = strings.Cut(url, "?")
	parts := strings.Split(url[:min(len(url), maxLength)], "/")
	for i := 3; i < len(parts); i++ { // after the scheme and the host
		if m := idInPath.FindStringSubmatch(parts[i]); m != nil && m[1] == "" {
			parts[i] = "*"
		}
	}
	return strings.Join(parts, "/")
}

// knownEndless is one render's copy of its host's active entries.
type knownEndless struct {
	hangs map[string]hangWait // by pattern
	polls map[pollName]bool
}

// hangWait says how long to wait for a request that is known to hang.
type hangWait struct {
	grace  time.Duration // for each request: one URL may serve prompt answers beside its long poll
	retest time.Duration // from the first request, in a render that checks whether it still hangs
}

type endlessKey struct {
	kind string
	pollName
}

func hangKey(pattern string) endlessKey { return endlessKey{EndlessHangs, pollName{pattern: pattern}} }

// endlessEntry is a request that renders have seen not to end.
type endlessEntry struct {
	hangWait
	timesSeen   int // up to rendersToLearn
	unneeded    int // renders in a row in which all such requests ended promptly
	lastSeen    time.Time
	activeSince time.Time
	retestedAt  time.Time // when retest was last set
}

// active reports whether renders have stopped waiting for the request.
func (e *endlessEntry) active() bool { return e.timesSeen >= rendersToLearn }

// confirm notes a render, from began until now, in which the request did not end.
func (e *endlessEntry) confirm(o observation, began, now time.Time) {
	e.grace, e.unneeded = max(e.grace, minGrace+2*o.slowest), 0
	if began.After(e.retestedAt) {
		e.retest = 0
	}
	if e.active() || began.After(e.lastSeen) {
		e.lastSeen, e.timesSeen = now, min(e.timesSeen+1, rendersToLearn)
	}
}

// endlessTable holds, for each host, the requests that its renders have seen not to end.
type endlessTable struct {
	keptOpen chan struct{} // holds a value for each request that is kept open after its render

	mu       sync.Mutex
	byHost   map[int]map[endlessKey]*endlessEntry
	answered map[int]map[string]time.Time // by pattern, when a render last saw all its requests end
}

func newEndlessTable() *endlessTable {
	return &endlessTable{
		keptOpen: make(chan struct{}, maxKeptOpen),
		byHost:   map[int]map[endlessKey]*endlessEntry{},
		answered: map[int]map[string]time.Time{},
	}
}

// known returns the active entries for a render. A patient render is not told of
// single polls: it watches them again, and so finds out if one now ends.
func (t *endlessTable) known(host int, patient bool, now time.Time) knownEndless {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := knownEndless{hangs: map[string]hangWait{}, polls: map[pollName]bool{}}
	for key, e := range t.byHost[host] {
		switch {
		case now.Sub(e.lastSeen) > entryLife:
			delete(t.byHost[host], key)
		case !e.active():
		case key.kind == EndlessHangs:
			known.hangs[key.pattern] = e.hangWait
		case !patient || key.body == 0:
			known.polls[key.pollName] = true
		}
	}
	return known
}

// learn takes what a render has observed, and returns the entries that became active and those that proved wrong.
func (t *endlessTable) learn(host int, observed []observation, began, now time.Time) (learnt, dropped []Endless) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byHost[host] == nil {
		t.byHost[host], t.answered[host] = map[endlessKey]*endlessEntry{}, map[string]time.Time{}
	}
	entries, answered := t.byHost[host], t.answered[host]
	for _, o := range observed {
		e := entries[o.endlessKey]
		wasActive := e != nil && e.active()
		switch {
		case o.endless && o.kind == EndlessHangs && !o.answered && now.Sub(answered[o.pattern]) < outageWindow:
			// It was answered a short while ago, so this is an outage and not a long poll.
		case o.endless:
			if e == nil {
				makeRoom(entries, o.endlessKey, maxEndless, func(e *endlessEntry) time.Time { return e.lastSeen })
				e = new(endlessEntry)
				entries[o.endlessKey] = e
			}
			e.confirm(o, began, now)
			if e.active() && !wasActive {
				e.activeSince = now
				learnt = append(learnt, Endless{host, o.pattern, o.kind, now})
			}
		case wasActive && !o.missed && e.unneeded < maxUnneeded:
			e.unneeded++ // other pages may still hold a long poll on this URL
		default:
			if wasActive {
				dropped = append(dropped, Endless{host, o.pattern, o.kind, e.activeSince})
			}
			delete(entries, o.endlessKey)
			if o.kind == EndlessHangs {
				makeRoom(answered, o.pattern, maxAnswered, func(at time.Time) time.Time { return at })
				answered[o.pattern] = now
			}
		}
	}
	return learnt, dropped
}

// makeRoom drops the oldest entry of a full map, unless the key is in it already.
func makeRoom[K comparable, V time.Time | *endlessEntry](m map[K]V, key K, most int, at func(V) time.Time) {
	if _, present := m[key]; !present && len(m) >= most {
		delete(m, slices.MinFunc(slices.Collect(maps.Keys(m)), func(a, b K) int { return at(m[a]).Compare(at(m[b])) }))
	}
}

// keepOpen has the proxy keep a few of a render's hanging requests open after the
// snapshot, to see whether they are answered after all.
func (t *endlessTable) keepOpen(task *task, known knownEndless) egress.KeepOpen {
	host, limit := task.job.Host, task.timeout/2
	return func(url string) (time.Duration, func(time.Duration)) {
		if len(known.hangs) == 0 {
			return 0, nil
		}
		pattern := patternOf(url)
		if _, hangs := known.hangs[pattern]; !hangs {
			return 0, nil
		}
		select {
		case t.keptOpen <- struct{}{}:
		default:
			return 0, nil
		}
		return limit, func(late time.Duration) {
			<-t.keptOpen
			if late > 0 {
				t.noteLateAnswer(host, pattern, late, time.Now())
			}
		}
	}
}

// noteLateAnswer is told that a request which was thought to hang got its answer after
// the snapshot. That proves nothing, since a long poll is answered now and then too.
// So the next render waits that long, and the entry is dropped if the request ends again.
func (t *endlessTable) noteLateAnswer(host int, pattern string, took time.Duration, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.byHost[host][hangKey(pattern)]; e != nil && now.Sub(e.retestedAt) > retestEvery {
		e.retest, e.retestedAt = took+took/4+minGrace, now
	}
}

// list returns the active entries of all hosts.
func (t *endlessTable) list(now time.Time) (all []Endless) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for host, entries := range t.byHost {
		for key, e := range entries {
			if e.active() && now.Sub(e.lastSeen) <= entryLife {
				all = append(all, Endless{host, key.pattern, key.kind, e.activeSince})
			}
		}
	}
	slices.SortFunc(all, func(a, b Endless) int {
		return cmp.Or(a.Host-b.Host, strings.Compare(a.Pattern, b.Pattern), strings.Compare(a.Kind, b.Kind), a.Since.Compare(b.Since))
	})
	return all
}
