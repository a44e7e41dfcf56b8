package store

import (
	"cmp"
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
	// The outbox holds this many purges, or this many bytes of them. See collapse.
	maxOutbox      = 20_000
	maxOutboxBytes = 16 << 20
	outboxInterval = time.Second

	// maxKeysApart is how many keys one flush may purge with an object each.
	maxKeysApart = 256
	// noticeBytes is the size at which a notice takes no further purge. The
	// largest purge on top of it stays below maxRecordBytes.
	noticeBytes = 2 << 20
)

// outbox holds the purges that S3 has yet to take. They are kept in the
// database too, so they outlast a restart.
type outbox struct {
	db  *database
	due chan struct{}

	mu      sync.Mutex
	waiting map[markID]*outgoing
	bytes   int   // of all that wait
	failing error // why the last flush failed; nil after a success
}

// outgoing is one purge in the outbox.
type outgoing struct {
	mark  *mark
	bytes int
	tried chan struct{} // closed after the first attempt to send it
	err   error         // of that attempt
}

func outboxKey(id markID) []byte { return append([]byte{outboxPrefix}, id[:]...) }

func loadOutbox(db *database) *outbox {
	o := &outbox{db: db, due: make(chan struct{}, 1), waiting: map[markID]*outgoing{}}
	db.each([]byte{outboxPrefix, marksPrefix}, func(p pair) {
		if n, err := decodeNotice(p.value); err != nil || len(n.marks) != 1 {
			db.set(p.key, nil)
		} else {
			o.add(n.marks[0])
			o.failing = errors.New("it had not taken all purges before this node stopped")
		}
	})
	return o
}

func markOfKey(k page.Key, stamp uint64, at time.Time) *mark {
	return &mark{stamp: stamp, at: at, host: k.Host, dims: []int{k.Dim}, urls: []uint64{k.Hash}}
}

func (o *outbox) list() []*outgoing {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Collect(maps.Values(o.waiting))
}

func (o *outbox) count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.waiting)
}

// add needs mu.
func (o *outbox) add(m *mark) *outgoing {
	value := m.encode()
	p := &outgoing{mark: m, bytes: len(value), tried: make(chan struct{})}
	o.waiting[m.id()] = p
	o.bytes += p.bytes
	o.db.set(outboxKey(m.id()), value)
	nudge(o.due)
	return p
}

// remove needs mu. It tells whoever waits for p how it ended.
func (o *outbox) remove(p *outgoing, err error) {
	if id := p.mark.id(); o.waiting[id] == p {
		delete(o.waiting, id)
		o.bytes -= p.bytes
		o.db.set(outboxKey(id), nil)
	}
	p.report(err)
}

// report ends the first attempt. It needs outbox.mu.
func (p *outgoing) report(err error) {
	select {
	case <-p.tried:
	default:
		p.err = err
		close(p.tried)
	}
}

// collapse makes room without losing a purge: those of a host become one that
// covers all that the host had in S3. It needs mu.
func (o *outbox) collapse() {
	hosts := map[int]*mark{}
	for _, p := range o.waiting {
		m := hosts[p.mark.host]
		if m == nil {
			m = &mark{at: time.Now(), host: p.mark.host, all: true}
			hosts[m.host] = m
		}
		// A stamp of this node's own making would also cover the other nodes' later fills.
		m.stamp = max(m.stamp, p.mark.stamp)
		for _, dim := range p.mark.dims {
			if !slices.Contains(m.dims, dim) {
				m.dims = append(m.dims, dim)
			}
		}
		o.remove(p, errors.New("too many purges wait for it"))
	}
	for _, m := range hosts {
		o.add(m)
	}
}

// queuePurge puts a mark in the outbox. The result, which may be nil, is for await.
func (b *bucket) queuePurge(m *mark) *outgoing {
	if b == nil || m.soft || m.optIn {
		return nil
	}
	o := b.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.waiting) >= maxOutbox || o.bytes >= maxOutboxBytes {
		o.collapse()
	}
	p := o.add(m)
	if errors.Is(o.failing, context.DeadlineExceeded) {
		p.report(o.failing) // no one need wait for the next timeout
	}
	return p
}

