package store

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	// bucketLife is the greatest age at which a page is served from S3, and the
	// age at which an unchanged body is sent again. So nothing in the bucket
	// matters once it is twice as old, and a lifecycle rule may delete it.
	bucketLife = 30 * 24 * time.Hour

	uploaders      = 4
	uploadQueue    = 2048 // for each uploader
	maxRecordBytes = objectStride - 1
	// bucketRest is how long requests leave S3 alone after it timed out.
	bucketRest = 2 * time.Second
)

// Copy is an entry from S3, with its plain body.
type Copy struct {
	Entry *page.Entry
	Body  []byte
}

// bucket is the fallback tier. A nil bucket takes everything and has nothing.
type bucket struct {
	objects *objects
	store   *Store
	// queues are chosen by key, so one node never writes a record twice at once.
	queues  [uploaders]chan *Variant
	debts   *debts
	notices *otter.Cache[string, notice] // by object name; those never change

	restUntil                 atomic.Int64
	uploaded, dropped, failed atomic.Uint64
}

func newBucket(objects *objects, s *Store) *bucket {
	b := &bucket{objects: objects, store: s, debts: loadDebts(s.db)}
	b.notices = otter.Must(&otter.Options[string, notice]{MaximumSize: 50_000})
	for i := range b.queues {
		b.queues[i] = make(chan *Variant, uploadQueue)
	}
	return b
}

func objectStem(k page.Key) string { return fmt.Sprintf("%d/%016x_%d", k.Host, k.Hash, k.Dim) }
func recordName(k page.Key) string { return objectStem(k) + ".record" }
func purgedName(k page.Key) string { return objectStem(k) + ".purged" }

// bodyName holds the checksum, so that a new body never overwrites the one
// that the record still names.
func bodyName(e *page.Entry) string {
	return fmt.Sprintf("%s.%016x.%016x.body", objectStem(e.Key), variantID(e), e.Sum)
}

func purgesFolder(host int) string { return fmt.Sprintf("%d/purges/", host) }

func purgeName(host int, stamp uint64) string {
	return fmt.Sprintf("%s%016x", purgesFolder(host), stamp)
}

// upload queues v. The body is read when its turn comes.
func (b *bucket) upload(v *Variant) {
	if b == nil {
		return
	}
	select {
	case b.queues[spread(v.Key)%uploaders] <- v:
	default:
		b.dropped.Add(1)
		b.unsent(v)
	}
}

// unsent sees to it that an older copy does not outlast the page's removal or move.
func (b *bucket) unsent(v *Variant) {
	if v.Status != http.StatusOK {
		b.forget(v.Key)
	}
}

// work empties a queue until ctx ends, and then for a moment longer.
func (b *bucket) work(ctx context.Context, queue chan *Variant) {
	grace, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })()
	for {
		var v *Variant
		select {
		case v = <-queue:
		case <-ctx.Done():
			if len(queue) == 0 {
				return
			}
			v = <-queue
		}
		if err := b.send(grace, v); err != nil {
			b.failed.Add(1)
			b.unsent(v)
			b.store.warn("cannot copy a page to S3", err)
		}
	}
}

func (b *bucket) record(ctx context.Context, k page.Key) (record, error) {
	value, err := b.objects.get(ctx, recordName(k), maxRecordBytes)
	if errors.Is(err, errNoObject) {
		return record{}, nil
	}
	return recordOf(k, value), err
}

func (b *bucket) send(ctx context.Context, v *Variant) error {
	it := v.item()
	if b.store.ledger.dead(&it, time.Now()) || ctx.Err() != nil {
		return ctx.Err()
	}
	// What an earlier removal still has to delete must not be this copy.
	if err := b.payForgetting(ctx, v.Key); err != nil {
		return err
	}
	rec, err := b.record(ctx, v.Key)
	if at := rec.find(&v.Entry); err != nil || at >= 0 && rec.items[at].born > v.born {
		return err
	}
	if err := b.sendBody(ctx, v, sameBody(rec, &it) != nil); errors.Is(err, ErrMissing) {
		b.unsent(v) // evicted, or replaced by one that is further back in the queue
		return nil
	} else if err != nil {
		return err
	}
	it.kept, it.epoch = 0, 0
	rec, gone := rec.with(it)
	if err := b.objects.put(ctx, recordName(v.Key), rec.encode(), ""); err != nil {
		return err
	}
	for i := range gone {
		if name := bodyName(&gone[i].Entry); name != bodyName(&v.Entry) {
			_ = b.objects.remove(ctx, name) // no record names it, and the lifecycle rule gets what is left
		}
	}
	b.uploaded.Add(1)
	return nil
}

