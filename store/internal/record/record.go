// Package record is what the store knows about the pages of one key, and the
// form in which that is kept on disk, in Redis and in S3. docs/formats.md
// describes the bytes. It does no I/O, and imports page and codec.
package record

import (
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
)

// MaxVariants bounds the entries of one key; past it the oldest goes.
const MaxVariants = 16

// Facts is what the store knows of an entry beyond the response itself.
type Facts struct {
	// FilledAt, in Unix nanoseconds, tells one fill of a variant from the next.
	FilledAt int64
	// Stamp is the fill's place among the purges. Those with a higher one cover it.
	Stamp uint64
	// Minute is the Unix minute that names its folder. A soft purge does not move it.
	Minute int64

	// The rest describes this node's copy, and is zero in Redis and S3.

	// CopiedAt is when this node made its copy, by purge.History.Tick.
	CopiedAt int64
	// Epoch is that of the purge log when the copy was entered in Redis, or 0 if it was not.
	Epoch uint64
	// MemoryOnly is set when no file stands behind the copy. No index holds such an item.
	MemoryOnly bool
}

// Item is one variant as an index holds it.
type Item struct {
	page.Entry
	Facts
	Holders []string // nodes with a copy; in Redis only
}

// ExpireBy makes the item stale from t on, unless it is so earlier.
func (it *Item) ExpireBy(t time.Time) {
	if it.Expires.After(t) {
		it.Expires = t
	}
}

// Demote makes the item one that is served only where a fill has failed.
func (it *Item) Demote(since time.Time) {
	it.ExpireBy(since)
	it.StaleIfError, it.StaleWhileRefresh = max(it.StaleIfError, it.StaleWhileRefresh), 0
}

// Ref names one fill of one variant, on any node.
type Ref struct {
	Key  page.Key
	Born int64 // when it was filled, in Unix nanoseconds
}

// Record is all that an index holds under one key: the variants of one URL,
// newest first. A record without items is no record.
type Record struct {
	Since int64 // no variant that was filled earlier belongs to this record
	Items []Item
}

// Key returns the key of a record that has items.
func (r Record) Key() page.Key { return r.Items[0].Key }

// Find returns the place of the variant that e would replace, or -1.
func (r Record) Find(e *page.Entry) int {
	return slices.IndexFunc(r.Items, func(it Item) bool { return it.URL == e.URL && it.SameVariant(e) })
}

// FindFill returns the place of this very fill, or -1.
func (r Record) FindFill(e *page.Entry, filledAt int64) int {
	if i := r.Find(e); i >= 0 && r.Items[i].FilledAt == filledAt {
		return i
	}
	return -1
}

// With returns the record with it added, and the items that had to go: its
// predecessor, those of a URL with the same hash, and the oldest past the bound.
func (r Record) With(it Item) (next Record, gone []Item) {
	next, gone = r.Without(func(old *Item) bool { return old.URL != it.URL || old.SameVariant(&it.Entry) })
	if len(next.Items) >= MaxVariants {
		gone = append(gone, next.Items[MaxVariants-1:]...)
		next.Items = next.Items[:MaxVariants-1]
	}
	at := 0
	for at < len(next.Items) && next.Items[at].FilledAt > it.FilledAt {
		at++
	}
	next.Items = slices.Insert(next.Items, at, it)
	if len(r.Items) == 0 || it.FilledAt < next.Since {
		next.Since = it.FilledAt
	}
	return next, gone
}

// Without splits the record in two. drop gets a copy, and may change one that stays.
func (r Record) Without(drop func(*Item) bool) (next Record, gone []Item) {
	next = Record{Since: r.Since, Items: make([]Item, 0, len(r.Items))}
	for _, it := range r.Items {
		last := len(next.Items)
		next.Items = append(next.Items, it)
		if drop(&next.Items[last]) {
			gone, next.Items = append(gone, it), next.Items[:last]
		}
	}
	return next, gone
}

// Keep is when the last variant is gone.
func (r Record) Keep() (last time.Time) {
	for i := range r.Items {
		if r.Items[i].Keep.After(last) {
			last = r.Items[i].Keep
		}
	}
	return last
}

// Has reports whether the record holds this very fill.
func (r Record) Has(it *Item) bool { return r.FindFill(&it.Entry, it.FilledAt) >= 0 }

// SameBody returns the item that it would replace, if that has an equal body.
func (r Record) SameBody(it *Item) *Item {
	if at := r.Find(&it.Entry); at >= 0 && r.Items[at].Sum == it.Sum && r.Items[at].Size == it.Size {
		return &r.Items[at]
	}
	return nil
}

// Matches reports whether plain is the body of e.
func Matches(e *page.Entry, plain []byte) bool {
	return int64(len(plain)) == e.Size && xxhash.Sum64(plain) == e.Sum
}

// Spread folds a key into one word, by which it is given a chain, a lock or a queue.
func Spread(k page.Key) uint64 {
	return k.Hash + uint64(k.Host)*0x9e3779b97f4a7c15 + uint64(k.Dim)*0xc2b2ae3d27d4eb4f
}

// VariantID tells the variants of a key apart in file and object names. It is
// 0 for the plain one.
func VariantID(e *page.Entry) uint64 {
	if len(e.Vary) == 0 && !e.Markdown {
		return 0
	}
	var w codec.Writer
	w.Bool(e.Markdown)
	w.Header(e.Vary)
	return xxhash.Sum64(w.Data) | 1
}
