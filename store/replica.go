package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Ref names one fill of one variant, on any node: by its Key, and Born, its time in Unix nanoseconds.
type Ref = record.Ref

// Parcel is an entry on its way between nodes.
type Parcel struct {
	Record   []byte // in the store's own format
	Encoding page.Encoding
	Body     []byte
}

// Export packs this node's copy of an entry, from disk and compressed as it is
// stored. The error is ErrMissing if there is no sound copy.
func (s *Store) Export(ctx context.Context, ref Ref) (Parcel, error) {
	own := s.embedded.Read(ref.Key).Items
	at := slices.IndexFunc(own, func(it record.Item) bool { return it.FilledAt == ref.Born })
	if at < 0 || s.history.Dead(&own[at], time.Now()) || s.history.InDoubt(&own[at]) {
		if s.records != nil {
			_, _ = s.records.Reconcile(ctx, ref.Key) // Redis may still name this node
		}
		return Parcel{}, ErrMissing
	}
	enc, body, err := s.loader.Packed(ctx, &own[at])
	if err != nil {
		return Parcel{}, err
	}
	own[at].CopiedAt = 0
	return Parcel{Record: record.Record{Items: own[at : at+1]}.Encode(), Encoding: enc, Body: body}, nil
}

// Delivery is a parcel that was checked and unpacked.
type Delivery struct {
	Ref  Ref
	Body []byte // plain

	item   record.Item
	parcel Parcel
}

// Unpack checks a parcel whose plain body may have up to limit bytes. The
// error is ErrPurged if a purge that this node knows of covers it.
func (s *Store) Unpack(p Parcel, limit int64) (*Delivery, error) {
	rec, err := record.Decode(p.Record)
	if err != nil {
		return nil, fmt.Errorf("the parcel's record: %w", err)
	}
	if len(rec.Items) != 1 {
		return nil, fmt.Errorf("the parcel holds %d entries, not one", len(rec.Items))
	}
	it := rec.Items[0]
	if it.Size > limit {
		return nil, fmt.Errorf("the body has %d bytes, and the limit is %d", it.Size, limit)
	}
	it.CopiedAt, it.Holders, it.Minute = 0, nil, min(max(it.Minute, 0), disk.MinuteOf(it.Keep))
	if s.history.Purged(&it) {
		return nil, ErrPurged
	}
	body, err := s.coder.Decode(p.Encoding, p.Body, it.Size)
	if err != nil {
		return nil, fmt.Errorf("the parcel's body: %w", err)
	}
	if !record.Matches(&it.Entry, body) {
		return nil, errors.New("the parcel's body does not match its checksum")
	}
	return &Delivery{Ref: Ref{Key: it.Key, Born: it.FilledAt}, Body: body, item: it, parcel: p}, nil
}

// Import keeps a delivery on this node's disk, and only then names the node in
// Redis as a holder. The error is ErrPurged if it was purged or replaced.
func (s *Store) Import(ctx context.Context, d *Delivery) error {
	if s.records == nil {
		return errors.New("copies from other nodes need redis.addr")
	}
	_ = s.purgeLog.CatchUp(ctx) // a purge that this misses will still cover the copy
	it := d.item
	if err := s.writer.Import(&it, d.Body, s.purgeLog.Epoch()); err != nil {
		return err
	}
	if enc := d.parcel.Encoding; enc != page.Identity {
		s.loader.SaveEncoded(&it, enc, d.parcel.Body)
	}
	if _, err := s.records.Reconcile(ctx, it.Key); err == nil && !s.embedded.Read(it.Key).Has(&it) {
		return ErrPurged
	}
	return nil
}

// Holding is an entry of which this node has the current copy.
type Holding struct {
	Ref     Ref
	URL     string
	Size    int64
	Holders []string // this node among them
}

// Audit holds each of this node's copies against Redis, and passes the current
// ones to visit, one at a time. It makes nothing hot.
func (s *Store) Audit(ctx context.Context, visit func(Holding) error) error {
	return s.records.Audit(ctx, func(it *record.Item) error {
		return visit(Holding{Ref{Key: it.Key, Born: it.FilledAt}, it.URL, it.Size, it.Holders})
	})
}

// Prune takes lost nodes out of a host's records in Redis, and removes the
// entries that no one holds then. It returns how many those were. It also
// takes out this node, wherever it is named for a copy that it lacks.
func (s *Store) Prune(ctx context.Context, host int, lost func(node string) bool) (removed int, err error) {
	return s.records.Prune(ctx, host, lost)
}
