package store

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// maxPostponed bounds the removals that wait for Redis. Past it, other nodes
	// keep a withdrawn page until it expires or they learn of it from the origin.
	maxPostponed = 10_000
	// noticeWeight is about how many URLs go into one notice that is written back.
	noticeWeight = 100_000
)

var errLogUnkept = errors.New("the purge log is evicted as soon as it is made: raise maxmemory, or choose maxmemory-policy noeviction")

// purgeLog puts the purges of all nodes in one order. A node that was away reads
// on from its place. Redis may lose any part of the log, so a node writes back
// each mark that it knows and has not met in the log as it now is.
type purgeLog struct {
	logStream
	ledger *ledger
	// enforce gets each mark that is read, and reports whether it is new.
	enforce func(*mark) bool
	// review is called when the epoch changes, or this node's copies lose its
	// trust. restore is called when they have regained it.
	review  func()
	restore func()
	started uint64 // by the ledger's clock

	epoch atomic.Uint64

	mu  sync.Mutex
	at  place
	met bool // this process has read the log
	// joining is set until a node that has never read the log reaches its head.
	joining bool
	// knownUpTo is a stamp up to which no purge has escaped this node: it read
	// them, had no pages then, or has given its pages up since. It is not the
	// node's place, since the purges after it may lie in a part that Redis lost.
	knownUpTo uint64
	unlogged  map[markID]*mark
	ending    *ending // due once unlogged is empty
	postponed []*mark // these have no stamp yet
}

// ending is the last notice of a write-back.
type ending struct {
	// horizon is the ledger's when the log was lost, or 0 once the log has proved
	// to reach that far. Then it has lost nothing that cannot be written back.
	horizon uint64
	// lostAt is the stamp of this node's place at the loss. An entry up to it is
	// one that survived, unless Redis's clock is that far behind.
	lostAt    uint64
	completes bool
}

func (l *purgeLog) load() {
	l.started, l.unlogged = l.ledger.tick(), map[markID]*mark{}
	l.ledger.db.loadState("log", &l.at.epoch, &l.at.seq, &l.at.stamp)
	l.joining = l.at.epoch == 0
	if !l.ledger.db.loadState("lost", &l.knownUpTo) || l.knownUpTo == 0 {
		l.knowUpTo(l.at.stamp)
	}
	l.epoch.Store(l.at.epoch)
	for _, m := range l.ledger.snapshot() {
		l.expect(m)
	}
}

// add gives a mark its stamp, and its place in the log. It then reads the log,
// since a Redis that evicts everything takes a purge and drops it at once.
func (l *purgeLog) add(ctx context.Context, m *mark) (err error) {
	if m.stamp, err = l.append(ctx, m.encode(), l.ledger.position.Load(), false); err != nil {
		return err
	}
	l.expect(m)
	if err := l.catchUp(ctx); errors.Is(err, errLogUnkept) {
		return err
	}
	return nil
}

// expect notes a mark that this node has yet to read. Redis may lose it so early that no node's place shows the loss.
func (l *purgeLog) expect(m *mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if m.stamp > l.at.stamp {
		l.unlogged[m.id()] = m
	}
}

// catchUp returns once every purge made before the call is in force here.
func (l *purgeLog) catchUp(ctx context.Context) error {
	for {
		if done, err := l.readOn(ctx); done || err != nil {
			return err
		}
	}
}

