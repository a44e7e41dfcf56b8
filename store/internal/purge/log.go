package purge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/redisconn"
)

var errLogUnkept = errors.New("the purge log is evicted as soon as it is made: raise maxmemory, or choose maxmemory-policy noeviction")

// Node is told what a Log reads. The calls come one at a time, and must not call the Log.
type Node interface {
	// Enforce puts a mark in force, and reports whether it is new.
	Enforce(*Mark) bool
	// TrustChanged says that the epoch has changed, or that the node's copies have been given up or put in doubt.
	TrustChanged()
	// DoubtEnded says that the copies which were in doubt have missed no purge.
	DoubtEnded()
}

// Log puts the purges of all nodes in one order. A node that was away reads on
// from its place. Redis may lose any part of the log, so a node writes back each
// mark that it knows and has not met in the log as it now is.
type Log struct {
	stream  stream
	history *History
	node    Node
	started uint64 // a tick

	epoch   atomic.Uint64
	writing sync.Mutex // held through WriteBack, and taken before mu

	mu      sync.Mutex
	at      place
	hasRead bool // this process has read the log
	// joining is set until a node that has never read the log reaches its head.
	joining bool
	// knownUpTo is a stamp up to which no purge has escaped this node: it read
	// them, had no pages then, or has given its pages up since. It is not the
	// node's place, since the purges after it may lie in a part that Redis lost.
	knownUpTo uint64
	// unlogged holds the marks that this node knows, and has not met in the log as it now is.
	unlogged  map[ID]*Mark
	ending    *ending // due once unlogged is empty
	postponed []*Mark // these have no stamp yet
}

// OpenLog takes up the place that the history's database remembers. It asks Redis nothing.
func OpenLog(conn *redisconn.Conn, history *History, node Node) *Log {
	l := &Log{stream: stream{conn}, history: history, node: node, started: history.Tick(), unlogged: map[ID]*Mark{}}
	l.history.db.LoadState("log", &l.at.epoch, &l.at.seq, &l.at.stamp)
	l.joining = l.at.epoch == 0
	if !l.history.db.LoadState("lost", &l.knownUpTo) || l.knownUpTo == 0 {
		l.knowUpTo(l.at.stamp)
	}
	l.epoch.Store(l.at.epoch)
	for _, m := range l.history.Marks() {
		l.expect(m)
	}
	return l
}

// Epoch names the present life of the log. It changes when Redis loses the log.
func (l *Log) Epoch() uint64 { return l.epoch.Load() }

// Started is the tick before which the node's copies are from an earlier run.
func (l *Log) Started() uint64 { return l.started }

// Listen asks Redis to report the next purge, as a change of BellKey.
func (l *Log) Listen(ctx context.Context) error { return l.stream.listen(ctx) }

// Add gives a mark its stamp, and its place in the log. It then reads the log,
// since a Redis that evicts everything takes a purge and drops it at once.
func (l *Log) Add(ctx context.Context, m *Mark) (err error) {
	if m.Stamp, err = l.stream.append(ctx, m.Encode(), l.history.Position(), false); err != nil {
		return err
	}
	l.expect(m)
	if err := l.CatchUp(ctx); errors.Is(err, errLogUnkept) {
		return err
	}
	return nil
}

// expect notes a mark that this node has yet to read. Redis may lose it so early that no node's place shows the loss.
func (l *Log) expect(m *Mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if m.Stamp > l.at.stamp {
		l.unlogged[m.ID()] = m
	}
}

// CatchUp returns once every purge made before the call is in force here.
func (l *Log) CatchUp(ctx context.Context) error {
	for {
		if done, err := l.ReadOn(ctx); done || err != nil {
			return err
		}
	}
}

