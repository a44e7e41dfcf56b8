package verify

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// staleAfter is how long a source can say no without a good fetch: operators add
	// addresses and keys. It can still say yes.
	staleAfter = 3 * 24 * time.Hour
	// shrinkAfter is the age at which the last good list gives way even to a much shorter one.
	shrinkAfter = 2 * 24 * time.Hour
	// The pause after a failed fetch doubles from firstRetry to lastRetry.
	firstRetry, lastRetry = 10 * time.Second, time.Hour
)

// kind is what differs between address lists and key directories.
type kind struct {
	name      string
	accept    string
	maxSize   int64
	redirects int           // the most that are followed
	refresh   time.Duration // between fetches, give or take a tenth
	askGap    time.Duration // the least time between fetches that visitors set off
	parse     func(text string) (content, error)
}

var (
	addressList  = &kind{name: "list", accept: "application/json, */*", maxSize: 8 << 20, redirects: 5, refresh: 24 * time.Hour, askGap: time.Hour, parse: parseList}
	keyDirectory = &kind{name: "keys", accept: directoryType + ", */*", maxSize: 256 << 10, refresh: time.Hour, askGap: time.Minute, parse: parseKeys}
)

type sourceID struct {
	kind *kind
	url  string
}

// content is a parsed address list or key directory.
type content struct {
	entries   int
	addresses addressSet
	keys      map[string]publicKey // by keyid
}

// sourceState does not change once it is in use.
type sourceState struct {
	content
	fetched time.Time  // zero if the source was never had
	failure string     // of the last try
	refused addressSet // a newer list that was too short to take; its addresses are not called impostors
}

func (s *sourceState) isCurrent(now time.Time) bool { return s.isYoungerThan(staleAfter, now) }

// isYoungerThan counts in seconds, as a hit asks it and time.Time's own arithmetic is slow.
func (s *sourceState) isYoungerThan(age time.Duration, now time.Time) bool {
	return now.Unix()-s.fetched.Unix() < int64(age/time.Second)
}

// source keeps the last good content of one URL, and fetches it anew on its own goroutine.
type source struct {
	sourceID
	verifier *Verifier
	log      *slog.Logger
	stop     context.CancelFunc
	woken    work.Signal

	held       atomic.Pointer[sourceState]
	running    atomic.Pointer[lookup] // nil between fetches
	nextAsk    atomic.Int64           // in Unix seconds: when a visitor may next set off a fetch
	saveFailed bool
}

// startSource returns a source that holds what was saved, and whose first fetch is pending.
func (v *Verifier) startSource(id sourceID) *source {
	ctx, stop := context.WithCancel(v.ctx)
	s := &source{sourceID: id, verifier: v, log: v.options.Log.With("url", id.url), stop: stop, woken: work.NewSignal()}
	s.held.Store(s.load())
	s.running.Store(newLookup(time.Now()))
	v.fetchers.Go(func() { s.run(ctx) })
	return s
}

func (s *source) run(ctx context.Context) {
	retry := firstRetry
	for ctx.Err() == nil {
		s.running.CompareAndSwap(nil, newLookup(time.Now()))
		pause := s.kind.refresh
		if s.refresh(ctx) {
			retry = firstRetry
		} else {
			pause, retry = retry, min(2*retry, lastRetry)
		}
		close(s.running.Swap(nil).done)
		select {
		case <-ctx.Done():
		case <-s.woken:
		case <-time.After(pause - pause/10 + rand.N(pause/5)):
		}
	}
}

// ask sets off a fetch for a visitor, unless one did so lately. It returns the fetch under way, if any.
func (s *source) ask(now time.Time) *lookup {
	running, due := s.running.Load(), s.nextAsk.Load()
	if running != nil || now.Unix() < due || !s.nextAsk.CompareAndSwap(due, now.Add(s.kind.askGap).Unix()) {
		return s.running.Load()
	}
	started := newLookup(now)
	if !s.running.CompareAndSwap(nil, started) {
		return s.running.Load()
	}
	work.Wake(s.woken)
	return started
}

func (s *source) refreshIfOld(now time.Time) {
	if !s.held.Load().isYoungerThan(s.kind.askGap, now) {
		s.ask(now)
	}
}

// refresh fetches the source, and reports whether it took what came.
func (s *source) refresh(ctx context.Context) bool {
	text, err := s.verifier.fetch(ctx, s.sourceID)
	if ctx.Err() != nil {
		return false
	}
	var fresh content
	if err == nil {
		fresh, err = s.kind.parse(text)
	}
	old, now := s.held.Load(), time.Now()
	kept := *old
	if err == nil && s.kind == addressList && 2*fresh.entries < old.entries && old.isYoungerThan(shrinkAfter, now) {
		kept.refused = fresh.addresses
		err = fmt.Errorf("the list has shrunk from %d entries to %d; if it stays so, it is taken after %s",
			old.entries, fresh.entries, old.fetched.Add(shrinkAfter).UTC().Format(time.RFC3339))
	}
	if err != nil {
		if old.failure == "" {
			s.log.Warn("cannot refresh a crawler's addresses or keys; the last good ones stay in use, if there are any", "error", err)
		}
		kept.failure = err.Error()
		s.held.Store(&kept)
		return false
	}
	if old.failure != "" {
		s.log.Info("a crawler's addresses or keys could be refreshed again")
	}
	s.held.Store(&sourceState{content: fresh, fetched: now})
	s.save(text, now)
	return true
}