// readOn applies the next few notices, and reports whether that reached the head.
func (l *purgeLog) readOn(ctx context.Context) (done bool, err error) {
	l.mu.Lock()
	from := l.at
	l.mu.Unlock()
	head, entries, err := l.read(ctx, from)
	if err != nil {
		return false, err
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.at != from {
		return l.at.epoch == head.epoch && l.at.seq >= head.seq, nil // someone else was quicker
	}
	rewritten := len(entries) > 0 && entries[0].seq == from.seq && entries[0].place != from
	switch {
	case from == head:
		l.met = true
		return true, nil
	case head.epoch != from.epoch && l.met && from.stamp == 0:
		l.at.epoch = head.epoch
		l.epoch.Store(head.epoch)
		return false, errLogUnkept
	case head.epoch != from.epoch || from.seq > 0 && (head.seq <= from.seq || rewritten):
		l.startOver(head)
	default:
		l.advance(head, slices.DeleteFunc(entries, func(e logEntry) bool { return e.seq <= from.seq }))
	}
	l.met = true
	if l.joining && l.at == head {
		l.joining = false
		l.knowUpTo(head.stamp)
	}
	l.ledger.db.saveState("log", l.at.epoch, l.at.seq, l.at.stamp)
	return l.at == head, nil
}

func (l *purgeLog) knowUpTo(stamp uint64) {
	if stamp > l.knownUpTo {
		l.knownUpTo = stamp
		l.ledger.db.saveState("lost", stamp)
	}
}

func (l *purgeLog) advance(head place, entries []logEntry) {
	for _, e := range entries {
		l.apply(e)
	}
	if len(entries) == 0 {
		if head.seq > l.at.seq {
			l.unreadable(head.stamp)
		}
		l.at = head
	}
	raise(&l.ledger.position, l.at.stamp)
}

func (l *purgeLog) apply(e logEntry) {
	n, err := decodeNotice([]byte(e.notice))
	if err != nil || e.seq != l.at.seq+1 {
		l.unreadable(e.stamp)
	}
	l.unreadable(n.horizon)
	for _, m := range n.marks {
		original := m.stamp == 0 // as against written back
		if original {
			m.stamp = e.stamp
		}
		// A Redis that lost the log, and whose clock is behind the old one's, gives
		// out stamps that this node has passed. Such a purge would spare the pages
		// that were filled under the old log, so it is made again, above them.
		tooLow := original && max(e.stamp, e.readAt) <= l.knownUpTo && e.stamp > l.ledger.horizon.Load()
		if l.enforce(m) && tooLow {
			l.repeat(m)
		}
		delete(l.unlogged, m.id())
	}
	if e.completes && e.stamp > l.knownUpTo && l.ledger.verify(l.ledger.unverified.Load()) {
		l.restore()
	}
	if last := l.ending; last != nil && last.horizon <= e.stamp && e.stamp <= last.lostAt && last.lostAt < e.readAt {
		last.horizon = 0
	}
	l.at = e.place
}

// startOver meets a log that is new to this node, or was rewound. A running node
// missed little, and the others will write that back. One that has just started
// cannot know how much it missed until a running one says that all is back.
func (l *purgeLog) startOver(head place) {
	first := l.at.epoch == 0
	// A node that still waits for the marks of an earlier loss keeps that place.
	if l.ledger.unverified.Load() == 0 {
		l.knowUpTo(l.at.stamp)
	}
	switch {
	case l.met:
	case first: // whatever copies it brings were made outside any log
		l.ledger.distrustBefore(l.started)
	default:
		l.ledger.doubtBefore(l.started)
	}
	for _, m := range l.ledger.snapshot() {
		l.unlogged[m.id()] = m
	}
	if !first {
		l.ending = &ending{horizon: l.ledger.horizon.Load(), lostAt: l.at.stamp, completes: l.ledger.unverified.Load() == 0}
	}
	l.at = place{epoch: head.epoch}
	l.epoch.Store(head.epoch)
	l.review()
}

// unreadable notes that purges up to the stamp were made, and can no longer be
// read. Unless this node knew them already, it gives up all that it holds.
func (l *purgeLog) unreadable(stamp uint64) {
	raise(&l.ledger.position, stamp)
	raise(&l.ledger.horizon, stamp) // so that this node passes it on
	if stamp > l.knownUpTo {
		l.knowUpTo(stamp)
		l.ledger.distrustBefore(l.ledger.tick())
		l.review()
	}
}

// postpone keeps a mark that Redis did not take, to be announced on its return.
func (l *purgeLog) postpone(m *mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.repeat(m)
}

// repeat has the next write-back give m a new stamp. It needs mu.
func (l *purgeLog) repeat(m *mark) {
	again := *m
	again.stamp = 0
	if len(l.postponed) < maxPostponed {
		l.postponed = append(l.postponed, &again)
	}
}

// writeBack sends what the log lacks. Only one goroutine calls it.
//
// It reads the log before each notice, and picks marks at random, so that nodes
// which write back at the same time seldom repeat one another.
func (l *purgeLog) writeBack(ctx context.Context) error {
	for {
		l.mu.Lock()
		due, last, postponed := someOf(l.unlogged), l.ending, slices.Clone(l.postponed)
		l.mu.Unlock()
		if len(due)+len(postponed) == 0 && last == nil {
			return nil
		}
		if err := l.catchUp(ctx); err != nil {
			return err
		}
		l.mu.Lock()
		n := notice{marks: append(slices.DeleteFunc(due, func(m *mark) bool { return l.unlogged[m.id()] == nil }), postponed...)}
		ends := last != nil && last == l.ending && len(l.unlogged) == 0
		if ends {
			n.horizon = last.horizon
		}
		l.mu.Unlock()
		if !ends && len(n.marks) == 0 {
			continue
		}
		if _, err := l.append(ctx, n.encode(), l.ledger.position.Load(), ends && last.completes); err != nil {
			return err
		}
		l.mu.Lock()
		l.postponed = l.postponed[len(postponed):]
		if ends && last == l.ending {
			l.ending = nil
		}
		l.mu.Unlock()
	}
}

func someOf(marks map[markID]*mark) (some []*mark) {
	weight := 0
	for _, m := range marks {
		some = append(some, m)
		if weight += 32 + len(m.urls) + len(m.tags) + len(m.prefixes); weight >= noticeWeight {
			break
		}
	}
	return some
}
