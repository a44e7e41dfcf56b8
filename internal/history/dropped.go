package history

import (
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// droppedCounts holds the visits that have no row, by kind and hour. The zero value is ready for use.
type droppedCounts map[droppedKey]droppedCount

type droppedKey struct {
	hour int64 // its first microsecond
	kind kind
}

type droppedCount struct{ visits, took, oldest, newest int64 }

// Past maxDroppedKeys a new key keeps only the crawler and the verdict. Past twice as many,
// a visit with a new key is counted in Stats alone.
const maxDroppedKeys = 8192

func (c droppedCount) plus(more droppedCount) droppedCount {
	return droppedCount{c.visits + more.visits, c.took + more.took, min(c.oldest, more.oldest), max(c.newest, more.newest)}
}

func (v *pendingVisit) hour() int64 { return v.time - v.time%time.Hour.Microseconds() }

func (v *pendingVisit) asCount() droppedCount { return droppedCount{1, int64(v.took), v.time, v.time} }

func (d *droppedCounts) addVisit(v *pendingVisit) { d.add(droppedKey{v.hour(), v.kind}, v.asCount()) }

func (d *droppedCounts) add(key droppedKey, c droppedCount) {
	if *d == nil {
		*d = droppedCounts{}
	}
	before, known := (*d)[key]
	if !known && len(*d) >= maxDroppedKeys {
		key.kind = kind{crawler: key.kind.crawler, purpose: key.kind.purpose, verdict: key.kind.verdict}
		before, known = (*d)[key]
	}
	switch {
	case known:
		(*d)[key] = before.plus(c)
	case len(*d) < 2*maxDroppedKeys:
		(*d)[key] = c
	}
}

// overflow is droppedCounts for the hit path. A flood has few kinds, and to compare with those is quicker than to hash one.
type overflow struct {
	keys   []droppedKey // the first few
	counts []droppedCount
	rest   droppedCounts
}

func (o *overflow) add(v *pendingVisit) {
	const few = 16
	hour := v.hour()
	for i := range o.keys {
		key := &o.keys[i]
		if key.kind.crawler == v.kind.crawler && key.hour == hour && key.kind == v.kind {
			o.counts[i] = o.counts[i].plus(v.asCount())
			return
		}
	}
	if len(o.keys) == few {
		o.rest.addVisit(v)
		return
	}
	o.keys, o.counts = append(o.keys, droppedKey{hour, v.kind}), append(o.counts, v.asCount())
}

func (o *overflow) addTo(all *droppedCounts) {
	for i, key := range o.keys {
		all.add(key, o.counts[i])
	}
	for key, count := range o.rest {
		all.add(key, count)
	}
}

// insertDropped adds as many of the counts as one transaction may take, and returns their keys.
func (f *file) insertDropped(counts droppedCounts) (done []droppedKey) {
	for key, c := range counts {
		if f.allowance <= 0 {
			break
		}
		f.allowance -= sqlfile.PageSize / 4
		f.SQL(`INSERT INTO dropped VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET visits = visits + excluded.visits,
			took = took + excluded.took, oldest = min(oldest, excluded.oldest), newest = max(newest, excluded.newest)`).
			Int(key.hour, int64(f.kindID(&key.kind)), c.visits, c.took, c.oldest, c.newest).Run()
		done = append(done, key)
	}
	return done
}

// dropped yields the counts, from the file and from memory, that overlap the question's period and
// are of a kind that it allows. Their URLs are not known.
func (s *snapshot) dropped(yield func(*kind, droppedCount) bool) {
	for key, c := range s.unwritten {
		if c.newest >= s.from && c.oldest < s.to && s.question.allows(&key.kind) && !yield(&key.kind, c) {
			return
		}
	}
	query := s.SQL("SELECT kind, visits, took, oldest, newest FROM dropped WHERE hour > ?1 - ?3 AND newest >= ?1 AND oldest < ?2")
	for row := range query.Int(s.from, s.to, time.Hour.Microseconds()).Rows {
		id := uint32(row.ColumnInt64(0))
		count := droppedCount{row.ColumnInt64(1), row.ColumnInt64(2), row.ColumnInt64(3), row.ColumnInt64(4)}
		if int(id) < len(s.chosen) && s.chosen[id] && !yield(s.kinds[id], count) {
			return
		}
	}
}