// ReadOn applies the next few notices, and reports whether that reached the head.
func (l *Log) ReadOn(ctx context.Context) (done bool, err error) {
	l.mu.Lock()
	from := l.at
	l.mu.Unlock()
	head, entries, err := l.stream.read(ctx, from)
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
		l.hasRead = true
		return true, nil
	case head.epoch != from.epoch && l.hasRead && from.stamp == 0:
		l.at.epoch = head.epoch
		l.epoch.Store(head.epoch)
		return false, errLogUnkept
	case head.epoch != from.epoch || from.seq > 0 && (head.seq <= from.seq || rewritten):
		l.startOver(head)
	default:
		l.advance(head, slices.DeleteFunc(entries, func(e logEntry) bool { return e.seq <= from.seq }))
	}
	l.hasRead = true
	if l.joining && l.at == head {
		l.joining = false
		l.knowUpTo(head.stamp)
	}
	l.history.db.SaveState("log", l.at.epoch, l.at.seq, l.at.stamp)
	return l.at == head, nil
}

func (l *Log) knowUpTo(stamp uint64) {
	if stamp > l.knownUpTo {
		l.knownUpTo = stamp
		l.history.db.SaveState("lost", stamp)
	}
}

func (l *Log) advance(head place, entries []logEntry) {
	for _, e := range entries {
		l.apply(e)
	}
	if len(entries) == 0 {
		if head.seq > l.at.seq {
			l.unreadable(head.stamp)
		}
		l.at = head
	}
	raise(&l.history.position, l.at.stamp)
}

func (l *Log) apply(e logEntry) {
	n, err := DecodeNotice([]byte(e.notice))
	if err != nil || e.seq != l.at.seq+1 {
		l.unreadable(e.stamp)
	}
	l.unreadable(n.Horizon)
	for _, m := range n.Marks {
		original := m.Stamp == 0 // as against written back
		if original {
			m.Stamp = e.stamp
		}
		// A Redis that lost the log, and whose clock is behind the old one's, gives
		// out stamps that this node has passed. Such a purge would spare the pages
		// that were filled under the old log, so it is made again, above them.
		tooLow := original && max(e.stamp, e.readAt) <= l.knownUpTo && e.stamp > l.history.Horizon()
		if l.node.Enforce(m) && tooLow {
			l.repeat(m)
		}
		delete(l.unlogged, m.ID())
	}
	if e.completes && e.stamp > l.knownUpTo && l.history.EndDoubt(l.history.Doubt()) {
		l.node.DoubtEnded()
	}
	if last := l.ending; last != nil && last.horizon <= e.stamp && e.stamp <= last.lostAt && last.lostAt < e.readAt {
		last.horizon = 0
	}
	l.at = e.place
}

// startOver meets a log that is new to this node, or was rewound. A running node
// missed little, and the others will write that back. One that has just started
// cannot know how much it missed until a running one says that all is back.
func (l *Log) startOver(head place) {
	first := l.at.epoch == 0
	// A node that still waits for the marks of an earlier loss keeps that place.
	if l.history.Doubt() == 0 {
		l.knowUpTo(l.at.stamp)
	}
	switch {
	case l.hasRead:
	case first: // whatever copies it brings were made outside any log
		l.history.distrustBefore(l.started)
	default:
		l.history.doubtBefore(l.started)
	}
	for _, m := range l.history.Marks() {
		l.unlogged[m.ID()] = m
	}
	if !first {
		l.ending = &ending{horizon: l.history.Horizon(), lostAt: l.at.stamp, completes: l.history.Doubt() == 0}
	}
	l.at = place{epoch: head.epoch}
	l.epoch.Store(head.epoch)
	l.node.TrustChanged()
}

// unreadable notes that purges up to the stamp were made, and can no longer be
// read. Unless this node knew them already, it gives up all that it holds.
func (l *Log) unreadable(stamp uint64) {
	raise(&l.history.position, stamp)
	raise(&l.history.horizon, stamp) // so that this node passes it on
	if stamp > l.knownUpTo {
		l.knowUpTo(stamp)
		l.history.distrustBefore(l.history.Tick())
		l.node.TrustChanged()
	}
}