func (b *bucket) sendBody(ctx context.Context, v *Variant, maybeThere bool) error {
	name, sum := bodyName(&v.Entry), fmt.Sprintf("%016x", v.Sum)
	if maybeThere {
		if there, written, err := b.objects.stat(ctx, name); err == nil && there == sum && time.Since(written) < bucketLife {
			return nil
		}
	}
	// An HTTP client may go on reading after it has returned, so it gets no mapped memory.
	var body []byte
	if pinned := v.pin(page.Identity, 0); pinned != nil {
		body = slices.Clone(pinned.Bytes)
		pinned.Release(0)
	} else {
		var err error
		if body, err = new(buffer).readBody(b.store.files.stem(&v.Entry, v.filed), &v.Entry, page.Identity); err != nil {
			return ErrMissing
		}
	}
	return b.objects.put(ctx, name, body, sum)
}

// Fallback returns the variants of a URL that S3 holds, newest first, less
// those that were purged or are past Keep. If it cannot tell, it returns none.
func (s *Store) Fallback(ctx context.Context, k page.Key, url string) []Copy {
	b := s.bucket
	if b == nil || time.Now().UnixNano() < b.restUntil.Load() {
		return nil
	}
	copies, err := b.fetch(ctx, k, url)
	if errors.Is(err, errNoObject) {
		copies, err = b.fetch(ctx, k, url) // an upload replaced the body after its record was read
	}
	if err != nil && ctx.Err() == nil {
		b.failed.Add(1)
		s.warn("cannot read a page from S3", err)
		if errors.Is(err, context.DeadlineExceeded) {
			b.restUntil.Store(time.Now().Add(bucketRest).UnixNano())
		}
	}
	return copies
}

func (b *bucket) fetch(ctx context.Context, k page.Key, url string) ([]Copy, error) {
	// Debts are read first: one that is paid meanwhile shows in the bucket.
	owed, forgotten := b.debts.about(k)
	if forgotten {
		return nil, nil
	}
	rec, err := b.record(ctx, k)
	now, oldest := time.Now(), ^uint64(0)
	rec, _ = rec.without(func(it *item) bool {
		oldest = min(oldest, it.stamp)
		return it.URL != url || now.Sub(time.Unix(0, it.born)) > bucketLife || b.store.ledger.dead(it, now)
	})
	if err != nil || len(rec.items) == 0 {
		return nil, err
	}
	marks, err := b.marksSince(ctx, k, oldest)
	if err != nil {
		return nil, err
	}
	marks = append(marks, owed...)

	var copies []Copy
	var missing error
	for i := range rec.items {
		it := &rec.items[i]
		if slices.ContainsFunc(marks, func(m *mark) bool { return m.covers(&it.Entry, it.stamp) }) {
			continue
		}
		body, err := b.objects.get(ctx, bodyName(&it.Entry), it.Size+1)
		if errors.Is(err, errNoObject) {
			missing = err
		} else if err != nil {
			return copies, err
		}
		if err == nil && matches(&it.Entry, body) && !b.store.ledger.purged(it) {
			copies = append(copies, Copy{&it.Entry, body})
		}
	}
	return copies, missing
}

// marksSince returns the purges in the bucket that may cover an entry of k with this stamp.
func (b *bucket) marksSince(ctx context.Context, k page.Key, stamp uint64) ([]*mark, error) {
	names, err := b.objects.list(ctx, purgesFolder(k.Host), purgeName(k.Host, stamp))
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	var marks []*mark
	own := purgedName(k)
	err = inParallel(append(names, own), func(name string) error {
		n, known := b.notices.GetIfPresent(name)
		if !known {
			value, err := b.objects.get(ctx, name, maxRecordBytes)
			if errors.Is(err, errNoObject) {
				return nil
			}
			if err == nil {
				n, err = decodeNotice(value)
			}
			if err != nil {
				return fmt.Errorf("the purge %s: %w", name, err)
			}
			if name != own {
				b.notices.Set(name, n)
			}
		}
		mu.Lock()
		defer mu.Unlock()
		marks = append(marks, n.marks...)
		return nil
	})
	return marks, err
}
