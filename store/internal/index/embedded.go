package index

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Embedded is the index in the node's own database. Whoever changes a record
// holds a lock of that key from Read to Write.
type Embedded struct{ db *kv.DB }

// NewEmbedded returns the index in db.
func NewEmbedded(db *kv.DB) *Embedded { return &Embedded{db} }

func hostPrefix(host int) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 21), kv.PagesPrefix), uint64(host))
}

// KeyOf returns a page's key in the database. Listings are in this order.
func KeyOf(k page.Key) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(hostPrefix(k.Host), k.Hash), uint32(k.Dim))
}

// Read returns the record of k, which has no items if there is none.
func (x *Embedded) Read(k page.Key) (rec record.Record) {
	x.db.Get(KeyOf(k), func(value []byte) { rec = record.DecodeAt(k, value) })
	return rec
}

// Write replaces the record of k. One without items deletes it.
func (x *Embedded) Write(k page.Key, rec record.Record) { x.db.Set(KeyOf(k), rec.Encode()) }

// Admit waits for a disk that lags behind, and reports whether the index can take a new entry.
func (x *Embedded) Admit() bool { return x.db.Admit() }

// Scan implements Scanner.
func (x *Embedded) Scan(_ context.Context, host int, cursor string) ([]record.Record, string, error) {
	after, err := hex.DecodeString(cursor)
	if err != nil {
		return nil, "", ErrCursor
	}
	records, last := x.batch(hostPrefix(host), after)
	return records, hex.EncodeToString(last), nil
}

// batch also deletes the damaged records that it meets.
func (x *Embedded) batch(prefix, after []byte) (records []record.Record, last []byte) {
	pairs, last := x.db.Page(prefix, after, ScanBatch)
	for _, p := range pairs {
		if rec, err := record.Decode(p.Value); err == nil && len(rec.Items) > 0 {
			records = append(records, rec)
		} else if !errors.Is(err, record.ErrNewerFormat) {
			x.db.Set(p.Key, nil)
		}
	}
	return records, last
}

// Walk passes all records, of all hosts, to visit in batches.
func (x *Embedded) Walk(ctx context.Context, visit func([]record.Record) error) error {
	var records []record.Record
	var last []byte
	for ctx.Err() == nil {
		records, last = x.batch([]byte{kv.PagesPrefix}, last)
		if err := visit(records); err != nil || last == nil {
			return err
		}
	}
	return ctx.Err()
}
