package fill

import (
	"cmp"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// maxWaits bounds the shared fills that one request waits for: one to learn what
// the URL varies on, one for its own variant, a clean one, and one that is lost to a purge.
const maxWaits = 4

// sharedFills runs one fill for all the requests that want the same page at the
// same time. The first of them, the leader, does the work. The others wait for its
// end, or read along if its body is slow to arrive.
type sharedFills struct {
	cache      *cache
	notes      *notes
	background *background
	// fill does the work, and finishArrival the rest of it where it has returned early.
	fill          func(r *Request, cached *store.Variant, sf *sharedFill) fillResult
	finishArrival func(*arrival) fillResult

	running *xsync.Map[fillKey, *sharedFill]
}

// sharedFill is a fill in progress. It holds nothing for waiters that belongs to
// the leader's visitor, such as cookies.
type sharedFill struct {
	key      fillKey
	shared   bool        // false for a fill that no one can wait for
	clean    bool        // see startClean
	replaced atomic.Bool // by a clean fill
	visitor  leadVisitor

	arriving chan struct{} // closed once arrival is set, if it ever is
	arrival  *arrival

	done    chan struct{} // closed once the rest is set
	ending  ending
	crawler string // the leader's
	outcome page.Outcome
	entry   *page.Entry
	body    []byte // only with endedUnstored
	err     error
}

func newSharedFill(key fillKey) *sharedFill {
	return &sharedFill{key: key, shared: true, arriving: make(chan struct{}), done: make(chan struct{})}
}

// leadVisitor is the leader's visitor as the origin's client sees it. Their leaving
// ends the request only while no one else has a use for the answer.
type leadVisitor struct {
	origin.Visitor
	waiters atomic.Int32
	// download is set for an answer that is going to be stored. The leader's request
	// may end before it does, and Visitor must then be left alone.
	download *download
}

func (v *leadVisitor) Gone() bool {
	if v.download != nil {
		return v.download.isAbandoned()
	}
	return v.waiters.Load() == 0 && v.Visitor.Gone()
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

// do answers r from another request's fill, or else from one of its own.
func (s *sharedFills) do(r *Request, cached *store.Variant) fillResult {
	var vary page.Header
	if cached != nil {
		vary = cached.Vary
	}
	for waits := 0; waits < maxWaits && s.mayShare(r); waits++ {
		sf, isLeader := s.join(r.fillKey(vary))
		if isLeader {
			return s.lead(r, cached, sf)
		}
		if a := sf.await(r); a != nil {
			switch s.nextStep(r, sf, a) {
			case readAlong:
				if answer := a.sharedAnswer(r); answer.Body != nil {
					return fillResult{Answer: answer}
				}
			case joinVariant:
				vary = a.entry.Vary
				continue
			case joinAgain:
				continue
			case goAlone:
				return s.lead(r, cached, &sharedFill{key: sf.key})
			case awaitEnd:
			}
			<-sf.done
		}
		switch sf.ending {
		case endedUnshared, endedPanicked:
			return s.lead(r, cached, &sharedFill{key: sf.key})
		case endedFailed:
			if sf.outcome.Reason == page.ReasonQueueFull && sf.crawler != r.Crawler {
				continue // the leader's crawler has had its share of the queue, and this one may not have
			}
			return fillResult{Answer: Answer{Outcome: sf.outcome, Err: sf.err}, ending: endedFailed, waited: true}
		case endedUnstored:
			if r.Want.Fits(sf.entry) { // or else it holds only for the leader's spelling of the URL
				return fillResult{Answer: Answer{Outcome: sf.outcome, Entry: sf.entry, Plain: sf.body}}
			}
		case endedStored:
			vary = sf.entry.Vary // so that requests for another variant share a fill for that one
		case endedPurged, endedInDoubt, endedUnlocked:
		}
		if a, ok := s.cache.openNewer(r, cached); ok {
			return fillResult{Answer: a}
		}
	}
	return s.lead(r, cached, &sharedFill{key: r.fillKey(vary)})
}

// await returns the fill's arrival, or nil once the fill has ended.
func (sf *sharedFill) await(r *Request) *arrival {
	sf.visitor.waiters.Add(1)
	defer sf.visitor.waiters.Add(-1)
	arriving := sf.arriving
	if r.background {
		arriving = nil // it has no visitor to pass a body on to
	}
	select {
	case <-sf.done:
		return nil
	case <-arriving:
		return sf.arrival
	}
}

// step is what a waiter does about a body that is arriving.
type step uint8

const (
	readAlong   step = iota
	joinVariant      // the fill for its own variant
	joinAgain        // the fill that takes this one's place
	goAlone
	awaitEnd
)

func (s *sharedFills) nextStep(r *Request, sf *sharedFill, a *arrival) step {
	switch {
	case !policy.Selects(a.entry, r.selecting()):
		return joinVariant
	case policy.Reuse(a.entry, r.Plain.Header, time.Now()) != policy.AsItIs:
		return goAlone
	case s.cache.store.Overtaken(s.cache.context(r), a.ticket, a.entry):
		s.forget(sf)
		return joinAgain
	case a.isFitFor(r):
		return readAlong
	case s.startClean(r, sf, a.entry):
		return joinAgain
	}
	return awaitEnd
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

// lead runs a fill. If its body is slow to arrive, the result is an answer to read
// that from, and the fill goes on in the background.
func (s *sharedFills) lead(r *Request, cached *store.Variant, sf *sharedFill) fillResult {
	sf.ending = endedPanicked // unless conclude is reached
	goesOn := false
	defer func() {
		if !goesOn {
			s.finish(sf)
		}
	}()
	if sf.shared {
		defer s.cache.lockPeers(r)()
		// Another fill, here or on another node, may have stored the page between r's
		// look-up and its becoming the leader.
		if a, ok := s.cache.openNewer(r, cached); ok {
			sf.ending, sf.entry = endedStored, a.Entry
			return fillResult{Answer: a, ending: endedStored}
		}
	}
	result := s.fill(r, cached, sf)
	a := result.rest
	if a == nil {
		s.conclude(r, sf, &result)
		return result
	}
	goesOn = true
	if sf.shared {
		sf.arrival = a
		close(sf.arriving)
	}
	if r.background {
		result.Close()
		return s.follow(sf, a)
	}
	s.background.start(func() {
		defer s.background.recoverPanic()
		last := s.follow(sf, a)
		last.Close()
	})
	return result
}

// follow sees a fill to its end once its leader has an answer.
func (s *sharedFills) follow(sf *sharedFill, a *arrival) (result fillResult) {
	defer func() { a.download.settle(result.Reason) }()
	defer s.finish(sf)
	result = s.finishArrival(a)
	s.conclude(a.r, sf, &result)
	return result
}

// conclude sets down how a fill has ended, for its waiters and for later fills.
func (s *sharedFills) conclude(r *Request, sf *sharedFill, result *fillResult) {
	switch {
	case errors.Is(result.Err, origin.ErrVisitorGone):
		sf.ending = endedUnlocked
		return
	case result.inDoubt != nil && s.startClean(r, sf, result.inDoubt):
		result.ending = endedInDoubt
	case result.Reason == page.ReasonUnkeyed && sf.replaced.Load():
		// The page shows its visitor's address or credential, so the clean one is right for no one.
		s.cache.remove(r)
	case result.ending == endedUnstored:
		sf.body = result.Plain
	}
	sf.crawler = r.Crawler
	sf.ending, sf.outcome, sf.err, sf.entry = result.ending, result.Outcome, result.Err, cmp.Or(result.stored, result.Entry)
	if r.Want.Kind != page.KindRender {
		s.notes.recordFetch(r, sf, result)
	}
}

// lock waits until no shared fill of the key runs on this node, and makes new
// ones wait until unlock is called.
func (s *sharedFills) lock(key fillKey) (unlock func()) {
	for {
		sf, isLeader := s.join(key)
		if isLeader {
			sf.ending = endedUnlocked
			return func() { s.finish(sf) }
		}
		<-sf.done
	}
}

// join returns the running fill of a key, or begins one. A leader must call finish.
func (s *sharedFills) join(key fillKey) (sf *sharedFill, isLeader bool) {
	sf, running := s.running.LoadOrStore(key, newSharedFill(key))
	return sf, !running
}

// finish forgets the fill before it wakes the waiters, so that one who joins
// again does not find the fill that has just ended.
func (s *sharedFills) finish(sf *sharedFill) {
	if sf.shared {
		s.forget(sf)
		close(sf.done)
	}
}

// forget keeps further requests from joining sf, unless another fill has its place already.
func (s *sharedFills) forget(sf *sharedFill) {
	s.running.Compute(sf.key, func(running *sharedFill, _ bool) (*sharedFill, xsync.ComputeOp) {
		if running == sf {
			return nil, xsync.DeleteOp
		}
		return running, xsync.CancelOp
	})
}

func (s *sharedFills) isRunning(key fillKey) bool {
	_, running := s.running.Load(key)
	return running
}
