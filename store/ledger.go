package store

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	// maxScopes is the size at which the ledger asks for a scrub, after which it
	// can forget its older marks.
	maxScopes = 200_000
	// A mark with bulkURLs or more is searched as it is. Its URLs then take a
	// small part of the room that they would as scopes.
	bulkURLs     = 512
	urlsPerScope = 8
)

// scope is one thing that a mark covers. Its length is that of a prefix, or one of:
const (
	scopeHost = -1 - iota
	scopeURL
	scopeTag
)

type scope struct {
	host, dim int
	length    int32
	optIn     bool
	hash      uint64
}

// latest holds the last hard and the last soft purge of a scope.
type latest struct {
	hard, soft uint64
	softAt     int64 // Unix nanoseconds
}

func (m *mark) latest() latest {
	if m.soft {
		return latest{soft: m.stamp, softAt: m.at.UnixNano()}
	}
	return latest{hard: m.stamp}
}

func (l *latest) merge(o latest) {
	l.hard = max(l.hard, o.hard)
	if o.soft > l.soft {
		l.soft, l.softAt = o.soft, o.softAt
	}
}

// ledger holds the recent purges. Every entry is held against it on its way
// out of an index, which is what lets a purge return before its work is done.
type ledger struct {
	db *database

	// position is the highest stamp that was issued or seen.
	position atomic.Uint64
	// horizon is the highest stamp of a mark that is not known here.
	horizon atomic.Uint64
	trust

	mu          sync.RWMutex
	marks       []*mark // as they arrived
	known       map[markID]struct{}
	scopes      map[scope]latest
	bulk        []*mark
	bulkScopes  int             // what the bulk marks count as
	lengths     map[int][]int32 // of each host's prefixes, sorted
	generations map[int]uint64
}

type markID [17]byte

// id is also the mark's key in the database.
func (m *mark) id() markID {
	id := markID{marksPrefix}
	binary.BigEndian.PutUint64(id[1:], m.stamp)
	binary.BigEndian.PutUint64(id[9:], uint64(m.at.UnixNano()))
	return id
}

func openLedger(db *database) *ledger {
	l := &ledger{db: db, generations: map[int]uint64{}}
	var position, horizon, distrust uint64
	db.loadState("ledger", &position, &horizon, &distrust)
	l.position.Store(position)
	l.horizon.Store(horizon)
	l.distrust.Store(distrust)
	l.loadTrust()
	l.reindex(nil)
	if db.failing.Load() {
		// The file may open later, with records whose purges were never read.
		l.distrustBefore(l.tick())
	}
	db.each([]byte{marksPrefix}, func(p pair) {
		n, err := decodeNotice(p.value)
		if err != nil {
			// There is no telling what it covered.
			db.set(p.key, nil)
			l.distrustBefore(l.tick())
		}
		for _, m := range n.marks {
			l.index(m)
		}
	})
	return l
}

func (l *ledger) save() {
	l.db.saveState("ledger", l.position.Load(), l.horizon.Load(), l.distrust.Load())
}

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

// add reports whether the mark is new.
func (l *ledger) add(m *mark) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	id := m.id()
	if _, known := l.known[id]; known {
		return false
	}
	l.index(m)
	if !m.optIn { // those entries do not outlive the process
		l.db.set(id[:], m.encode())
	}
	return true
}

func (l *ledger) index(m *mark) {
	l.marks, l.known[m.id()] = append(l.marks, m), struct{}{}
	raise(&l.position, m.stamp)
	note := func(length int32, hash uint64) {
		for _, dim := range m.dims {
			s := scope{m.host, dim, length, m.optIn, hash}
			last := l.scopes[s]
			last.merge(m.latest())
			l.scopes[s] = last
		}
	}
	if m.all {
		note(scopeHost, 0)
		l.generations[m.host] = max(l.generations[m.host], m.stamp)
	}
	if len(m.urls) >= bulkURLs {
		l.bulk, l.bulkScopes = append(l.bulk, m), l.bulkScopes+len(m.urls)/urlsPerScope
	} else {
		for _, hash := range m.urls {
			note(scopeURL, hash)
		}
	}
	for _, hash := range m.tags {
		note(scopeTag, hash)
	}
	for _, p := range m.prefixes {
		length := int32(p.length)
		note(length, p.hash)
		if at, found := slices.BinarySearch(l.lengths[m.host], length); !found {
			l.lengths[m.host] = slices.Insert(l.lengths[m.host], at, length)
		}
	}
}

