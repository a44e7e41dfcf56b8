package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

var errBacklog = errors.New("the index cannot be written")

// Ticket is a moment in the order of purges.
type Ticket struct {
	stamp uint64
	turn  uint64
}

// Begin returns the ticket for a fill that is about to start.
func (s *Store) Begin() Ticket {
	t := Ticket{s.ledger.position.Load(), s.turn.Load()}
	if s.purges == nil {
		// Going by the clock orders this fill among the purges in S3, too.
		t.stamp = raise(&s.ledger.position, uint64(time.Now().UnixMicro()))
	}
	return t
}

// Put stores a response in the place of the same variant. The caller sets Size
// and Sum. Put keeps no reference to body.
//
// It returns ErrPurged if a purge that covers the entry came after the ticket.
// An entry that cannot go to disk is kept in memory; ErrNoRoom means that this
// failed too.
func (s *Store) Put(ctx context.Context, t Ticket, e *page.Entry, body []byte) (*Variant, error) {
	if int64(len(body)) != e.Size {
		return nil, fmt.Errorf("the entry's size is %d, but its body has %d bytes", e.Size, len(body))
	}
	seen := s.outlook(e.Key)
	shared := s.shared != nil && e.Kind != page.KindOptIn
	if shared {
		_ = s.purges.catchUp(ctx) // a purge that this misses will still cover the entry
	}
	v, err := s.commit(t, e, body, seen)
	if err != nil {
		return nil, err
	}
	if shared {
		_, _ = s.reconcile(ctx, e.Key) // republish makes up for a failure
	}
	if s.shared != nil {
		s.resolve(ctx, e.Key, false)
	}
	if e.Kind != page.KindOptIn && e.Report.Degraded == "" {
		s.bucket.upload(v)
	}
	return v, nil
}

// commit is the local part of Put.
func (s *Store) commit(t Ticket, e *page.Entry, body []byte, seen outlook) (*Variant, error) {
	k := e.Key
	it := item{Entry: *e, facts: facts{stamp: t.stamp, filed: minuteOf(e.Expires)}}
	file := draft{err: ErrNoRoom}
	if e.Kind != page.KindOptIn {
		file = s.prepare(&it, body)
	}
	defer file.discard(s.files)

	defer s.lock(k).Unlock()
	if s.slot(k).removals.after(k, t.turn) || s.ledger.overtook(e, t.stamp) {
		return nil, ErrPurged
	}
	local, old := s.local.read(k), s.memory.table.get(k)
	it.kept, it.born = int64(s.ledger.tick()), time.Now().UnixNano()
	if len(local.items) > 0 {
		it.born = max(it.born, local.items[0].born+1)
	}
	if old != nil {
		it.born = max(it.born, old.Variants[0].born+1)
	}

	v := newVariant(&it)
	if file.err == nil {
		local, file.err = s.file(local, it, &file, body)
	}
	if v.volatile = file.err != nil; v.volatile {
		if e.Kind != page.KindOptIn {
			s.diskFault(file.err)
		}
		// Whatever comes of this one, its predecessor is out of date.
		if next, gone := local.without(func(o *item) bool { return o.URL != e.URL || o.SameVariant(e) }); len(gone) > 0 {
			local = next
			s.local.write(k, local)
			s.removeFiles(gone, "")
		}
	}
	if !s.warm(v, old, body) {
		s.rebuild(k, func(o *Variant) bool { return o.SameVariant(e) })
		return nil, ErrNoRoom
	}
	if p := s.compose(k, local, nil, v); s.shared == nil {
		s.vouch(p, seen)
	}
	return v, nil
}

// warm puts a new variant's body in memory if it has no other place, or while
// room is plentiful. It reports whether the body is to be had anywhere.
func (s *Store) warm(v *Variant, old *Page, body []byte) bool {
	for _, o := range old.variants() {
		if o.Sum == v.Sum && o.Size == v.Size && o.SameVariant(&v.Entry) {
			s.memory.inherit(v, o)
			break
		}
	}
	if v.bodies[page.Identity].Load() == nil && s.memory.fits(v.Size) && (v.volatile || s.memory.roomy()) {
		if b := s.memory.keep(v, page.Identity, body, 0); b != nil {
			b.Release(0)
		}
	}
	return !v.volatile || v.bodies[page.Identity].Load() != nil
}

// draft is a body on its way to disk. The writing is done outside the key's lock.
type draft struct {
	stem string
	temp string // "" if an equal body is on disk already
	err  error
}

func (d *draft) discard(f *files) {
	if d.temp != "" {
		f.abandon(d.temp)
	}
}

// sameBody returns the item that it would replace, if that has an equal body.
func sameBody(local record, it *item) *item {
	if at := local.find(&it.Entry); at >= 0 && local.items[at].Sum == it.Sum && local.items[at].Size == it.Size {
		return &local.items[at]
	}
	return nil
}

func (s *Store) prepare(it *item, body []byte) draft {
	d := draft{stem: s.files.stem(&it.Entry, it.filed)}
	switch {
	case !s.db.admit():
		d.err = errBacklog
	case sameBody(s.local.read(it.Key), it) != nil:
	case !s.makeRoom(it.Size):
		d.err = errOverBudget
	default:
		d.temp, d.err = s.files.stage(d.stem+suffixes[page.Identity], body)
	}
	return d
}

// file puts a draft in place and enters it in this node's record, which it
// returns. It needs the key's lock.
func (s *Store) file(local record, it item, d *draft, body []byte) (record, error) {
	next, gone := local.with(it)
	path := d.stem + suffixes[page.Identity]
	old := sameBody(local, &it)
	if d.temp != "" || old == nil || !s.files.move(&old.Entry, s.files.stem(&old.Entry, old.filed), d.stem) {
		if d.temp == "" {
			var err error
			if d.temp, err = s.files.stage(path, body); err != nil {
				return local, err
			}
		}
		s.removeFiles(gone, "")
		temp := d.temp
		d.temp = ""
		if err := s.files.commit(temp, path, it.Size); err != nil {
			return local, err
		}
	} else {
		s.removeFiles(gone, d.stem)
	}
	s.local.write(it.Key, next)
	return next, nil
}

// removeFiles deletes the files of items, except for those at one stem.
func (s *Store) removeFiles(items []item, except string) {
	for i := range items {
		if stem := s.files.stem(&items[i].Entry, items[i].filed); stem != except {
			s.files.remove(stem)
		}
	}
}
