package purge

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

const (
	// MaxScopes is the size at which a History is crowded. It then wants a sweep
	// of the node's copies, after which it can forget its older marks.
	MaxScopes = 200_000
	// A mark with BulkURLs or more is searched as it is. Its URLs then take a
	// small part of the room that they would as scopes.
	BulkURLs     = 512
	urlsPerScope = 8
)

// History holds the recent purges. Every entry is held against it on its way
// out of an index, which is what lets a purge return before its work is done.
type History struct {
	db *kv.DB

	position, horizon atomic.Uint64
	trust

	mu          sync.RWMutex
	marks       []*Mark // as they arrived
	known       map[ID]struct{}
	scopes      map[scope]latest
	bulk        []*Mark
	bulkScopes  int             // what the bulk marks count as
	lengths     map[int][]int32 // of each host's prefixes, sorted
	generations map[int]uint64
}

// OpenHistory reads the purges that db remembers.
func OpenHistory(db *kv.DB) *History {
	h := &History{db: db, generations: map[int]uint64{}}
	var position, horizon, distrust uint64
	db.LoadState("ledger", &position, &horizon, &distrust)
	h.position.Store(position)
	h.horizon.Store(horizon)
	h.distrust.Store(distrust)
	h.loadTrust()
	h.reindex(nil)
	if db.Failing() {
		// The file may open later, with records whose purges were never read.
		h.distrustBefore(h.Tick())
	}
	db.Each([]byte{kv.MarksPrefix}, func(p kv.Pair) {
		n, err := DecodeNotice(p.Value)
		if err != nil {
			// There is no telling what it covered.
			db.Set(p.Key, nil)
			h.distrustBefore(h.Tick())
		}
		for _, m := range n.Marks {
			h.index(m)
		}
	})
	return h
}

// Save writes the highest stamps to the database.
func (h *History) Save() {
	h.db.SaveState("ledger", h.position.Load(), h.horizon.Load(), h.distrust.Load())
}

// Position is the highest stamp that this node has issued or seen.
func (h *History) Position() uint64 { return h.position.Load() }

// Horizon is the highest stamp of a mark that is not known here.
func (h *History) Horizon() uint64 { return h.horizon.Load() }

// RaiseToNow lifts the position to the clock, and returns it. It is for a node
// without Redis, whose fills are thus in order with other nodes' purges in S3.
func (h *History) RaiseToNow() uint64 { return raise(&h.position, uint64(time.Now().UnixMicro())) }

// NextStamp returns a stamp of this node's own, above all that it has seen.
func (h *History) NextStamp() uint64 { return h.position.Add(1) }

// raise lifts n to at least floor, and returns its value.
func raise(n *atomic.Uint64, floor uint64) uint64 {
	for {
		if now := n.Load(); now >= floor {
			return now
		} else if n.CompareAndSwap(now, floor) {
			return floor
		}
	}
}

// Add puts a stamped mark in force, and reports whether it is new.
func (h *History) Add(m *Mark) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	id := m.ID()
	if _, known := h.known[id]; known {
		return false
	}
	h.index(m)
	if !m.OptIn { // those entries do not outlive the process
		h.db.Set(id[:], m.Encode())
	}
	return true
}

// Purged reports whether a hard purge covers it, and applies any soft one to it.
func (h *History) Purged(it *record.Item) bool {
	last := h.about(&it.Entry, it.Stamp, false)
	if last.soft > it.Stamp {
		// The purge is in the past, whatever the clock of the node that made it said.
		at, now := time.Unix(0, last.softAt), time.Now()
		if at.After(now) {
			at = now.Add(-time.Second)
		}
		it.ExpireBy(at)
	}
	return last.hard > it.Stamp || it.CopiedAt != 0 && uint64(it.CopiedAt) < h.distrust.Load()
}

// HostPurged reports whether a hard purge of its whole host covers it.
func (h *History) HostPurged(it *record.Item) bool {
	return h.about(&it.Entry, it.Stamp, true).hard > it.Stamp
}

// Dead is Purged, or past Keep.
func (h *History) Dead(it *record.Item, now time.Time) bool {
	return h.Purged(it) || !now.Before(it.Keep)
}

// PurgedSince reports whether any purge of e may have come after the stamp.
func (h *History) PurgedSince(e *page.Entry, stamp uint64) bool {
	last := h.about(e, stamp, false)
	return max(last.hard, last.soft, h.horizon.Load()) > stamp
}

// Generation is the stamp of the last purge of a whole host.
func (h *History) Generation(host int) uint64 {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.generations[host]
}

// Marks returns the marks so far. The caller must not change them.
func (h *History) Marks() []*Mark {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Clip(h.marks)
}

// Size counts a mark as several scopes: it takes that much more room.
func (h *History) Size() int {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return len(h.scopes) + h.bulkScopes + 3*len(h.marks)
}

// Crowded reports whether the marks take too much memory.
func (h *History) Crowded() bool { return h.Size() > MaxScopes }

// Forget forgets marks that a finished sweep has carried out: those made
// before the given time, and more of the oldest if the history is crowded.
func (h *History) Forget(swept []*Mark, before time.Time) {
	count := 0
	if h.Crowded() {
		count = len(swept) - len(swept)/4
	}
	for count < len(swept) && swept[count].At.Before(before) {
		count++
	}
	if count == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	var kept []*Mark
	for _, m := range h.marks[:count] {
		if m.All && m.Stamp == h.generations[m.Host] {
			kept = append(kept, m) // so that the host's generation outlasts a restart
			continue
		}
		raise(&h.horizon, m.Stamp)
		id := m.ID()
		h.db.Set(id[:], nil)
	}
	h.Save()
	h.reindex(append(kept, h.marks[count:]...))
}
