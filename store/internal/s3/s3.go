// Package s3 keeps copies of pages in a bucket, for when a fill fails and the node
// has none. Pages arrive by upload.go and are read by fallback.go. They leave by a
// purge, in outbox.go, or because the origin withdrew them, in withdrawn.go.
//
// It reads the purge history, and keeps what it has yet to send in the node's
// database. It imports purge, kv and record, and index for the form of a key.
package s3

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/kv"
	"github.com/pagekiln/pagekiln/store/internal/purge"
)

// Options are a Bucket's parts.
type Options struct {
	Config   config.S3
	DB       *kv.DB
	History  *purge.History
	Warnings *work.Warnings
}

// Bucket is safe for concurrent use. A nil Bucket takes everything and has nothing.
type Bucket struct {
	*parts
	uploader  *uploader
	outbox    *outbox
	withdrawn *withdrawn
	reader    *reader
}

// parts is what the bucket's four workers share.
type parts struct {
	objects  *objects
	db       *kv.DB
	history  *purge.History
	notices  *otter.Cache[string, purge.Notice] // by object name
	warnings *work.Warnings
	failed   atomic.Uint64
}

// fault counts and logs what failed in spite of its retries.
func (p *parts) fault(message string, cause error) {
	p.failed.Add(1)
	p.warnings.Warn(message, cause)
}

// Open asks S3 nothing, and fails only for settings that make no sense.
func Open(o Options) (*Bucket, error) {
	objects, err := openObjects(o.Config)
	if err != nil {
		return nil, err
	}
	p := &parts{objects: objects, db: o.DB, history: o.History, notices: newNoticeCache(), warnings: o.Warnings}
	b := &Bucket{parts: p, outbox: loadOutbox(p), withdrawn: loadWithdrawn(p)}
	b.uploader = newUploader(p, b.withdrawn)
	b.reader = &reader{parts: p, outbox: b.outbox, withdrawn: b.withdrawn, listings: noticeListings{byHost: map[int]*noticeListing{}}}
	return b, nil
}

// Run sends what is queued until ctx ends, and for up to a second after that.
func (b *Bucket) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() { b.outbox.run(ctx) })
	workers.Go(func() { b.withdrawn.run(ctx) })
	for _, queue := range b.uploader.queues {
		workers.Go(func() { b.uploader.run(ctx, queue) })
	}
	workers.Wait()
	b.objects.transport.CloseIdleConnections()
	b.notices.StopAllGoroutines()
}

// withGrace returns a context that ends a second after ctx, for a worker's last writes.
func withGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	grace, cancel := context.WithCancel(context.Background())
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })
	return grace, cancel
}

// Upload queues a page. If the queue is full, it is dropped and counted.
func (b *Bucket) Upload(p Page) {
	if b != nil {
		b.uploader.add(p)
	}
}

// Fallback returns the variants of a URL that S3 holds, newest first, less
// those that were purged or are past Keep. If it cannot tell, it returns none.
func (b *Bucket) Fallback(ctx context.Context, k page.Key, url string) []Copy {
	if b == nil {
		return nil
	}
	return b.reader.read(ctx, k, url)
}

// Purge queues a mark, which is sent until S3 takes it. The result is nil if the bucket need not hear of it.
func (b *Bucket) Purge(m *purge.Mark) *Outgoing {
	if b == nil || m.Soft || m.OptIn {
		return nil
	}
	return b.outbox.queue(m)
}

// Withdraw queues the deletion of a key's objects, if it has any. Unlike a purge, it leaves nothing behind.
func (b *Bucket) Withdraw(k page.Key) {
	if b != nil {
		b.withdrawn.add(k)
	}
}

// Stats describes a Bucket.
type Stats struct {
	Queued                    int // pages
	Unsent                    int // purges and withdrawals
	Uploaded, Dropped, Errors uint64
}

// Stats is cheap enough for every scrape.
func (b *Bucket) Stats() (s Stats) {
	if b == nil {
		return s
	}
	s.Unsent, s.Errors = b.outbox.count()+b.withdrawn.count(), b.failed.Load()
	s.Uploaded, s.Dropped = b.uploader.uploaded.Load(), b.uploader.dropped.Load()
	for _, queue := range b.uploader.queues {
		s.Queued += len(queue)
	}
	return s
}
