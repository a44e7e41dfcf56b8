package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	// maxDebts bounds the marks that are owed, and the keys. See collapse and forget.
	maxDebts = 20_000
	// keysAtOnce bounds the keys of one attempt, for whose end a purge has to wait.
	keysAtOnce    = 64
	debtsInterval = time.Second
)

// debts are the purges and removals that S3 has yet to hear of. They are kept
// in the database until it has.
type debts struct {
	db  *database
	due chan struct{}

	mu    sync.Mutex
	marks map[markID]*debt
	// keys are to be deleted with no purge left behind, as nothing was stored
	// here that could still be on its way. Each counts how often it was asked for.
	keys map[page.Key]uint64
	// failing is why the last attempt failed; nil after a success.
	failing error
}

type debt struct {
	mark  *mark
	tried chan struct{} // closed after the first attempt
	err   error         // of that attempt
}

func markDebtKey(id markID) []byte { return append([]byte{debtsPrefix}, id[:]...) }
func keyDebtKey(k page.Key) []byte { return append([]byte{debtsPrefix}, pageKey(k)...) }

func loadDebts(db *database) *debts {
	d := &debts{db: db, due: make(chan struct{}, 1), marks: map[markID]*debt{}, keys: map[page.Key]uint64{}}
	db.each([]byte{debtsPrefix}, func(p pair) {
		n, err := decodeNotice(p.value)
		if err != nil || len(n.marks) != 1 {
			db.set(p.key, nil)
		} else if m := n.marks[0]; m.stamp != 0 {
			d.marks[m.id()] = &debt{mark: m, tried: make(chan struct{})}
		} else {
			for _, k := range m.keys() {
				d.keys[k] = 1
			}
		}
	})
	return d
}

func markOfKey(k page.Key, stamp uint64, at time.Time) *mark {
	return &mark{stamp: stamp, at: at, host: k.Host, dims: []int{k.Dim}, urls: []uint64{k.Hash}}
}

// about returns the marks of a key's host that are owed, and whether the key itself is.
func (d *debts) about(k page.Key) (marks []*mark, forgotten bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, owed := range d.marks {
		if owed.mark.host == k.Host {
			marks = append(marks, owed.mark)
		}
	}
	return marks, d.keys[k] > 0
}

func (d *debts) count() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.marks) + len(d.keys)
}

func (d *debts) add(m *mark) *debt {
	owed := &debt{mark: m, tried: make(chan struct{})}
	d.marks[m.id()] = owed
	d.db.set(markDebtKey(m.id()), m.encode())
	nudge(d.due)
	return owed
}

// collapse keeps the marks bounded without losing any: those of a host become
// one that covers all it has in S3. It needs mu.
func (d *debts) collapse() {
	if len(d.marks) < maxDebts {
		return
	}
	hosts := map[int]*mark{}
	for id, owed := range d.marks {
		m := hosts[owed.mark.host]
		if m == nil {
			m = &mark{at: time.Now(), host: owed.mark.host, all: true}
			hosts[m.host] = m
		}
		// A stamp of this node's own making would also cover the other nodes' later fills.
		m.stamp = max(m.stamp, owed.mark.stamp)
		for _, dim := range owed.mark.dims {
			if !slices.Contains(m.dims, dim) {
				m.dims = append(m.dims, dim)
			}
		}
		d.db.set(markDebtKey(id), nil)
		owed.settle(errors.New("too many purges wait for it"))
	}
	clear(d.marks)
	for _, m := range hosts {
		d.add(m)
	}
}

// settle ends the first attempt. It needs debts.mu.
func (o *debt) settle(err error) {
	select {
	case <-o.tried:
	default:
		o.err = err
		close(o.tried)
	}
}

// owe queues a mark for S3. The result, which may be nil, is for await.
func (b *bucket) owe(m *mark) *debt {
	if b == nil || m.soft || m.optIn {
		return nil
	}
	b.debts.mu.Lock()
	defer b.debts.mu.Unlock()
	b.debts.collapse()
	owed := b.debts.add(m)
	if b.debts.failing != nil && errors.Is(b.debts.failing, context.DeadlineExceeded) {
		owed.settle(b.debts.failing) // no one need wait for the next timeout
	}
	return owed
}

