package record

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
)

// Version leads every stored value.
const Version = 1

// ErrNewerFormat reports a sound value that this version cannot read.
var ErrNewerFormat = errors.New("written by a newer version")

// Encode returns nil for a record without items.
func (r Record) Encode() []byte {
	if len(r.Items) == 0 {
		return nil
	}
	w := NewValue()
	w.Key(r.Items[0].Key)
	w.Text(r.Items[0].URL)
	w.Int(r.Since)
	w.Len(len(r.Items))
	for i := range r.Items {
		r.Items[i].encode(w)
	}
	return Seal(w)
}

func (it *Item) encode(w *codec.Writer) {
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
	w.Int(it.FilledAt)
	w.Uint(it.Stamp)
	w.Int(it.Minute)
	w.Int(it.CopiedAt)
	w.Uint(it.Epoch)
	w.Texts(it.Holders)
}

// maxBody is above any limit that can be configured in earnest.
const maxBody = 1 << 40

func decodeItem(r *codec.Reader, k page.Key, url string) Item {
	return Item{
		Entry: page.Entry{
			Key: k, URL: url, Kind: page.Kind(r.Below(uint64(page.KindOptIn))), Vary: r.Header(), Markdown: r.Bool(),
			Status: int(r.Below(1000)), Header: r.Header(), ETag: r.Text(), Tags: r.Texts(),
			Size: int64(r.Below(maxBody)), Sum: r.Word(), Compress: r.Bool(),
			Created: r.Time(), Expires: r.Time(),
			StaleWhileRefresh: time.Duration(r.Int()), StaleIfError: time.Duration(r.Int()),
			Keep: r.Time(), Report: r.Report(),
		},
		Facts:   Facts{FilledAt: r.Int(), Stamp: r.Uint(), Minute: r.Int(), CopiedAt: r.Int(), Epoch: r.Uint()},
		Holders: r.Texts(),
	}
}

// Decode keeps no reference to data.
func Decode(data []byte) (Record, error) {
	r, err := Unseal(data)
	if err != nil {
		return Record{}, err
	}
	k, url := r.Key(), r.Text()
	rec := Record{Since: r.Int()}
	rec.Items = make([]Item, r.Below(MaxVariants+1))
	for i := range rec.Items {
		rec.Items[i] = decodeItem(r, k, url)
	}
	if err := r.Finish(); err != nil {
		return Record{}, err
	}
	return rec, nil
}

// DecodeAt decodes a value found under k. What is damaged, misplaced or of a
// newer version is a miss.
func DecodeAt(k page.Key, data []byte) Record {
	if len(data) == 0 {
		return Record{}
	}
	rec, err := Decode(data)
	if err != nil || len(rec.Items) == 0 || rec.Items[0].Key != k {
		return Record{}
	}
	return rec
}

// NewValue starts a stored value, which Seal ends.
func NewValue() *codec.Writer {
	return &codec.Writer{Data: append(make([]byte, 0, 384), Version)}
}

// Seal ends a value with its checksum.
func Seal(w *codec.Writer) []byte {
	w.Word(xxhash.Sum64(w.Data))
	return w.Data
}

// Unseal checks a value's version and checksum, and returns a reader of what lies between.
func Unseal(data []byte) (*codec.Reader, error) {
	end := len(data) - 8
	switch {
	case end < 1 || xxhash.Sum64(data[:end]) != binary.BigEndian.Uint64(data[end:]):
		return nil, fmt.Errorf("%w: wrong checksum", codec.ErrMalformed)
	case data[0] != Version:
		return nil, ErrNewerFormat
	}
	return codec.NewReader(data[1:end]), nil
}
