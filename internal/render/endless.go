package render

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

// The values of Endless.Kind.
const (
	EndlessHangs = "hangs" // it stays open, as a long poll does
	EndlessPolls = "polls" // it is sent again and again
)

const (
	maxLessons  = 64  // for each host
	maxAnswered = 512 // likewise
	maxFollowed = 32  // in all
	// sightings are needed, each in a render that began after the one before had ended.
	sightings = 2
	// maxUnneeded renders in a row may find a lesson needless before the next drops it.
	maxUnneeded = 2
	// lessonLife ends a lesson that no render has borne out for so long.
	lessonLife = time.Hour
	// outageWindow is how long after it last ended well a request that hangs counts as failing.
	outageWindow = 10 * time.Minute
	// promptAnswer parts the ordinary answers on a URL from its long polls.
	promptAnswer = 2 * time.Second
	leastGrace   = 500 * time.Millisecond
	trialEvery   = time.Minute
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

// advice is what one render is told of its host's endless requests.
type advice struct {
	hangs map[string]hang // by pattern
	polls map[pollName]bool
}

// hang says how long to wait for a request that is known to hang.
type hang struct {
	grace time.Duration // for each request: one URL may serve prompt answers beside its long poll
	trial time.Duration // from the first request, in a render that tests the lesson
}

type lessonKey struct {
	kind string
	pollName
}

type lesson struct {
	hang
	sightings int
	unneeded  int       // renders in a row in which all such requests ended promptly
	sighted   time.Time // the latest
	since     time.Time // when it came into force
	tried     time.Time // when it was last put on trial
}

func (l *lesson) inForce() bool { return l.sightings >= sightings }

// lessons holds what renders have learnt, for each host.
type lessons struct {
	following chan struct{} // holds one for each request that is kept open

	mu       sync.Mutex
	byHost   map[int]map[lessonKey]*lesson
	answered map[int]map[string]time.Time // by pattern, when a render last saw all its requests end
}

func newLessons() *lessons {
	return &lessons{following: make(chan struct{}, maxFollowed), byHost: map[int]map[lessonKey]*lesson{}, answered: map[int]map[string]time.Time{}}
}

// advise gives a render the lessons in force. A patient one watches polls afresh, and so tests their lessons.
func (ls *lessons) advise(host int, patient bool, now time.Time) advice {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	a := advice{hangs: map[string]hang{}, polls: map[pollName]bool{}}
	for key, l := range ls.byHost[host] {
		switch {
		case now.Sub(l.sighted) > lessonLife:
			delete(ls.byHost[host], key)
		case !l.inForce():
		case key.kind == EndlessHangs:
			a.hangs[key.pattern] = l.hang
		case !patient || key.body == 0:
			a.polls[key.pollName] = true
		}
	}
	return a
}

// learn takes the findings of a render, and returns the lessons that came into force and those that proved wrong.
func (ls *lessons) learn(host int, found []finding, began, now time.Time) (learnt, dropped []Endless) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.byHost[host] == nil {
		ls.byHost[host], ls.answered[host] = map[lessonKey]*lesson{}, map[string]time.Time{}
	}
	all, answered := ls.byHost[host], ls.answered[host]
	for _, f := range found {
		l := all[f.lessonKey]
		inForce := l != nil && l.inForce()
		switch {
		case f.endless && f.kind == EndlessHangs && !f.answered && now.Sub(answered[f.pattern]) < outageWindow:
			// It worked a moment ago, so this is a failure and not its nature.
		case f.endless:
			if l == nil {
				makeRoom(all, f.lessonKey, maxLessons, func(l *lesson) time.Time { return l.sighted })
				l = new(lesson)
				all[f.lessonKey] = l
			}
			if l.sight(f, began, now); l.inForce() && !inForce {
				l.since = now
				learnt = append(learnt, Endless{host, f.pattern, f.kind, now})
			}
		case inForce && !f.missed && l.unneeded < maxUnneeded:
			l.unneeded++ // other pages may still hold a long poll on this URL
		default:
			if inForce {
				dropped = append(dropped, Endless{host, f.pattern, f.kind, l.since})
			}
			delete(all, f.lessonKey)
			if f.kind == EndlessHangs {
				makeRoom(answered, f.pattern, maxAnswered, func(t time.Time) time.Time { return t })
				answered[f.pattern] = now
			}
		}
	}
	return learnt, dropped
}

// sight notes a render, from began until now, in which the request did not end.
func (l *lesson) sight(f finding, began, now time.Time) {
	l.grace, l.unneeded = max(l.grace, leastGrace+2*f.slowest), 0
	if began.After(l.tried) {
		l.trial = 0
	}
	if l.inForce() || began.After(l.sighted) {
		l.sighted, l.sightings = now, min(l.sightings+1, sightings)
	}
}

// makeRoom drops the oldest entry of a full map, unless the key is in it already.
func makeRoom[K comparable, V time.Time | *lesson](m map[K]V, key K, most int, at func(V) time.Time) {
	if _, present := m[key]; !present && len(m) >= most {
		delete(m, slices.MinFunc(slices.Collect(maps.Keys(m)), func(a, b K) int { return at(m[a]).Compare(at(m[b])) }))
	}
}

// doubt is told that a request which was thought to hang got its answer after the
// snapshot. A long poll may get one too, so the next render waits that long and sees.
func (ls *lessons) doubt(host int, pattern string, took time.Duration, now time.Time) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l := ls.byHost[host][lessonKey{EndlessHangs, pollName{pattern: pattern}}]; l != nil && now.Sub(l.tried) > trialEvery {
		l.trial, l.tried = took+took/4+leastGrace, now
	}
}

// Endless returns the requests that renders no longer wait for.
func (r *Renderer) Endless() []Endless {
	r.lessons.mu.Lock()
	defer r.lessons.mu.Unlock()
	var all []Endless
	for host, lessons := range r.lessons.byHost {
		for key, l := range lessons {
			if l.inForce() && time.Since(l.sighted) <= lessonLife {
				all = append(all, Endless{host, key.pattern, key.kind, l.since})
			}
		}
	}
	slices.SortFunc(all, func(a, b Endless) int {
		return cmp.Or(a.Host-b.Host, strings.Compare(a.Pattern, b.Pattern), strings.Compare(a.Kind, b.Kind), a.Since.Compare(b.Since))
	})
	return all
}
