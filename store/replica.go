package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// Ref names one fill of one variant, on any node.
type Ref struct {
	Key  page.Key
	Born int64 // when it was filled, in Unix nanoseconds
}

// Ref returns the name by which other nodes know v.
func (v *Variant) Ref() Ref { return Ref{v.Key, v.born} }

// Parcel is an entry on its way between nodes.
type Parcel struct {
	Record   []byte // in the store's own format
	Encoding page.Encoding
	Body     []byte
}

// Export packs this node's copy of an entry, from disk and compressed as it is
// stored. The error is ErrMissing if there is no sound copy.
func (s *Store) Export(ctx context.Context, ref Ref) (Parcel, error) {
	local := s.local.read(ref.Key)
	at := slices.IndexFunc(local.items, func(it item) bool { return it.born == ref.Born })
	if at < 0 || s.ledger.dead(&local.items[at], time.Now()) || s.ledger.isUnverified(&local.items[at]) {
		if s.shared != nil {
			_, _ = s.reconcile(ctx, ref.Key) // Redis may still name this node
		}
		return Parcel{}, ErrMissing
	}
	it := local.items[at]
	v, stem := newVariant(&it), s.files.stem(&it.Entry, it.filed)
	it.kept = 0
	parcel := Parcel{Record: record{items: []item{it}}.encode()}

	// The plain file is what makes a copy: an encoded one left without it is not passed on.
	var err error
	if parcel.Body, err = new(buffer).readBody(stem, &it.Entry, page.Identity); err != nil {
		return Parcel{}, s.missing(ctx, v, err)
	}
	if v.coding(page.Zstd) == page.Identity {
		return parcel, nil
	}
	for _, enc := range [...]page.Encoding{page.Zstd, page.Brotli, page.Gzip} {
		if content, err := new(buffer).readBody(stem, &it.Entry, enc); err == nil {
			parcel.Encoding, parcel.Body = enc, content
			return parcel, nil
		}
	}
	if content := s.coder.encode(page.Zstd, parcel.Body); content != nil {
		s.saveCopy(v, stem, page.Zstd, content)
		parcel.Encoding, parcel.Body = page.Zstd, content
	}
	return parcel, nil
}

// Delivery is a parcel that was checked and unpacked.
type Delivery struct {
	Ref  Ref
	Body []byte // plain

	item   item
	parcel Parcel
}

// Unpack checks a parcel whose plain body may have up to limit bytes. The
// error is ErrPurged if a purge that this node knows of covers it.
func (s *Store) Unpack(p Parcel, limit int64) (*Delivery, error) {
	rec, err := decodeRecord(p.Record)
	if err != nil {
		return nil, fmt.Errorf("the parcel's record: %w", err)
	}
	if len(rec.items) != 1 {
		return nil, fmt.Errorf("the parcel holds %d entries, not one", len(rec.items))
	}
	it := rec.items[0]
	if it.Size > limit {
		return nil, fmt.Errorf("the body has %d bytes, and the limit is %d", it.Size, limit)
	}
	it.kept, it.holders, it.filed = 0, nil, min(max(it.filed, 0), minuteOf(it.Keep))
	if s.ledger.purged(&it) {
		return nil, ErrPurged
	}
	body, err := s.coder.decode(p.Encoding, p.Body, it.Size)
	if err != nil {
		return nil, fmt.Errorf("the parcel's body: %w", err)
	}
	if !matches(&it.Entry, body) {
		return nil, errors.New("the parcel's body does not match its checksum")
	}
	return &Delivery{Ref: Ref{it.Key, it.born}, Body: body, item: it, parcel: p}, nil
}

// Import keeps a delivery on this node's disk, and only then names the node in
// Redis as a holder. The error is ErrPurged if it was purged or replaced.
func (s *Store) Import(ctx context.Context, d *Delivery) error {
	if s.shared == nil {
		return errors.New("copies from other nodes need redis.addr")
	}
	_ = s.purges.catchUp(ctx) // a purge that this misses will still cover the copy
	it := d.item
	if err := s.admit(&it, d.Body); err != nil {
		return err
	}
	if enc := d.parcel.Encoding; enc != page.Identity {
		s.saveCopy(newVariant(&it), s.files.stem(&it.Entry, it.filed), enc, d.parcel.Body)
	}
	if _, err := s.reconcile(ctx, it.Key); err == nil && s.local.read(it.Key).exact(&it.Entry, it.born) < 0 {
		return ErrPurged
	}
	return nil
}

func (s *Store) admit(it *item, body []byte) error {
	file := s.prepare(it, body)
	defer file.discard(s.files)
	defer s.lock(it.Key).Unlock()
	local := s.local.read(it.Key)
	at := local.find(&it.Entry)
	// Marks behind the horizon are forgotten, so a fill from back then needs Redis to vouch for it.
	unproven := it.stamp < s.ledger.horizon.Load() && it.epoch != s.purges.epoch.Load()
	if unproven || s.ledger.dead(it, time.Now()) || at >= 0 && local.items[at].born > it.born {
		return ErrPurged
	}
	if it.kept = int64(s.ledger.tick()); file.err == nil {
		_, file.err = s.file(local, *it, &file, body)
	}
	if file.err != nil {
		s.diskFault(file.err)
		return fmt.Errorf("%w: %w", ErrNoRoom, file.err)
	}
	s.rebuild(it.Key, func(v *Variant) bool { return v.born < it.born && v.SameVariant(&it.Entry) })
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
	ctx = redisconn.Patient(ctx)
	return s.local.walk(ctx, func(records []record) error {
		if err := s.purges.catchUp(ctx); err != nil {
			return err
		}
		for _, local := range records {
			shared, err := s.reconcile(ctx, local.items[0].Key)
			for _, it := range shared.items {
				if err == nil && slices.Contains(it.holders, s.node) {
					err = visit(Holding{Ref{it.Key, it.born}, it.URL, it.Size, it.holders})
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Prune takes lost nodes out of a host's records in Redis, and removes the
// entries that no one holds then. It returns how many those were. It also
// takes out this node, wherever it is named for a copy that it lacks.
func (s *Store) Prune(ctx context.Context, host int, lost func(node string) bool) (removed int, err error) {
	ctx = redisconn.Patient(ctx)
	err = walkHost(ctx, s.shared, host, func(records []record) error {
		for _, rec := range records {
			if k := rec.items[0].Key; slices.ContainsFunc(rec.items, func(it item) bool {
				return slices.Contains(it.holders, s.node) && s.local.read(k).exact(&it.Entry, it.born) < 0
			}) {
				if _, err := s.reconcile(ctx, k); err != nil {
					return err
				}
			}
			if !slices.ContainsFunc(rec.items, func(it item) bool { return slices.ContainsFunc(it.holders, lost) }) {
				continue
			}
			var gone []item
			if _, err := s.shared.update(ctx, rec.items[0].Key, func(rec record) record {
				rec, gone = rec.without(func(it *item) bool {
					it.holders = slices.DeleteFunc(slices.Clone(it.holders), lost)
					return len(it.holders) == 0
				})
				return rec
			}); err != nil {
				return err
			}
			removed += len(gone)
		}
		return nil
	})
	return removed, err
}
