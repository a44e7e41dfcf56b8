package store

import (
	"cmp"
	"context"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Summary counts a host's entries.
type Summary struct {
	Entries  int
	Bytes    int64 // of the plain bodies
	Fresh    int
	Stale    int
	Degraded int
	NoIndex  int
	Errors   int
	ByKind   map[page.Kind]int
	ByDim    map[int]int
	ByStatus map[int]int
	// At is when the count began. Counting reads every record, so a count that
	// took long is given out again for twenty times as long.
	At time.Time
}

type keptSummary struct {
	Summary
	until      time.Time
	generation uint64
}

// Summary counts the entries of a host. The caller must not change its maps.
func (s *Store) Summary(ctx context.Context, host int) (Summary, error) {
	return s.lister.summary(ctx, host)
}

func (l *lister) summary(ctx context.Context, host int) (Summary, error) {
	l.counting.Lock()
	defer l.counting.Unlock()
	now, generation := time.Now(), l.history.Generation(host)
	if kept := l.summaries[host]; now.Before(kept.until) && kept.generation == generation {
		return kept.Summary, nil
	}
	sum := Summary{At: now, ByKind: map[page.Kind]int{}, ByDim: map[int]int{}, ByStatus: map[int]int{}}
	for cursor, more := "", true; more; more = cursor != "" {
		records, next, err := l.batch(ctx, host, cursor)
		if err != nil || ctx.Err() != nil {
			return Summary{}, cmp.Or(err, ctx.Err())
		}
		for _, rec := range records {
			for i := range rec.Items {
				if it := &rec.Items[i]; !l.history.Dead(it, now) {
					sum.count(&it.Entry, now)
				}
			}
		}
		cursor = next
	}
	if took := time.Since(now); sum.Entries > 10_000 {
		l.summaries[host] = keptSummary{sum, time.Now().Add(20 * took), generation}
	}
	return sum, nil
}

func (s *Summary) count(e *page.Entry, now time.Time) {
	add := func(n *int, holds bool) {
		if holds {
			*n++
		}
	}
	s.Entries++
	s.Bytes += e.Size
	add(&s.Fresh, e.Fresh(now))
	add(&s.Stale, !e.Fresh(now))
	add(&s.Degraded, e.Report.Degraded != "")
	add(&s.NoIndex, e.Report.NoIndex)
	add(&s.Errors, failed(e))
	s.ByKind[e.Kind]++
	s.ByDim[e.Key.Dim]++
	s.ByStatus[e.Status]++
}
