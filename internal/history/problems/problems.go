// Package problems keeps the facts and the problems of rendered pages in an SQLite file.
//
// Add queues a render, and audit.Check makes an entry of it (intake.go). One goroutine (writer.go) stores
// the entry (record.go), judges it against the other pages (judge.go), and brings the list of open problems
// up to date (listing.go). Nodes copy each other's entries (peers.go). schema.sql has the tables.
//
// It imports sqlfile, audit, config and leaf packages.
package problems

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/work"
)

// Options configures a Book.
type Options struct {
	// Config returns the configuration in force, and the same pointer until that changes.
	Config func() *config.Config
	Path   string // of the SQLite file. With "" the Book is off: it takes nothing, and is empty
	Log    *slog.Logger
	Peers  Peers  // nil on a single node
	Claims Claims // nil on a node without Redis
	// ReadSitemaps calls each, one call at a time, with the URL of every page in the host's sitemaps.
	// It is used for hosts that have `sitemaps`, and may be nil.
	ReadSitemaps func(ctx context.Context, host *config.Host, each func(url string)) (complete bool)

	transport http.RoundTripper // to the webhook; only tests set it
}

// Book is one node's record of pages and their problems. It is safe for concurrent use.
type Book struct {
	options  Options
	keeper   *sqlfile.Keeper // nil if the Book is off
	warnings *work.Warnings

	intake intake
	jobs   chan func()
	busy   work.Signal // the writer may have work of its own
	// followed is the configuration that the open problems were last brought in line with.
	followed atomic.Pointer[config.Config]
	readers  chan struct{} // holds a token for each read that is running

	checked, dropped atomic.Uint64
	readings         atomic.Int64 // of sitemaps
	webhookFault     atomic.Pointer[string]

	stop          context.CancelFunc
	workers       sync.WaitGroup // all but the writer, which must outlast them
	stopWriter    context.CancelFunc
	writerStopped chan struct{}
}

var (
	errOff    = errors.New("problems are not kept: set problems.enabled to true and restart")
	errClosed = errors.New("the node is stopping")
)

// Open never fails: a file that cannot be used shows in Stats. The file is made at the first render.
func Open(o Options) *Book {
	b := &Book{options: o}
	if o.Path == "" {
		return b
	}
	b.keeper, b.warnings = sqlfile.NewKeeper(o.Path, format, o.Log), work.NewWarnings(o.Log)
	b.intake.queue, b.readers = make(chan queued, maxQueued), make(chan struct{}, maxReaders)
	b.jobs, b.busy, b.writerStopped = make(chan func()), work.NewSignal(), make(chan struct{})

	var writing, running context.Context
	writing, b.stopWriter = context.WithCancel(context.Background())
	running, b.stop = context.WithCancel(context.Background())
	go b.runWriter(writing)
	b.workers.Go(func() { b.checkQueued(running) })
	b.workers.Go(func() { b.announceNews(running) })
	if o.ReadSitemaps != nil {
		b.workers.Go(func() { b.followSitemaps(running) })
	}
	if o.Peers != nil {
		b.workers.Go(func() { b.followPeers(running) })
	}
	return b
}

// Close records what is queued, and closes the file. Pages that are still to be judged wait in the file.
func (b *Book) Close() {
	if b.keeper == nil {
		return
	}
	b.stop()
	b.workers.Wait()
	b.stopWriter()
	<-b.writerStopped
}

// Stats describes this node's Book.
type Stats struct {
	Enabled bool   `json:"enabled"`
	Bytes   int64  `json:"bytes"`
	Checked uint64 `json:"checked"` // renders since the start, as is Dropped
	Dropped uint64 `json:"dropped"`
	// Warning says why renders are not being kept, or that a damaged file was set aside.
	Warning string `json:"warning,omitempty"`
	// WebhookWarning says why the last POST to the webhook failed.
	WebhookWarning string `json:"webhook_warning,omitempty"`
}

// Stats does not read the file.
func (b *Book) Stats() Stats {
	if b.keeper == nil {
		return Stats{}
	}
	s := Stats{Enabled: true, Bytes: sqlfile.DiskBytes(b.keeper.Path), Checked: b.checked.Load(), Dropped: b.dropped.Load(), Warning: b.keeper.Warning()}
	fault := b.webhookFault.Load()
	if fault != nil {
		s.WebhookWarning = *fault
	}
	return s
}