// await returns after the first attempt to pay a debt.
func (b *bucket) await(ctx context.Context, owed *debt) error {
	if owed == nil {
		return nil
	}
	var err error
	select {
	case <-owed.tried:
		err = owed.err
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("%w in S3: it holds on the running nodes, and will be sent until S3 takes it: %w", ErrUnrecorded, err)
	}
	return nil
}

// forget queues the deletion of a key's objects, if it has any. Any visitor can
// cause that with a URL that does not exist, so past the bound it is dropped:
// to collapse these too would let a scan empty the bucket.
func (b *bucket) forget(k page.Key) {
	if b == nil {
		return
	}
	d := b.debts
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.keys) >= maxDebts && d.keys[k] == 0 {
		b.failed.Add(1)
		b.store.warn("cannot remove a withdrawn page from S3", errors.New("too many removals wait for it"))
		return
	}
	if d.keys[k]++; d.keys[k] == 1 {
		d.db.set(keyDebtKey(k), markOfKey(k, 0, time.Time{}).encode())
	}
	nudge(d.due)
}

// payDebts makes one attempt at all marks and some keys.
func (b *bucket) payDebts(ctx context.Context) {
	d := b.debts
	d.mu.Lock()
	marks := slices.Collect(maps.Values(d.marks))
	var keys []page.Key
	for k := range d.keys {
		if keys = append(keys, k); len(keys) == keysAtOnce {
			break
		}
	}
	d.mu.Unlock()

	err := inParallel(marks, func(owed *debt) error {
		if err := b.payMark(ctx, owed.mark); err != nil {
			return err
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.marks, owed.mark.id())
		d.db.set(markDebtKey(owed.mark.id()), nil)
		owed.settle(nil)
		return nil
	})
	if err == nil {
		err = inParallel(keys, func(k page.Key) error { return b.payForgetting(ctx, k) })
	}
	if err != nil && ctx.Err() == nil {
		b.failed.Add(1)
		b.store.warn("cannot record a purge in S3; it will be tried again", err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.failing = err; err == nil && len(d.keys) > 0 {
		nudge(d.due)
	}
	for _, owed := range marks {
		owed.settle(err)
	}
}

// payMark leaves the mark in the bucket, where it also covers an upload that
// another node has yet to finish.
func (b *bucket) payMark(ctx context.Context, m *mark) error {
	if m.wide() {
		wide := *m
		wide.urls = nil
		value := wide.encode()
		if err := b.objects.put(ctx, fmt.Sprintf("%s-%016x", purgeName(m.host, m.stamp), xxhash.Sum64(value)), value, ""); err != nil {
			return err
		}
	}
	return inParallel(m.keys(), func(k page.Key) error {
		if err := b.objects.put(ctx, purgedName(k), markOfKey(k, m.stamp, m.at).encode(), ""); err != nil {
			return err
		}
		return b.erase(ctx, k, m.stamp)
	})
}

// payForgetting deletes the objects of k if that is owed.
func (b *bucket) payForgetting(ctx context.Context, k page.Key) error {
	d := b.debts
	d.mu.Lock()
	asked := d.keys[k]
	d.mu.Unlock()
	if asked == 0 {
		return nil
	}
	if err := b.erase(ctx, k, ^uint64(0)); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.keys[k] == asked {
		delete(d.keys, k)
		d.db.set(keyDebtKey(k), nil)
	}
	return nil
}

// erase deletes the objects of k, unless one was filled from the stamp on.
func (b *bucket) erase(ctx context.Context, k page.Key, stamp uint64) error {
	rec, err := b.record(ctx, k)
	if err != nil || len(rec.items) == 0 || slices.ContainsFunc(rec.items, func(it item) bool { return it.stamp >= stamp }) {
		return err
	}
	for i := range rec.items {
		if err := b.objects.remove(ctx, bodyName(&rec.items[i].Entry)); err != nil {
			return err
		}
	}
	return b.objects.remove(ctx, recordName(k))
}
