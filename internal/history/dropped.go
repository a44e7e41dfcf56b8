package history

import "time"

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

func (d *droppedCounts) addVisit(v *pendingVisit) {
	d.add(droppedKey{v.time - v.time%time.Hour.Microseconds(), v.kind}, droppedCount{1, int64(v.took), v.time, v.time})
}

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
		(*d)[key] = droppedCount{before.visits + c.visits, before.took + c.took, min(before.oldest, c.oldest), max(before.newest, c.newest)}
	case len(*d) < 2*maxDroppedKeys:
		(*d)[key] = c
	}
}

// insertDropped adds as many of the counts as one transaction may take, and returns their keys.
func (f *file) insertDropped(counts droppedCounts) (done []droppedKey) {
	for key, c := range counts {
		if f.allowance <= 0 {
			break
		}
		f.allowance -= pageSize / 4
		f.sql(`INSERT INTO dropped VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET visits = visits + excluded.visits,
			took = took + excluded.took, oldest = min(oldest, excluded.oldest), newest = max(newest, excluded.newest)`).
			int(key.hour, int64(f.kindID(&key.kind)), c.visits, c.took, c.oldest, c.newest).run()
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
	query := s.sql("SELECT kind, visits, took, oldest, newest FROM dropped WHERE hour > ?1 - ?3 AND newest >= ?1 AND oldest < ?2")
	for row := range query.int(s.from, s.to, time.Hour.Microseconds()).rows {
		id := uint32(row.ColumnInt64(0))
		count := droppedCount{row.ColumnInt64(1), row.ColumnInt64(2), row.ColumnInt64(3), row.ColumnInt64(4)}
		if int(id) < len(s.chosen) && s.chosen[id] && !yield(s.kinds[id], count) {
			return
		}
	}
}
