// Package changes remembers what each rendered page last said, and since when. That gives
// snapshots validators which outlast a purge, and tells which URLs to submit to IndexNow.
//
// Note compares a render with the page's record (record.go), which is kept in changes.db (file.go) and,
// if there is a Redis, there too (shared.go). Of the nodes that see a change, the one that writes it to
// the record queues the URL (queue.go) and submits it (submit.go).
//
// It imports config, audit, redisconn, history/sqlfile and leaf packages.
package changes

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
)

// Options are a Tracker's parts.
type Options struct {
	Config    func() *config.Config // the one in force
	Redis     *redisconn.Conn       // nil: this node's file alone
	Log       *slog.Logger
	UserAgent string
}

// ReadSitemaps calls each with every page in a host's sitemaps, and reports whether it met no fault.
type ReadSitemaps func(ctx context.Context, host *config.Host, each func(url string)) (complete bool)

// Tracker is safe for concurrent use.
type Tracker struct {
	options   Options
	file      *file
	submitter *submitter
	warnings  *work.Warnings
	// pageLocks make reading and writing a record one step on this node.
	pageLocks [256]sync.Mutex
}

// New never fails: with neither its file nor Redis, a Tracker dates each page from its latest render.
func New(o Options) *Tracker {
	t := &Tracker{options: o, warnings: work.NewWarnings(o.Log)}
	t.file = newFile(o.Config().Storage.StatePath, o.Log)
	t.submitter = newSubmitter(t)
	return t
}

// StartSubmitting starts IndexNow for the hosts that have a key, or get one. stop must be called before Close.
func (t *Tracker) StartSubmitting(read ReadSitemaps) (stop func()) {
	t.submitter.readSitemaps = read
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { t.submitter.run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// Close closes the file.
func (t *Tracker) Close() { t.file.close() }

// Render is a render of a public page that came out whole.
type Render struct {
	page.Rendered
	// Variant holds the values of the request's fields that the render passed on.
	Variant string
	// Published is set if the URL is known to be no secret. Until it has been, the page is submitted nowhere.
	Published bool
	// WasStored is set if a snapshot of the page is stored already, which shows that the page is not new.
	WasStored bool
	// KeepFor is how long the page may go without another render while it is in use.
	KeepFor time.Duration
}

// Versions are those of a snapshot's two forms. That of a form which it lacks is zero.
type Versions struct{ HTML, Markdown page.Version }

// Note records a render, and returns its versions if its status is 200. It waits for
// Redis no longer than ctx allows, and not for IndexNow.
func (t *Tracker) Note(ctx context.Context, r Render) Versions {
	seen, ok := sight(r)
	if !ok {
		return Versions{}
	}
	id := pageID{r.Host, xxhash.Sum64String(r.URL)}
	lock := &t.pageLocks[id.url%uint64(len(t.pageLocks))]
	lock.Lock()
	defer lock.Unlock()

	own := t.file.record(id)
	next, what := t.update(ctx, id, own, seen)
	if !next.equal(own) {
		n := t.noticeOf(r, id, what)
		if t.file.write(id, next, n) != nil && n != nil {
			t.submitter.dropped.Add(1)
		}
	}
	return next.versions(seen)
}

// update applies what was seen to the newer of the node's own record and that in Redis.
// If Redis fails, the node goes by its own.
func (t *Tracker) update(ctx context.Context, id pageID, own record, seen sighting) (next record, what change) {
	next, what = own.with(seen)
	if t.options.Redis == nil {
		return next, what
	}
	err := updateShared(ctx, t.options.Redis, id, func(shared record) record {
		next, what = newer(shared, own).with(seen)
		return next
	})
	if err != nil && t.options.Redis.Up() { // that Redis is down is logged once, elsewhere
		t.warnings.Warn("a page's version could not be shared, so nodes may differ in its Last-Modified", err)
	}
	return next, what
}

// IsPublished reports whether any render of a normalised URL was Published.
func (t *Tracker) IsPublished(ctx context.Context, host int, url string) bool {
	id := pageID{host, xxhash.Sum64String(url)}
	return t.file.record(id).published || t.latest(ctx, id).published
}

// latest returns the newest record of a page that this node can get.
func (t *Tracker) latest(ctx context.Context, id pageID) record {
	own := t.file.record(id)
	if t.options.Redis == nil {
		return own
	}
	return newer(readShared(ctx, t.options.Redis, id), own)
}
