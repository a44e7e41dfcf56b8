package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	defaultLimit = 100
	// listEffort bounds the batches behind one page, and so its time, however rare the matches.
	listEffort = 24
)

// Query selects entries of one host. Filters that are set must all hold.
type Query struct {
	Host   int
	Cursor string // from the page before; "" for the first
	Limit  int    // 100 if 0

	Search   string // part of the URL, in any case
	Prefix   string
	Tag      string
	Dims     []int
	Kinds    []page.Kind
	Status   int
	Fresh    bool
	Stale    bool
	Degraded bool
	NoIndex  bool
	Errors   bool // a status from 400 on, or errors in the page's console
}

func (q *Query) matches(e *page.Entry, now time.Time) bool {
	return strings.HasPrefix(e.URL, q.Prefix) &&
		(q.Search == "" || strings.Contains(strings.ToLower(e.URL), q.Search)) &&
		(q.Tag == "" || slices.Contains(e.Tags, q.Tag)) &&
		(len(q.Dims) == 0 || slices.Contains(q.Dims, e.Key.Dim)) &&
		(len(q.Kinds) == 0 || slices.Contains(q.Kinds, e.Kind)) &&
		(q.Status == 0 || q.Status == e.Status) &&
		(!q.Fresh || e.Fresh(now)) && (!q.Stale || !e.Fresh(now)) &&
		(!q.Degraded || e.Report.Degraded != "") && (!q.NoIndex || e.Report.NoIndex) &&
		(!q.Errors || failed(e))
}

func failed(e *page.Entry) bool {
	return e.Status >= http.StatusBadRequest || len(e.Report.Console) > 0
}

// Listed is one entry of a listing.
type Listed struct {
	page.Entry
	Holders []string // the nodes with a copy; empty without Redis
}

// Listing is one page of entries, in no meaningful order.
type Listing struct {
	Items []Listed
	// Cursor is "" at the end. Before that a page may be short, or even empty,
	// if few entries match.
	Cursor string
}

// List returns a page of entries. The variants of one key are never split over
// two pages, so a page exceeds the limit if a single key does. Entries that
// live in memory alone, as opt-in ones do, come last, and are this node's.
func (s *Store) List(ctx context.Context, q Query) (Listing, error) {
	if q.Limit <= 0 {
		q.Limit = defaultLimit
	}
	q.Search = strings.ToLower(q.Search)
	// The cursor names a batch, and the last key of it that was returned.
	batch, position, _ := strings.Cut(q.Cursor, ".")
	after, err := hex.DecodeString(position)
	if err != nil {
		return Listing{}, ErrCursor
	}
	var list Listing
	for range listEffort {
		records, next, err := s.batch(ctx, q.Host, batch)
		if err != nil {
			return Listing{}, err
		}
		now := time.Now()
		for _, rec := range sortedByKey(records) {
			key := pageKey(rec.items[0].Key)
			if bytes.Compare(key, after) <= 0 {
				continue
			}
			rec, _ = rec.without(func(it *item) bool { return s.ledger.dead(it, now) || !q.matches(&it.Entry, now) })
			if len(list.Items) > 0 && len(rec.items) > 0 && len(list.Items)+len(rec.items) > q.Limit {
				list.Cursor = batch + "." + hex.EncodeToString(after)
				return list, nil
			}
			for _, it := range rec.items {
				list.Items = append(list.Items, Listed{it.Entry, it.holders})
			}
			after = key
		}
		if batch, after = next, nil; next == "" {
			break
		}
	}
	list.Cursor = batch
	return list, nil
}

func sortedByKey(records []record) []record {
	slices.SortFunc(records, func(a, b record) int { return bytes.Compare(pageKey(a.items[0].Key), pageKey(b.items[0].Key)) })
	return records
}

// inMemory is the cursor of the batch that follows those of the index.
const inMemory = "memory"

func (s *Store) batch(ctx context.Context, host int, cursor string) (records []record, next string, err error) {
	if cursor != inMemory {
		if records, next, err = s.index.scan(ctx, host, cursor); next == "" {
			next = inMemory
		}
		return records, next, err
	}
	s.memory.table.each(func(p *Page) {
		var rec record
		for _, v := range p.Variants {
			if v.volatile && p.key.Host == host {
				rec.items = append(rec.items, v.item())
			}
		}
		if len(rec.items) > 0 {
			records = append(records, rec)
		}
	})
	return records, "", nil
}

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

type summaries struct {
	sync.Mutex
	byHost map[int]keptSummary
}

type keptSummary struct {
	Summary
	until      time.Time
	generation uint64
}

// Summary counts the entries of a host. The caller must not change its maps.
func (s *Store) Summary(ctx context.Context, host int) (Summary, error) {
	s.summaries.Lock()
	defer s.summaries.Unlock()
	now, generation := time.Now(), s.Generation(host)
	if kept := s.summaries.byHost[host]; now.Before(kept.until) && kept.generation == generation {
		return kept.Summary, nil
	}
	sum := Summary{At: now, ByKind: map[page.Kind]int{}, ByDim: map[int]int{}, ByStatus: map[int]int{}}
	for cursor, more := "", true; more; more = cursor != "" {
		records, next, err := s.batch(ctx, host, cursor)
		if err != nil || ctx.Err() != nil {
			return Summary{}, cmp.Or(err, ctx.Err())
		}
		for _, rec := range records {
			for i := range rec.items {
				if it := &rec.items[i]; !s.ledger.dead(it, now) {
					sum.count(&it.Entry, now)
				}
			}
		}
		cursor = next
	}
	if took := time.Since(now); sum.Entries > 10_000 {
		s.summaries.byHost[host] = keptSummary{sum, time.Now().Add(20 * took), generation}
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
