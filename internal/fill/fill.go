// Package fill answers the requests that the hot tier cannot.
//
// A fill gets a new answer, by a render or from the origin, and stores it if it
// may. A stand-in is an expired copy, on this node, on a peer or in S3, that is
// served when a fill fails. The ladder is the order in which these are tried:
// start reading at Answer, in ladder.go.
//
// It imports render, origin, policy, changes and store, and nothing above them.
package fill

import (
	"context"
	"net/netip"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/pagekiln/pagekiln/internal/changes"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

// Store is what fills need of a *store.Store.
type Store interface {
	Lookup(ctx context.Context, k page.Key, url string) *store.Page
	Recall(ctx context.Context, k page.Key, url string) *store.Page
	Load(ctx context.Context, v *store.Variant, enc page.Encoding, stripe int) (*store.Body, error)
	Fallback(ctx context.Context, k page.Key, url string) []store.Copy

	Begin() store.Ticket
	Overtaken(ctx context.Context, t store.Ticket, e *page.Entry) bool
	Put(ctx context.Context, t store.Ticket, e *page.Entry, body []byte) (*store.Variant, error)

	Remove(ctx context.Context, k page.Key, url string) error
	Purge(ctx context.Context, p store.Purge) (int, error)
	Generation(host int) uint64
}

// Origins sends requests to origins, as an *origin.Client does.
type Origins interface {
	Do(req *origin.Request) (*origin.Response, error)
	// Dialed is for the listener, which uses it to notice that it is its own origin.
	Dialed(from, to netip.AddrPort) bool
	Close()
}

// Renderer makes snapshots, here or on another node.
type Renderer interface {
	Render(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error)
}

// Peers is the rest of a cluster.
type Peers interface {
	// Pull fetches the plain body from a node that holds it.
	Pull(ctx context.Context, v *store.Variant, s config.CacheSharding) ([]byte, error)
	// Push gives a stored entry to the nodes that should hold it.
	Push(ctx context.Context, v *store.Variant, body []byte, s config.CacheSharding)
	// Lock waits until no other node renders the key. It never fails.
	Lock(ctx context.Context, k page.Key) (release func(), waited bool)
}

// Options are a Filler's parts.
type Options struct {
	Config    func() *config.Config // the one in force
	Store     Store
	Origins   Origins  // closed by Stop
	Renderer  Renderer // nil: every render fails
	Peers     Peers    // nil: a single node
	Telemetry *telemetry.Recorder
	// Changes, if set, gives snapshots their validators.
	Changes *changes.Tracker
	// Audit, if set, hears of each render of a public page. It must not wait.
	Audit func(page.Rendered)
}

// Filler runs the ladder, and leaves the work of each rung to one of its parts.
type Filler struct {
	Options

	cache      *cache       // reads and writes stored copies
	shared     *sharedFills // runs one fill for all who want the same page
	snapshots  *snapshotter // fills by rendering
	fetcher    *fetcher     // fills from the origin
	upstream   *upstream    // sends every request to an origin, and has the breakers
	notes      *notes
	opinions   *secondOpinions
	background *background
}

// New returns a Filler that is watching the hosts' deploy versions.
func New(o Options) *Filler {
	log := o.Telemetry.Logger()
	f := &Filler{Options: o, notes: newNotes(), background: newBackground(o.Telemetry.Panics())}
	ctx := f.background.ctx

	deploys := &deployDetector{ctx: ctx, config: o.Config, store: o.Store, log: log, hosts: newPerHost[deployState]()}
	f.upstream = newUpstream(o.Origins, deploys, o.Telemetry)
	f.cache = &cache{ctx: ctx, store: o.Store, peers: o.Peers, changes: o.Changes, log: log}
	f.fetcher = &fetcher{
		cache: f.cache, upstream: f.upstream, notes: f.notes, background: f.background, guard: newStabilityGuard(), room: newSpoolRoom(),
	}
	f.shared = &sharedFills{
		cache: f.cache, notes: f.notes, background: f.background, fill: f.fillOnce, finishArrival: f.fetcher.finish,
		running: xsync.NewMap[fillKey, *sharedFill](),
	}
	f.opinions = &secondOpinions{
		config: o.Config, renderer: o.Renderer, cache: f.cache, shared: f.shared, background: f.background,
		audit: o.Audit, telemetry: o.Telemetry, log: log, groups: newGroups(), queue: make(chan comparison, comparisonsWaiting),
	}
	f.snapshots = &snapshotter{
		renderer: o.Renderer, cache: f.cache, notes: f.notes, opinions: f.opinions, breakers: f.upstream.breakers,
		audit: o.Audit, telemetry: o.Telemetry, log: log,
	}

	poller := &deployPoller{config: o.Config, upstream: f.upstream, deploys: deploys, background: f.background, hosts: newPerHost[pollState]()}
	f.background.start(poller.run)
	for range comparisonsAtOnce {
		f.background.start(f.opinions.run)
	}
	return f
}

// Stop ends renders and fetches, and starts nothing new.
func (f *Filler) Stop() {
	f.background.stop()
	f.Origins.Close()
}

// Wait returns once, after Stop, all background work has ended.
func (f *Filler) Wait() { f.background.wait() }
