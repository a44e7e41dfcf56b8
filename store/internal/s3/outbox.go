package s3

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/purge"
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
	*parts
	due work.Signal

	mu      sync.Mutex
	waiting map[purge.ID]*Outgoing
	bytes   int   // of all that wait
	failing error // why the last flush failed; nil after a success
}

// Outgoing is one purge in the outbox.
type Outgoing struct {
	mark  *purge.Mark
	bytes int
	tried chan struct{} // closed after the first attempt to send it
	err   error         // of that attempt
}

func outboxKey(id purge.ID) []byte { return append([]byte{kv.OutboxPrefix}, id[:]...) }

func loadOutbox(shared *parts) *outbox {
	o := &outbox{parts: shared, due: work.NewSignal(), waiting: map[purge.ID]*Outgoing{}}
	o.db.Each([]byte{kv.OutboxPrefix, kv.MarksPrefix}, func(p kv.Pair) {
		if n, err := purge.DecodeNotice(p.Value); err != nil || len(n.Marks) != 1 {
			o.db.Set(p.Key, nil)
		} else {
			o.add(n.Marks[0])
			o.failing = errors.New("it had not taken all purges before this node stopped")
		}
	})
	return o
}

func (o *outbox) list() []*Outgoing {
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
func (o *outbox) add(m *purge.Mark) *Outgoing {
	value := m.Encode()
	p := &Outgoing{mark: m, bytes: len(value), tried: make(chan struct{})}
	o.waiting[m.ID()] = p
	o.bytes += p.bytes
	o.db.Set(outboxKey(m.ID()), value)
	work.Wake(o.due)
	return p
}

// remove needs mu. It tells whoever waits for p how it ended.
func (o *outbox) remove(p *Outgoing, err error) {
	if id := p.mark.ID(); o.waiting[id] == p {
		delete(o.waiting, id)
		o.bytes -= p.bytes
		o.db.Set(outboxKey(id), nil)
	}
	p.report(err)
}

// report ends the first attempt. It needs outbox.mu.
func (p *Outgoing) report(err error) {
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
	hosts := map[int]*purge.Mark{}
	for _, p := range o.waiting {
		m := hosts[p.mark.Host]
		if m == nil {
			m = &purge.Mark{At: time.Now(), Host: p.mark.Host, All: true}
			hosts[m.Host] = m
		}
		// A stamp of this node's own making would also cover the other nodes' later fills.
		m.Stamp = max(m.Stamp, p.mark.Stamp)
		for _, dim := range p.mark.Dims {
			if !slices.Contains(m.Dims, dim) {
				m.Dims = append(m.Dims, dim)
			}
		}
		o.remove(p, errors.New("too many purges wait for it"))
	}
	for _, m := range hosts {
		o.add(m)
	}
}

func (o *outbox) queue(m *purge.Mark) *Outgoing {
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

// Wait returns how the first attempt to send the purge ended. p may be nil.
func (p *Outgoing) Wait(ctx context.Context) error {
	if p == nil {
		return nil
	}
	select {
	case <-p.tried:
		return p.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run flushes until ctx ends, and then once more.
func (o *outbox) run(ctx context.Context) {
	grace, cancel := withGrace(ctx)
	defer cancel()
	work.Every(ctx, outboxInterval, o.due, func() { o.flush(grace) })
	o.flush(grace)
}

// flush makes one attempt to send all purges that wait. A purge stays in the
// bucket, where it also covers an upload that another node has yet to finish.
//
// It takes one of two forms. A notice in the host's folder of purges costs one
// request whatever it holds, but every node that falls back has to read it. So
// a few URLs get an object each, beside their pages. Not after a failure,
// though: a purge that comes late would overwrite a newer one of the same URL.
func (o *outbox) flush(ctx context.Context) {
	o.mu.Lock()
	all, late := slices.Collect(maps.Values(o.waiting)), o.failing != nil
	o.mu.Unlock()

	var apart, together []*Outgoing
	room := maxKeysApart
	for _, p := range all {
		if keys := len(p.mark.URLs) * len(p.mark.Dims); late || p.mark.Wide() || keys > room {
			together = append(together, p)
		} else {
			apart, room = append(apart, p), room-keys
		}
	}
	err := work.InParallel(intoNotices(together), func(group []*Outgoing) error { return o.sendNotice(ctx, group) })
	if err == nil {
		err = o.sendApart(ctx, apart)
	}
	if err != nil && ctx.Err() == nil {
		o.fault("cannot record a purge in S3; it will be tried again", err)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.failing = err
	for _, p := range all {
		p.report(err)
	}
}

func (o *outbox) sent(purges []*Outgoing) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range purges {
		o.remove(p, nil)
	}
}