func (l *ledger) reindex(marks []*mark) {
	l.marks, l.known, l.scopes, l.lengths = nil, map[markID]struct{}{}, map[scope]latest{}, map[int][]int32{}
	l.bulk, l.bulkScopes = nil, 0
	for _, m := range marks {
		l.index(m)
	}
}

// about returns the last purges that bear on e, or only the whole-host ones.
// It may leave out those that do not lie after the stamp.
func (l *ledger) about(e *page.Entry, stamp uint64, hostOnly bool) (last latest) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if len(l.marks) == 0 {
		return last
	}
	look := func(length int32, hash uint64) {
		last.merge(l.scopes[scope{e.Key.Host, e.Key.Dim, length, false, hash}])
		if e.Kind == page.KindOptIn {
			last.merge(l.scopes[scope{e.Key.Host, e.Key.Dim, length, true, hash}])
		}
	}
	if look(scopeHost, 0); hostOnly {
		return last
	}
	look(scopeURL, e.Key.Hash)
	for _, m := range l.bulk {
		if m.covers(e, stamp) {
			last.merge(m.latest())
		}
	}
	for _, tag := range e.Tags {
		look(scopeTag, xxhash.Sum64String(tag))
	}
	for _, length := range l.lengths[e.Key.Host] {
		if int(length) > len(e.URL) {
			break
		}
		look(length, xxhash.Sum64String(e.URL[:length]))
	}
	return last
}

// purged reports whether a hard purge covers it, and applies any soft one to it.
func (l *ledger) purged(it *item) bool {
	last := l.about(&it.Entry, it.stamp, false)
	if last.soft > it.stamp {
		// The purge is in the past, whatever the clock of the node that made it said.
		at, now := time.Unix(0, last.softAt), time.Now()
		if at.After(now) {
			at = now.Add(-time.Second)
		}
		it.expireBy(at)
	}
	return last.hard > it.stamp || it.kept != 0 && uint64(it.kept) < l.distrust.Load()
}

// dead is purged, or past Keep.
func (l *ledger) dead(it *item, now time.Time) bool { return l.purged(it) || !now.Before(it.Keep) }

// overtook reports whether any purge of e may have come after the stamp.
func (l *ledger) overtook(e *page.Entry, stamp uint64) bool {
	last := l.about(e, stamp, false)
	return max(last.hard, last.soft, l.horizon.Load()) > stamp
}

func (it *item) expireBy(t time.Time) {
	if it.Expires.After(t) {
		it.Expires = t
	}
}

func (l *ledger) generation(host int) uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.generations[host]
}

// snapshot returns the marks so far. The caller must not change them.
func (l *ledger) snapshot() []*mark {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return slices.Clip(l.marks)
}

// size counts a mark as several scopes: it takes that much more room.
func (l *ledger) size() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return len(l.scopes) + l.bulkScopes + 3*len(l.marks)
}

func (l *ledger) crowded() bool { return l.size() > maxScopes }

// retire forgets marks that a finished scrub has carried out: those made
// before the given time, and more of the oldest if the ledger is crowded.
func (l *ledger) retire(scrubbed []*mark, before time.Time) {
	count := 0
	if l.crowded() {
		count = len(scrubbed) - len(scrubbed)/4
	}
	for count < len(scrubbed) && scrubbed[count].at.Before(before) {
		count++
	}
	if count == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	var kept []*mark
	for _, m := range l.marks[:count] {
		if m.all && m.stamp == l.generations[m.host] {
			kept = append(kept, m) // so that the host's generation outlasts a restart
			continue
		}
		raise(&l.horizon, m.stamp)
		id := m.id()
		l.db.set(id[:], nil)
	}
	l.save()
	l.reindex(append(kept, l.marks[count:]...))
}
