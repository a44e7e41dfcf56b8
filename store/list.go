package store

import (
	"bytes"
	"context"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

const (
	defaultLimit = 100
	// listEffort bounds the batches behind one page, and so its time, however rare the matches.
	listEffort = 24
)

// ErrCursor reports a cursor that no listing gave out.
var ErrCursor = index.ErrCursor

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
func (s *Store) List(ctx context.Context, q Query) (Listing, error) { return s.lister.list(ctx, q) }

// lister reads listings and summaries from an index, and from what lives in memory alone.
type lister struct {
	index   index.Scanner
	hot     *hot.Tier
	history *purge.History

	counting  sync.Mutex
	summaries map[int]keptSummary // by host
}

func (l *lister) list(ctx context.Context, q Query) (Listing, error) {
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
		records, next, err := l.batch(ctx, q.Host, batch)
		if err != nil {
			return Listing{}, err
		}
		now := time.Now()
		for _, rec := range sortedByKey(records) {
			key := index.KeyOf(rec.Key())
			if bytes.Compare(key, after) <= 0 {
				continue
			}
			rec, _ = rec.Without(func(it *record.Item) bool { return l.history.Dead(it, now) || !q.matches(&it.Entry, now) })
			if len(list.Items) > 0 && len(rec.Items) > 0 && len(list.Items)+len(rec.Items) > q.Limit {
				list.Cursor = batch + "." + hex.EncodeToString(after)
				return list, nil
			}
			for _, it := range rec.Items {
				list.Items = append(list.Items, Listed{it.Entry, it.Holders})
			}
			after = key
		}
		batch, after = next, nil
		if next == "" {
			break
		}
	}
	list.Cursor = batch
	return list, nil
}

func sortedByKey(records []record.Record) []record.Record {
	slices.SortFunc(records, func(a, b record.Record) int { return bytes.Compare(index.KeyOf(a.Key()), index.KeyOf(b.Key())) })
	return records
}

// inMemory is the cursor of the batch that follows those of the index.
const inMemory = "memory"

func (l *lister) batch(ctx context.Context, host int, cursor string) (records []record.Record, next string, err error) {
	if cursor != inMemory {
		if records, next, err = l.index.Scan(ctx, host, cursor); next == "" {
			next = inMemory
		}
		return records, next, err
	}
	l.hot.Each(func(p *Page) {
		var rec record.Record
		for _, v := range p.Variants {
			if it := hot.ItemOf(v); it.MemoryOnly && it.Key.Host == host {
				rec.Items = append(rec.Items, *it)
			}
		}
		if len(rec.Items) > 0 {
			records = append(records, rec)
		}
	})
	return records, "", nil
}
