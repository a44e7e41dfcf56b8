package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	// fallbackPatience is how long a visitor waits for S3 in all.
	fallbackPatience = 10 * time.Second
	// bucketRest is how long visitors leave S3 alone after it timed out.
	bucketRest = 2 * time.Second
	// noticeCacheBytes bounds the memory for notices that were read from S3.
	noticeCacheBytes = 24 << 20
)

// Copy is an entry from S3, with its plain body.
type Copy struct {
	Entry *page.Entry
	Body  []byte
}

// Fallback returns the variants of a URL that S3 holds, newest first, less
// those that were purged or are past Keep. If it cannot tell, it returns none.
func (s *Store) Fallback(ctx context.Context, k page.Key, url string) []Copy {
	b := s.bucket
	if b == nil || time.Now().UnixNano() < b.restUntil.Load() {
		return nil
	}
	patience, cancel := context.WithTimeout(ctx, fallbackPatience)
	defer cancel()
	copies, err := b.fetch(patience, k, url)
	if errors.Is(err, errNoObject) {
		copies, err = b.fetch(patience, k, url) // an upload replaced the body after its record was read
	}
	if err != nil && ctx.Err() == nil {
		b.fault("cannot read a page from S3", err)
		if errors.Is(err, context.DeadlineExceeded) {
			b.restUntil.Store(time.Now().Add(bucketRest).UnixNano())
		}
	}
	return copies
}

func (b *bucket) fetch(ctx context.Context, k page.Key, url string) ([]Copy, error) {
	// What waits to be sent is read first: what is sent meanwhile shows in the bucket.
	unsent := b.outbox.list()
	if b.withdrawn.number(k) != 0 {
		return nil, nil
	}
	rec, err := b.record(ctx, k)
	now := time.Now()
	rec, _ = rec.without(func(it *item) bool {
		return it.URL != url || now.Sub(time.Unix(0, it.born)) > bucketLife || b.store.ledger.dead(it, now) ||
			slices.ContainsFunc(unsent, func(p *outgoing) bool { return p.mark.covers(&it.Entry, it.stamp) })
	})
	if err != nil || len(rec.items) == 0 {
		return nil, err
	}
	purged, err := b.purgedInBucket(ctx, k, rec.items)
	if err != nil {
		return nil, err
	}

	var copies []Copy
	var missing error
	for i := range rec.items {
		it := &rec.items[i]
		if purged[i].Load() {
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

// purgedInBucket reports for each item of k whether a purge in the bucket covers it.
func (b *bucket) purgedInBucket(ctx context.Context, k page.Key, items []item) ([]atomic.Bool, error) {
	oldest := ^uint64(0)
	for i := range items {
		oldest = min(oldest, items[i].stamp)
	}
	names, err := b.noticesSince(ctx, k.Host, oldest)
	if err != nil {
		return nil, err
	}
	purged, own := make([]atomic.Bool, len(items)), purgedName(k)
	return purged, inParallel(append([]string{own}, names...), func(name string) (err error) {
		var n notice
		if name == own {
			n, err = b.readNotice(ctx, name)
		} else { // these never change, and the cache reads each once however many ask
			n, err = b.notices.Get(ctx, name, otter.LoaderFunc[string, notice](b.readNotice))
		}
		for i := range items {
			if slices.ContainsFunc(n.marks, func(m *mark) bool { return m.covers(&items[i].Entry, items[i].stamp) }) {
				purged[i].Store(true)
			}
		}
		return err
	})
}

// readNotice returns an empty notice if there is no such object.
func (b *bucket) readNotice(ctx context.Context, name string) (n notice, err error) {
	value, err := b.objects.get(ctx, name, maxRecordBytes)
	if err == nil {
		n, err = decodeNotice(value)
	}
	if err != nil && !errors.Is(err, errNoObject) {
		return n, fmt.Errorf("the purge %s: %w", name, err)
	}
	return n, nil
}

func newNoticeCache() *otter.Cache[string, notice] {
	return otter.Must(&otter.Options[string, notice]{
		MaximumWeight: noticeCacheBytes,
		Weigher: func(_ string, n notice) uint32 {
			bytes := 200
			for _, m := range n.marks {
				bytes += 200 + 8*(len(m.urls)+len(m.tags)) + 16*len(m.prefixes)
			}
			return uint32(bytes)
		},
	})
}

// noticeListing is the last listing of one host's folder of purges.
type noticeListing struct {
	begun atomic.Uint64 // how many listings have begun

	turn   chan struct{} // holds a token while someone uses the fields below
	number uint64        // which listing this is
	after  string
	names  []string
}

type noticeListings struct {
	sync.Mutex
	byHost map[int]*noticeListing
}

func (l *noticeListings) of(host int) *noticeListing {
	l.Lock()
	defer l.Unlock()
	if l.byHost[host] == nil {
		l.byHost[host] = &noticeListing{turn: make(chan struct{}, 1)}
	}
	return l.byHost[host]
}

// noticesSince names the notices that may cover a page with this stamp. The
// caller must not change the result.
//
// Only a listing that begins after the call is sure to show every purge that
// was acknowledged before it. Nor will it do to list on from the last name seen:
// a purge that was sent late, or by a slow clock, sorts before that. So each
// fallback needs a new listing, but those that wait together share one.
func (b *bucket) noticesSince(ctx context.Context, host int, stamp uint64) ([]string, error) {
	l, after := b.listings.of(host), purgeName(host, stamp)
	tooEarly := l.begun.Load()
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if l.number <= tooEarly || l.after > after {
		number := l.begun.Add(1)
		names, err := b.objects.listAll(ctx, purgesFolder(host), after)
		if err != nil {
			return nil, err
		}
		l.number, l.after, l.names = number, after, names
	}
	from, _ := slices.BinarySearch(l.names, after)
	return l.names[from:], nil
}
