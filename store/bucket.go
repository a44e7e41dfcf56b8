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
)

// bucket is the fallback tier. A nil bucket takes everything and has nothing.
// Pages are uploaded here and read in fallback.go. They leave by a purge, in
// outbox.go, or because the origin withdrew them, in withdrawn.go.
type bucket struct {
	objects *objects
	store   *Store
	// queues are chosen by key, so one node never writes a record twice at once.
	queues    [uploaders]chan *Variant
	outbox    *outbox
	withdrawn *withdrawn
	notices   *otter.Cache[string, notice] // by object name
	listings  noticeListings

	restUntil                 atomic.Int64
	uploaded, dropped, failed atomic.Uint64
}

func newBucket(objects *objects, s *Store) *bucket {
	b := &bucket{
		objects: objects, store: s, outbox: loadOutbox(s.db), withdrawn: loadWithdrawn(s.db),
		notices: newNoticeCache(), listings: noticeListings{byHost: map[int]*noticeListing{}},
	}
	for i := range b.queues {
		b.queues[i] = make(chan *Variant, uploadQueue)
	}
	return b
}

// start runs the bucket's workers until ctx ends.
func (b *bucket) start(ctx context.Context, workers *sync.WaitGroup) {
	workers.Go(func() {
		grace, cancel := withGrace(ctx)
		defer cancel()
		every(ctx, outboxInterval, b.outbox.due, func() { b.flush(grace) })
		b.flush(grace)
	})
	workers.Go(func() { b.keepDeleting(ctx) })
	for _, queue := range b.queues {
		workers.Go(func() { b.work(ctx, queue) })
	}
}

// withGrace returns a context that ends a second after ctx, for a worker's last writes.
func withGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	grace, cancel := context.WithCancel(context.Background())
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })
	return grace, cancel
}

// fault counts and logs what failed in spite of its retries.
func (b *bucket) fault(message string, cause error) {
	b.failed.Add(1)
	b.store.warn(message, cause)
}

func hostFolder(host int) string   { return fmt.Sprintf("%d/", host) }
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
		b.withdraw(v.Key)
	}
}

// work empties a queue until ctx ends, and then for a moment longer.
func (b *bucket) work(ctx context.Context, queue chan *Variant) {
	grace, cancel := withGrace(ctx)
	defer cancel()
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
			b.unsent(v)
			b.fault("cannot copy a page to S3", err)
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
	if err := b.deleteIfWithdrawn(ctx, v.Key); err != nil {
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

// deleteObjects deletes the variants of k that were filled before the stamp,
// and the record if that leaves it none.
func (b *bucket) deleteObjects(ctx context.Context, k page.Key, stamp uint64) error {
	rec, err := b.record(ctx, k)
	rec, gone := rec.without(func(it *item) bool { return it.stamp < stamp })
	for i := 0; i < len(gone) && err == nil; i++ {
		err = b.objects.remove(ctx, bodyName(&gone[i].Entry))
	}
	if err != nil || len(gone) == 0 || len(rec.items) > 0 {
		return err
	}
	return b.objects.remove(ctx, recordName(k))
}
