package purge

import (
	"context"
	"slices"
)

const (
	// maxPostponed bounds the removals that wait for Redis. Past it, other nodes
	// keep a withdrawn page until it expires or they learn of it from the origin.
	maxPostponed = 10_000
	// noticeWeight is about how many URLs go into one notice that is written back.
	noticeWeight = 100_000
)

// ending is the last notice of a write-back.
type ending struct {
	// horizon is the history's when the log was lost, or 0 once the log has proved
	// to reach that far. Then it has lost nothing that cannot be written back.
	horizon uint64
	// lostAt is the stamp of this node's place at the loss. An entry up to it is
	// one that survived, unless Redis's clock is that far behind.
	lostAt    uint64
	completes bool
}

// Postpone keeps a mark that Redis did not take, to be announced on its return.
func (l *Log) Postpone(m *Mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.repeat(m)
}

// repeat has the next write-back give m a new stamp. It needs mu.
func (l *Log) repeat(m *Mark) {
	again := *m
	again.Stamp = 0
	if len(l.postponed) < maxPostponed {
		l.postponed = append(l.postponed, &again)
	}
}

// WriteBack sends what the log lacks.
//
// It reads the log before each notice, and picks marks at random, so that nodes
// which write back at the same time seldom repeat one another.
func (l *Log) WriteBack(ctx context.Context) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	for {
		l.mu.Lock()
		due, last, postponed := someOf(l.unlogged), l.ending, slices.Clone(l.postponed)
		l.mu.Unlock()
		if len(due)+len(postponed) == 0 && last == nil {
			return nil
		}
		if err := l.CatchUp(ctx); err != nil {
			return err
		}
		l.mu.Lock()
		n := Notice{Marks: append(slices.DeleteFunc(due, func(m *Mark) bool { return l.unlogged[m.ID()] == nil }), postponed...)}
		ends := last != nil && last == l.ending && len(l.unlogged) == 0
		if ends {
			n.Horizon = last.horizon
		}
		l.mu.Unlock()
		if !ends && len(n.Marks) == 0 {
			continue
		}
		if _, err := l.stream.append(ctx, n.Encode(), l.history.Position(), ends && last.completes); err != nil {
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

// someOf picks as many marks as fit one notice.
func someOf(marks map[ID]*Mark) (some []*Mark) {
	weight := 0
	for _, m := range marks {
		some = append(some, m)
		if weight += 32 + len(m.URLs) + len(m.Tags) + len(m.Prefixes); weight >= noticeWeight {
			break
		}
	}
	return some
}
