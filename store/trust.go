package store

import (
	"sync"
	"sync/atomic"
	"time"
)

// clockLease is how far ahead of the last tick the saved value lies, so that it is seldom written.
const clockLease = uint64(time.Minute)

// trust says which of this node's copies may have missed a purge. Its values are
// ticks, which order the copies and the losses of this node alone.
type trust struct {
	// distrust is when a purge was last missed for good. Copies kept earlier count as purged.
	distrust atomic.Uint64
	// unverified, unless 0, is when this node started after Redis had lost the log.
	// Copies kept earlier only stand in for a failed fill, until the log is known to be whole.
	unverified atomic.Uint64

	ticking          sync.Mutex
	lastTick, leased uint64
}

func (l *ledger) loadTrust() {
	var unverified uint64
	l.db.loadState("trust", &l.leased, &unverified)
	l.lastTick = max(l.leased, l.distrust.Load())
	l.unverified.Store(unverified)
}

// saveTrust needs the lock ticking.
func (l *ledger) saveTrust() { l.db.saveState("trust", l.leased, l.unverified.Load()) }

// tick returns the time in Unix nanoseconds, but never goes back, even if the clock does.
func (l *ledger) tick() uint64 {
	l.ticking.Lock()
	defer l.ticking.Unlock()
	l.lastTick = max(l.lastTick+1, uint64(time.Now().UnixNano()))
	if l.lastTick > l.leased {
		l.leased = l.lastTick + clockLease
		l.saveTrust()
	}
	return l.lastTick
}

func (l *ledger) distrustBefore(tick uint64) {
	raise(&l.distrust, tick)
	l.save()
}

func (l *ledger) doubtBefore(tick uint64) {
	l.ticking.Lock()
	defer l.ticking.Unlock()
	l.unverified.Store(tick)
	l.saveTrust()
}

// verify ends the doubt that began at the given tick, and reports whether that one was open.
func (l *ledger) verify(tick uint64) bool {
	l.ticking.Lock()
	defer l.ticking.Unlock()
	if tick == 0 || !l.unverified.CompareAndSwap(tick, 0) {
		return false
	}
	l.saveTrust()
	return true
}

func (l *ledger) isUnverified(it *item) bool {
	return it.kept != 0 && uint64(it.kept) < l.unverified.Load()
}

// demote makes an entry one that is served only where a fill has failed.
func (it *item) demote(now time.Time) {
	it.expireBy(now)
	it.StaleIfError, it.StaleWhileRefresh = max(it.StaleIfError, it.StaleWhileRefresh), 0
}
