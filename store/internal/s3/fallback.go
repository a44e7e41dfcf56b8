package s3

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
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

const (
	// fallbackTimeout is how long a visitor waits for S3 in all.
	fallbackTimeout = 10 * time.Second
	// pauseAfterTimeout is how long visitors leave S3 alone after it timed out.
	pauseAfterTimeout = 2 * time.Second
	// noticeCacheBytes bounds the memory for notices that were read from S3.
	noticeCacheBytes = 24 << 20
)

// Copy is an entry from S3, with its plain body.
type Copy struct {
	Entry *page.Entry
	Body  []byte
}

// reader answers fallbacks.
type reader struct {
	*parts
	outbox      *outbox
	withdrawn   *withdrawn
	listings    noticeListings
	pausedUntil atomic.Int64 // in Unix nanoseconds
}

func (r *reader) read(ctx context.Context, k page.Key, url string) []Copy {
	if time.Now().UnixNano() < r.pausedUntil.Load() {
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, fallbackTimeout)
	defer cancel()
	copies, err := r.fetch(limited, k, url)
	if errors.Is(err, errNoObject) {
		copies, err = r.fetch(limited, k, url) // an upload replaced the body after its record was read
	}
	if err != nil && ctx.Err() == nil {
		r.fault("cannot read a page from S3", err)
		if errors.Is(err, context.DeadlineExceeded) {
			r.pausedUntil.Store(time.Now().Add(pauseAfterTimeout).UnixNano())
		}
	}
	return copies
}

func (r *reader) fetch(ctx context.Context, k page.Key, url string) ([]Copy, error) {
	// What waits to be sent is read first: what is sent meanwhile shows in the bucket.
	unsent := r.outbox.list()
	if r.withdrawn.number(k) != 0 {
		return nil, nil
	}
	rec, err := r.objects.readRecord(ctx, k)
	now := time.Now()
	rec, _ = rec.Without(func(it *record.Item) bool {
		return it.URL != url || now.Sub(time.Unix(0, it.FilledAt)) > maxAge || r.history.Dead(it, now) ||
			slices.ContainsFunc(unsent, func(p *Outgoing) bool { return p.mark.Covers(&it.Entry, it.Stamp) })
	})
	if err != nil || len(rec.Items) == 0 {
		return nil, err
	}
	purged, err := r.purgedInBucket(ctx, k, rec.Items)
	if err != nil {
		return nil, err
	}

	var copies []Copy
	var missing error
	for i := range rec.Items {
		it := &rec.Items[i]
		if purged[i].Load() {
			continue
		}
		body, err := r.objects.get(ctx, bodyName(&it.Entry), it.Size+1)
		if errors.Is(err, errNoObject) {
			missing = err
		} else if err != nil {
			return copies, err
		}
		if err == nil && record.Matches(&it.Entry, body) && !r.history.Purged(it) {
			copies = append(copies, Copy{&it.Entry, body})
		}
	}
	return copies, missing
}

// purgedInBucket reports for each item of k whether a purge in the bucket covers it.
func (r *reader) purgedInBucket(ctx context.Context, k page.Key, items []record.Item) ([]atomic.Bool, error) {
	oldest := ^uint64(0)
	for i := range items {
		oldest = min(oldest, items[i].Stamp)
	}
	names, err := r.noticesSince(ctx, k.Host, oldest)
	if err != nil {
		return nil, err
	}
	purged, own := make([]atomic.Bool, len(items)), purgedName(k)
	return purged, work.InParallel(append([]string{own}, names...), func(name string) (err error) {
		var n purge.Notice
		if name == own {
			n, err = r.readNotice(ctx, name)
		} else { // these never change, and the cache reads each once however many ask
			n, err = r.notices.Get(ctx, name, otter.LoaderFunc[string, purge.Notice](r.readNotice))
		}
		for i := range items {
			if slices.ContainsFunc(n.Marks, func(m *purge.Mark) bool { return m.Covers(&items[i].Entry, items[i].Stamp) }) {
				purged[i].Store(true)
			}
		}
		return err
	})
}

// readNotice returns an empty notice if there is no such object.
func (r *reader) readNotice(ctx context.Context, name string) (n purge.Notice, err error) {
	value, err := r.objects.get(ctx, name, maxRecordBytes)
	if err == nil {
		n, err = purge.DecodeNotice(value)
	}
	if err != nil && !errors.Is(err, errNoObject) {
		return n, fmt.Errorf("the purge %s: %w", name, err)
	}
	return n, nil
}

func newNoticeCache() *otter.Cache[string, purge.Notice] {
	return otter.Must(&otter.Options[string, purge.Notice]{
		MaximumWeight: noticeCacheBytes,
		Weigher: func(_ string, n purge.Notice) uint32 {
			bytes := 200
			for _, m := range n.Marks {
				bytes += 200 + 8*(len(m.URLs)+len(m.Tags)) + 16*len(m.Prefixes)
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
func (r *reader) noticesSince(ctx context.Context, host int, stamp uint64) ([]string, error) {
	l, after := r.listings.of(host), purgeName(host, stamp)
	tooEarly := l.begun.Load()
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if l.number <= tooEarly || l.after > after {
		number := l.begun.Add(1)
		names, err := r.objects.listAll(ctx, purgesFolder(host), after)
		if err != nil {
			return nil, err
		}
		l.number, l.after, l.names = number, after, names
	}
	from, _ := slices.BinarySearch(l.names, after)
	return l.names[from:], nil
}
