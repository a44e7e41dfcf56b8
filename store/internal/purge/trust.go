package purge

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/store/internal/record"
)

// clockLease is how far ahead of the last tick the saved value lies, so that it is seldom written.
const clockLease = uint64(time.Minute)

// trust says which of this node's copies may have missed a purge. Its values are
// ticks, which order the copies and the losses of this node alone.
type trust struct {
	// distrust is when a purge was last missed for good. Copies kept earlier count as purged.
	distrust atomic.Uint64
	// doubt, unless 0, is when this node started after Redis had lost the log.
	// Copies kept earlier only stand in for a failed fill, until the log is known to be whole.
	doubt atomic.Uint64

	ticking          sync.Mutex
	lastTick, leased uint64
}

func (h *History) loadTrust() {
	var doubt uint64
	h.db.LoadState("trust", &h.leased, &doubt)
	h.lastTick = max(h.leased, h.distrust.Load())
	h.doubt.Store(doubt)
}

// saveTrust needs the lock ticking.
func (h *History) saveTrust() { h.db.SaveState("trust", h.leased, h.doubt.Load()) }

// Tick returns the time in Unix nanoseconds, but never goes back, even if the clock does.
func (h *History) Tick() uint64 {
	h.ticking.Lock()
	defer h.ticking.Unlock()
	h.lastTick = max(h.lastTick+1, uint64(time.Now().UnixNano()))
	if h.lastTick > h.leased {
		h.leased = h.lastTick + clockLease
		h.saveTrust()
	}
	return h.lastTick
}

func (h *History) distrustBefore(tick uint64) {
	raise(&h.distrust, tick)
	h.Save()
}

func (h *History) doubtBefore(tick uint64) {
	h.ticking.Lock()
	defer h.ticking.Unlock()
	h.doubt.Store(tick)
	h.saveTrust()
}

// EndDoubt ends the doubt that began at the given tick, and reports whether that one was open.
func (h *History) EndDoubt(tick uint64) bool {
	h.ticking.Lock()
	defer h.ticking.Unlock()
	if tick == 0 || !h.doubt.CompareAndSwap(tick, 0) {
		return false
	}
	h.saveTrust()
	return true
}

// Doubt returns the tick at which the open doubt began, or 0.
func (h *History) Doubt() uint64 { return h.doubt.Load() }

// InDoubt reports whether a copy may have missed a purge that can still be written back.
func (h *History) InDoubt(it *record.Item) bool {
	return it.CopiedAt != 0 && uint64(it.CopiedAt) < h.doubt.Load()
}
