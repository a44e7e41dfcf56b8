package fill

import (
	"net/http"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// ending is how a fill ended, as those who wait on it need to know.
type ending uint8

const (
	// endedApart: the answer is the leader's alone. Waiters are released
	// together, each to a fetch of its own. A panic ends this way too.
	endedApart ending = iota
	// endedStored: waiters read it from the store, so a purge since then holds.
	endedStored
	// endedPurged: a purge overtook the fill. Waiters start another.
	endedPurged
	// endedUnstored: a snapshot that is fit for anyone, but is not kept.
	endedUnstored
	// endedFailed: waiters go on down the ladder.
	endedFailed
)

// filled is the result of a fill.
type filled struct {
	Answer
	ending ending
	failed bool
	// borrowed marks another request's failure, whose response is not ours to relay.
	borrowed bool
	// standIn is the good copy for whose sake the fill counts as failed, if any.
	standIn Answer
}

// Close frees what the result holds.
func (f *filled) Close() {
	f.Answer.Close()
	f.standIn.Close()
}

func failure(why page.Reason, a Answer) filled {
	a.Reason = why
	return filled{Answer: a, ending: endedFailed, failed: true}
}

// yield turns a poor answer into a failure if there is a good copy to serve instead.
func (f *Filler) yield(r *Request, why page.Reason, poor Answer) (filled, bool) {
	result := failure(why, poor)
	result.standIn = f.standIn(r)
	return result, result.standIn.Entry != nil
}

// flightKey names the requests that one fill may serve.
type flightKey struct {
	key       page.Key
	url       string
	want      policy.Want
	signature string // the values of the fields that the URL is known to vary on
}

func (r *Request) flightKey(vary page.Header) flightKey {
	k := flightKey{key: r.Key, url: r.URL, want: r.Want}
	if r.Want.Kind == page.KindRender {
		k.want.Door, k.want.Spelling, vary = page.Proxy, "", r.Passed // both doors, and all spellings, share snapshots
	}
	k.signature = policy.Signature(vary, r.selecting())
	return k
}

// flight is a fill in progress. Its fields are valid once done is closed, and
// hold nothing that belongs to the leader's visitor.
type flight struct {
	done    chan struct{}
	ending  ending
	outcome page.Outcome
	entry   *page.Entry
	body    []byte
	err     error
}

// rounds bounds the flights that one request waits for: one to learn what the
// URL varies on, one for its own variant, one lost to a purge.
const rounds = 3

// fill gets a new answer, through a fill shared with others where it can be.
func (f *Filler) fill(r *Request, held *store.Variant) filled {
	if !f.mayShare(r) {
		return f.make(r, held, false)
	}
	var vary page.Header
	if held != nil {
		vary = held.Vary
	}
	for range rounds {
		key := r.flightKey(vary)
		fl, running := f.flights.LoadOrStore(key, &flight{done: make(chan struct{})})
		if !running {
			return f.lead(r, held, key, fl)
		}
		<-fl.done
		switch fl.ending {
		case endedApart:
			return f.make(r, held, false)
		case endedFailed:
			return filled{Answer: Answer{Outcome: fl.outcome, Err: fl.err}, failed: true, borrowed: true}
		case endedUnstored:
			if r.Want.Fits(fl.entry) { // else it is for the leader's spelling alone
				return filled{Answer: Answer{Outcome: fl.outcome, Entry: fl.entry, Plain: fl.body}}
			}
		case endedStored:
			vary = fl.entry.Vary
		}
		if a, ok := f.newer(r, held); ok {
			return filled{Answer: a}
		}
	}
	return f.make(r, held, false)
}

// mayShare reports whether a request's answer could be of use to others.
func (f *Filler) mayShare(r *Request) bool {
	switch {
	case r.Want.Kind == page.KindRender:
		return policy.Anonymous(r.Passed)
	case r.Want.Kind == page.KindOptIn: // nothing is storable until it has been seen twice
		return false
	case r.Respelled || r.Plain.Method != http.MethodGet || r.Plain.Header.Has("Authorization"):
		return false
	}
	n, _ := f.notes.GetIfPresent(r.Key)
	return time.Now().After(n.apartUntil)
}

func (f *Filler) lead(r *Request, held *store.Variant, key flightKey, fl *flight) (result filled) {
	defer func() {
		fl.ending, fl.outcome, fl.err, fl.entry = result.ending, result.Outcome, result.Err, result.Entry
		if result.ending == endedUnstored {
			fl.body = result.Plain
		}
		f.flights.Delete(key)
		close(fl.done)
	}()
	defer f.lockPeers(r)()
	// A fill, here or on another node, may have ended since the look-up.
	if a, ok := f.newer(r, held); ok {
		return filled{Answer: a, ending: endedStored}
	}
	return f.make(r, held, true)
}

// lockFills waits until no fill of the key runs on this node, and holds new ones
// back until release is called. They then look in the store again, as after a purge.
func (f *Filler) lockFills(key flightKey) (release func()) {
	for {
		fl, running := f.flights.LoadOrStore(key, &flight{done: make(chan struct{}), ending: endedPurged})
		if !running {
			return func() {
				f.flights.Delete(key)
				close(fl.done)
			}
		}
		<-fl.done
	}
}

// lockPeers keeps other nodes from rendering the page until release is called.
func (f *Filler) lockPeers(r *Request) (release func()) {
	if r.Want.Kind != page.KindRender || f.Peers == nil {
		return func() {}
	}
	ctx, cancel := f.requestContext(r)
	defer cancel()
	release, _ = f.Peers.Lock(ctx, r.Key)
	return release
}

// newer answers from an entry that has taken the place of held.
func (f *Filler) newer(r *Request, held *store.Variant) (Answer, bool) {
	v := f.find(r)
	if v == nil || held != nil && v.Created.Equal(held.Created) || policy.Reuse(&v.Entry, r.Plain.Header, time.Now()) != policy.AsItIs {
		return Answer{}, false
	}
	return f.open(r, v)
}

func (f *Filler) make(r *Request, held *store.Variant, shared bool) filled {
	switch r.Want.Kind {
	case page.KindRender:
		return f.render(r, held)
	case page.KindOptIn:
		return f.fetchOptIn(r)
	}
	result := f.fetch(r, held, shared)
	switch {
	case result.ending == endedApart && (shared || policy.OfAnswer(result.Reason)):
		f.notes.Set(r.Key, note{apartUntil: time.Now().Add(apartFor)})
	case result.ending == endedStored && !shared:
		f.notes.Invalidate(r.Key)
	}
	return result
}
