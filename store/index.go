package store

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"

	"github.com/pagekiln/pagekiln/internal/page"
)

// scanBatch is about how many records one step of a scan returns.
const scanBatch = 512

// ErrCursor reports a cursor that no listing gave out.
var ErrCursor = errors.New("the cursor is not one that this listing returned")

// index says what is stored under each key. The embedded one knows this node's
// copies. Redis, where there is one, lists everyone's, and may forget any.
type index interface {
	get(ctx context.Context, k page.Key) (record, error)
	// update replaces a record atomically, and returns the new one. change may
	// run more than once, and must leave its argument as it is.
	update(ctx context.Context, k page.Key, change func(record) record) (record, error)
	// scan returns the next few records of a host. Both the first and the
	// last cursor are "".
	scan(ctx context.Context, host int, cursor string) (records []record, next string, err error)
}

// The first byte of a key in the database says what it holds.
const (
	pagesPrefix  = 'p'
	marksPrefix  = 'm'
	outboxPrefix = 's'
	statesPrefix = 'x'
)

// embedded is the index in the node's own database.
type embedded struct {
	db *database
	// lock returns the held lock of a key, which every writer needs.
	lock func(page.Key) unlocker
}

type unlocker interface{ Unlock() }

func hostPrefix(host int) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 21), pagesPrefix), uint64(host))
}

func pageKey(k page.Key) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(hostPrefix(k.Host), k.Hash), uint32(k.Dim))
}

func (x *embedded) read(k page.Key) (rec record) {
	x.db.get(pageKey(k), func(value []byte) { rec = recordOf(k, value) })
	return rec
}

// write needs the key's lock.
func (x *embedded) write(k page.Key, rec record) { x.db.set(pageKey(k), rec.encode()) }

func (x *embedded) get(_ context.Context, k page.Key) (record, error) { return x.read(k), nil }

func (x *embedded) update(_ context.Context, k page.Key, change func(record) record) (record, error) {
	defer x.lock(k).Unlock()
	rec := change(x.read(k))
	x.write(k, rec)
	return rec, nil
}

func (x *embedded) scan(_ context.Context, host int, cursor string) ([]record, string, error) {
	after, err := hex.DecodeString(cursor)
	if err != nil {
		return nil, "", ErrCursor
	}
	records, last := x.batch(hostPrefix(host), after)
	return records, hex.EncodeToString(last), nil
}

// batch also deletes the damaged records that it meets.
func (x *embedded) batch(prefix, after []byte) (records []record, last []byte) {
	pairs, last := x.db.page(prefix, after, scanBatch)
	for _, p := range pairs {
		if rec, err := decodeRecord(p.value); err == nil && len(rec.items) > 0 {
			records = append(records, rec)
		} else if !errors.Is(err, errNewerFormat) {
			x.db.set(p.key, nil)
		}
	}
	return records, last
}

// walk passes all records, of all hosts, to visit in batches.
func (x *embedded) walk(ctx context.Context, visit func([]record) error) error {
	var records []record
	var last []byte
	for ctx.Err() == nil {
		records, last = x.batch([]byte{pagesPrefix}, last)
		if err := visit(records); err != nil || last == nil {
			return err
		}
	}
	return ctx.Err()
}

// walkHost passes all records of a host to visit in batches.
func walkHost(ctx context.Context, x index, host int, visit func([]record) error) error {
	for cursor := ""; ctx.Err() == nil; {
		records, next, err := x.scan(ctx, host, cursor)
		if err != nil {
			return err
		}
		if err := visit(records); err != nil || next == "" {
			return err
		}
		cursor = next
	}
	return ctx.Err()
}

// saveState keeps a few numbers under a name.
func (d *database) saveState(name string, numbers ...uint64) {
	w := newValue()
	for _, n := range numbers {
		w.Uint(n)
	}
	d.set(append([]byte{statesPrefix}, name...), seal(w))
}

// loadState is the reverse of saveState. It leaves the numbers zero if it fails.
func (d *database) loadState(name string, numbers ...*uint64) (found bool) {
	d.get(append([]byte{statesPrefix}, name...), func(value []byte) {
		if r, err := unseal(value); err == nil {
			for _, n := range numbers {
				*n = r.Uint()
			}
			found = r.Finish() == nil
		}
	})
	return found
}