// await returns after the first attempt to send a purge.
func (b *bucket) await(ctx context.Context, p *outgoing) error {
	if p == nil {
		return nil
	}
	var err error
	select {
	case <-p.tried:
		err = p.err
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("%w in S3: it holds on the running nodes, and will be sent until S3 takes it: %w", ErrUnrecorded, err)
	}
	return nil
}

// flush makes one attempt to send all purges that wait. A purge stays in the
// bucket, where it also covers an upload that another node has yet to finish.
//
// It takes one of two forms. A notice in the host's folder of purges costs one
// request whatever it holds, but every node that falls back has to read it. So
// a few URLs get an object each, beside their pages. Not after a failure,
// though: a purge that comes late would overwrite a newer one of the same URL.
func (b *bucket) flush(ctx context.Context) {
	o := b.outbox
	o.mu.Lock()
	all, late := slices.Collect(maps.Values(o.waiting)), o.failing != nil
	o.mu.Unlock()

	var apart, together []*outgoing
	room := maxKeysApart
	for _, p := range all {
		if keys := len(p.mark.urls) * len(p.mark.dims); late || p.mark.wide() || keys > room {
			together = append(together, p)
		} else {
			apart, room = append(apart, p), room-keys
		}
	}
	err := inParallel(intoNotices(together), func(group []*outgoing) error { return b.sendNotice(ctx, group) })
	if err == nil {
		err = b.sendApart(ctx, apart)
	}
	if err != nil && ctx.Err() == nil {
		b.fault("cannot record a purge in S3; it will be tried again", err)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.failing = err
	for _, p := range all {
		p.report(err)
	}
}

func (o *outbox) sent(purges []*outgoing) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range purges {
		o.remove(p, nil)
	}
}

// intoNotices makes groups that each fit one notice: of one host, and by rising stamp.
func intoNotices(purges []*outgoing) (groups [][]*outgoing) {
	slices.SortFunc(purges, func(a, b *outgoing) int {
		return cmp.Or(cmp.Compare(a.mark.host, b.mark.host), cmp.Compare(a.mark.stamp, b.mark.stamp))
	})
	bytes := 0
	for i, p := range purges {
		if i == 0 || p.mark.host != purges[i-1].mark.host || bytes >= noticeBytes {
			groups, bytes = append(groups, nil), 0
		}
		last := len(groups) - 1
		groups[last], bytes = append(groups[last], p), bytes+p.bytes
	}
	return groups
}

// sendNotice names the notice after its highest stamp, so that it is listed for
// every page that any of its purges may cover.
func (b *bucket) sendNotice(ctx context.Context, group []*outgoing) error {
	var n notice
	for _, p := range group {
		n.marks = append(n.marks, p.mark)
	}
	last, value := n.marks[len(n.marks)-1], n.encode()
	name := fmt.Sprintf("%s-%016x", purgeName(last.host, last.stamp), xxhash.Sum64(value))
	if err := b.objects.put(ctx, name, value, ""); err != nil {
		return err
	}
	b.notices.Set(name, n)
	b.outbox.sent(group)
	return nil
}

// sendApart writes the last purge of each key beside its page, and deletes the page.
func (b *bucket) sendApart(ctx context.Context, purges []*outgoing) error {
	last := map[page.Key]*mark{}
	for _, p := range purges {
		for _, k := range p.mark.keys() {
			if last[k] == nil || last[k].stamp < p.mark.stamp {
				last[k] = p.mark
			}
		}
	}
	err := inParallel(slices.Collect(maps.Keys(last)), func(k page.Key) error {
		m := last[k]
		if err := b.objects.put(ctx, purgedName(k), markOfKey(k, m.stamp, m.at).encode(), ""); err != nil {
			return err
		}
		return b.deleteObjects(ctx, k, m.stamp)
	})
	if err == nil {
		b.outbox.sent(purges)
	}
	return err
}
