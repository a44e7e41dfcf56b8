package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
)

// formatVersion leads every stored value. docs/formats.md describes them all.
const formatVersion = 1

// maxVariants bounds the entries of one key; past it the oldest goes.
const maxVariants = 16

var errNewerFormat = errors.New("written by a newer version")

// facts is what the store knows of an entry beyond the response itself.
type facts struct {
	born  int64  // when it was filled, in Unix nanoseconds: tells one fill from the next
	stamp uint64 // its ticket: purges with a later stamp cover it
	filed int64  // the Unix minute that names its folder; a soft purge does not move it
	// The rest describes this node's copy, and is zero in Redis and S3.
	kept  int64  // when the copy was made, in Unix nanoseconds
	epoch uint64 // the life of Redis in which it was published; 0 if it was not
}

// item is one variant as an index holds it.
type item struct {
	page.Entry
	facts
	holders []string // nodes with a copy; in Redis only
}

// record is all that an index holds under one key: the variants of one URL,
// newest first. A record without items is no record.
type record struct {
	since int64 // no variant born earlier belongs to this record
	items []item
}

// find returns the place of the variant that e would replace, or -1.
func (r record) find(e *page.Entry) int {
	return slices.IndexFunc(r.items, func(it item) bool { return it.URL == e.URL && it.SameVariant(e) })
}

// exact returns the place of this very fill, or -1.
func (r record) exact(e *page.Entry, born int64) int {
	if i := r.find(e); i >= 0 && r.items[i].born == born {
		return i
	}
	return -1
}

// with returns the record with it added, and the items that had to go: its
// predecessor, those of a URL with the same hash, and the oldest past the bound.
func (r record) with(it item) (next record, gone []item) {
	next, gone = r.without(func(old *item) bool { return old.URL != it.URL || old.SameVariant(&it.Entry) })
	if len(next.items) >= maxVariants {
		gone = append(gone, next.items[maxVariants-1:]...)
		next.items = next.items[:maxVariants-1]
	}
	at := 0
	for at < len(next.items) && next.items[at].born > it.born {
		at++
	}
	next.items = slices.Insert(next.items, at, it)
	if len(r.items) == 0 || it.born < next.since {
		next.since = it.born
	}
	return next, gone
}

// without splits the record in two. drop gets a copy, and may change one that stays.
func (r record) without(drop func(*item) bool) (next record, gone []item) {
	next = record{since: r.since, items: make([]item, 0, len(r.items))}
	for _, it := range r.items {
		last := len(next.items)
		if next.items = append(next.items, it); drop(&next.items[last]) {
			gone, next.items = append(gone, it), next.items[:last]
		}
	}
	return next, gone
}

// keep is when the last variant is gone.
func (r record) keep() (last time.Time) {
	for i := range r.items {
		if r.items[i].Keep.After(last) {
			last = r.items[i].Keep
		}
	}
	return last
}

// encode returns nil for a record without items.
func (r record) encode() []byte {
	if len(r.items) == 0 {
		return nil
	}
	w := newValue()
	w.Key(r.items[0].Key)
	w.Text(r.items[0].URL)
	w.Int(r.since)
	w.Len(len(r.items))
	for i := range r.items {
		r.items[i].encode(w)
	}
	return seal(w)
}

func (it *item) encode(w *codec.Writer) {
	w.Uint(uint64(it.Kind))
	w.Header(it.Vary)
	w.Bool(it.Markdown)
	w.Uint(uint64(it.Status))
	w.Header(it.Header)
	w.Text(it.ETag)
	w.Texts(it.Tags)
	w.Uint(uint64(it.Size))
	w.Word(it.Sum)
	w.Bool(it.Compress)
	w.Time(it.Created)
	w.Time(it.Expires)
	w.Int(int64(it.StaleWhileRefresh))
	w.Int(int64(it.StaleIfError))
	w.Time(it.Keep)
	w.Report(it.Report)
	w.Int(it.born)
	w.Uint(it.stamp)
	w.Int(it.filed)
	w.Int(it.kept)
	w.Uint(it.epoch)
	w.Texts(it.holders)
}

// maxBody is above any limit that can be configured in earnest.
const maxBody = 1 << 40

func decodeItem(r *codec.Reader, k page.Key, url string) item {
	return item{
		Entry: page.Entry{
			Key: k, URL: url, Kind: page.Kind(r.Below(uint64(page.KindOptIn))), Vary: r.Header(), Markdown: r.Bool(),
			Status: int(r.Below(1000)), Header: r.Header(), ETag: r.Text(), Tags: r.Texts(),
			Size: int64(r.Below(maxBody)), Sum: r.Word(), Compress: r.Bool(),
			Created: r.Time(), Expires: r.Time(),
			StaleWhileRefresh: time.Duration(r.Int()), StaleIfError: time.Duration(r.Int()),
			Keep: r.Time(), Report: r.Report(),
		},
		facts:   facts{born: r.Int(), stamp: r.Uint(), filed: r.Int(), kept: r.Int(), epoch: r.Uint()},
		holders: r.Texts(),
	}
}

// decodeRecord keeps no reference to data.
func decodeRecord(data []byte) (record, error) {
	r, err := unseal(data)
	if err != nil {
		return record{}, err
	}
	k, url := r.Key(), r.Text()
	rec := record{since: r.Int()}
	rec.items = make([]item, r.Below(maxVariants+1))
	for i := range rec.items {
		rec.items[i] = decodeItem(r, k, url)
	}
	if err := r.Finish(); err != nil {
		return record{}, err
	}
	return rec, nil
}

// recordOf decodes a value found under k. What is damaged, misplaced or of a
// newer version is a miss.
func recordOf(k page.Key, data []byte) record {
	if len(data) == 0 {
		return record{}
	}
	rec, err := decodeRecord(data)
	if err != nil || len(rec.items) == 0 || rec.items[0].Key != k {
		return record{}
	}
	return rec
}

// variantID tells the variants of a key apart in file and object names. It is
// 0 for the plain one.
func variantID(e *page.Entry) uint64 {
	if len(e.Vary) == 0 && !e.Markdown {
		return 0
	}
	var w codec.Writer
	w.Bool(e.Markdown)
	w.Header(e.Vary)
	return xxhash.Sum64(w.Data) | 1
}

func newValue() *codec.Writer {
	return &codec.Writer{Data: append(make([]byte, 0, 384), formatVersion)}
}

// seal ends a value with its checksum.
func seal(w *codec.Writer) []byte {
	w.Word(xxhash.Sum64(w.Data))
	return w.Data
}

// unseal checks a value's version and checksum, and returns a reader of what lies between.
func unseal(data []byte) (*codec.Reader, error) {
	end := len(data) - 8
	switch {
	case end < 1 || xxhash.Sum64(data[:end]) != binary.BigEndian.Uint64(data[end:]):
		return nil, fmt.Errorf("%w: wrong checksum", codec.ErrMalformed)
	case data[0] != formatVersion:
		return nil, errNewerFormat
	}
	return codec.NewReader(data[1:end]), nil
}
