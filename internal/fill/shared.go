package fill

import (
	"net/http"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// maxWaits bounds the shared fills that one request waits for: one to learn what
// the URL varies on, one for its own variant, and one that is lost to a purge.
const maxWaits = 3

// sharedFills runs one fill for all the requests that want the same page at the
// same time. The first of them, the leader, does the work, and the others wait.
type sharedFills struct {
	cache   *cache
	notes   *notes
	running *xsync.Map[fillKey, *sharedFill]
}

func newSharedFills(c *cache, n *notes) *sharedFills {
	return &sharedFills{cache: c, notes: n, running: xsync.NewMap[fillKey, *sharedFill]()}
}

// sharedFill is a fill in progress. Waiters may read its fields once done is
// closed. They hold nothing that belongs to the leader's visitor, such as cookies.
type sharedFill struct {
	done    chan struct{}
	ending  ending
	outcome page.Outcome
	entry   *page.Entry
	body    []byte // only with endedUnstored
	err     error
}

// fillKey is the same for the requests that one fill may serve.
type fillKey struct {
	key       page.Key
	url       string
	want      policy.Want
	signature string // the values of the fields that the URL is known to vary on
}

func (r *Request) fillKey(vary page.Header) fillKey {
	k := fillKey{key: r.Key, url: r.URL, want: r.Want}
	if r.Want.Kind == page.KindRender {
		k.want.Door, k.want.Spelling, vary = page.Proxy, "", r.Passed // both doors, and all spellings, share snapshots
	}
	k.signature = policy.Signature(vary, r.selecting())
	return k
}

// do answers r from another request's fill, or else calls fill, at most once.
// fill is told whether other requests may be waiting for it.
func (s *sharedFills) do(r *Request, cached *store.Variant, fill func(shared bool) fillResult) fillResult {
	if !s.mayShare(r) {
		return fill(false)
	}
	var vary page.Header
	if cached != nil {
		vary = cached.Vary
	}
	for range maxWaits {
		key := r.fillKey(vary)
		sf, isLeader := s.join(key)
		if isLeader {
			return s.lead(r, cached, key, sf, fill)
		}
		<-sf.done
		switch sf.ending {
		case endedUnshared, endedPanicked:
			return fill(false)
		case endedFailed:
			return fillResult{Answer: Answer{Outcome: sf.outcome, Err: sf.err}, ending: endedFailed, waited: true}
		case endedUnstored:
			if r.Want.Fits(sf.entry) { // or else it holds only for the leader's spelling of the URL
				return fillResult{Answer: Answer{Outcome: sf.outcome, Entry: sf.entry, Plain: sf.body}}
			}
		case endedStored:
			vary = sf.entry.Vary // so that requests for another variant share a fill for that one
		case endedPurged, endedUnlocked:
		}
		if a, ok := s.cache.openNewer(r, cached); ok {
			return fillResult{Answer: a}
		}
	}
	return fill(false)
}

// mayShare reports whether a request's answer could be of use to others.
func (s *sharedFills) mayShare(r *Request) bool {
	switch {
	case r.Want.Kind == page.KindRender:
		return policy.Anonymous(r.Passed)
	case r.Want.Kind == page.KindOptIn: // nothing is storable until it has been seen twice
		return false
	case r.Respelled || r.Plain.Method != http.MethodGet || r.Plain.Header.Has("Authorization"):
		return false
	}
	return !s.notes.isUnshareable(r.Key, time.Now())
}

// lead runs the fill that join has made r the leader of.
func (s *sharedFills) lead(r *Request, cached *store.Variant, key fillKey, sf *sharedFill, fill func(shared bool) fillResult) fillResult {
	sf.ending = endedPanicked // unless the end of this function is reached
	defer s.finish(key, sf)
	defer s.cache.lockPeers(r)()

	// Another fill, here or on another node, may have stored the page between r's
	// look-up and its becoming the leader.
	result := fillResult{ending: endedStored}
	var found bool
	if result.Answer, found = s.cache.openNewer(r, cached); !found {
		result = fill(true)
	}
	sf.ending, sf.outcome, sf.err, sf.entry = result.ending, result.Outcome, result.Err, result.Entry
	if result.ending == endedUnstored {
		sf.body = result.Plain
	}
	return result
}

// lock waits until no shared fill of the key runs on this node, and makes new
// ones wait until unlock is called.
func (s *sharedFills) lock(key fillKey) (unlock func()) {
	for {
		sf, isLeader := s.join(key)
		if isLeader {
			sf.ending = endedUnlocked
			return func() { s.finish(key, sf) }
		}
		<-sf.done
	}
}

// join returns the running fill of a key, or begins one. A leader must call finish.
func (s *sharedFills) join(key fillKey) (sf *sharedFill, isLeader bool) {
	sf, running := s.running.LoadOrStore(key, &sharedFill{done: make(chan struct{})})
	return sf, !running
}

// finish forgets the fill before it wakes the waiters, so that one who joins
// again does not find the fill that has just ended.
func (s *sharedFills) finish(key fillKey, sf *sharedFill) {
	s.running.Delete(key)
	close(sf.done)
}

func (s *sharedFills) isRunning(key fillKey) bool {
	_, running := s.running.Load(key)
	return running
}
