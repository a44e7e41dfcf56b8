// Package fill answers the requests that the hot tier cannot: the miss ladder,
// with one fill per key however many wait. It imports render, origin, policy
// and store, and nothing above them.
package fill

import (
	"context"
	"log/slog"
	"sync"

	"github.com/maypok86/otter/v2"
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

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
	Store     *store.Store
	Origins   *origin.Client // closed by Stop
	Renderer  Renderer       // nil: every render fails
	Peers     Peers          // nil: a single node
	Telemetry *telemetry.Recorder
}

const (
	// remembered bounds each table of notes on URLs.
	remembered = 50_000
	// behindLimit bounds the fills that run with no one waiting.
	behindLimit = 64
)

// Filler runs the ladder.
type Filler struct {
	Options
	log *slog.Logger

	flights    *xsync.Map[flightKey, *flight]
	notes      *otter.Cache[page.Key, note]
	candidates *otter.Cache[flightKey, []candidate]
	sites      *xsync.Map[int, *site] // by host id
	buffers    budget
	groups     *groups
	trials     chan trial

	ctx    context.Context
	cancel context.CancelFunc
	behind chan struct{}
	mu     sync.RWMutex // held to start a goroutine, so that none starts after Close
	tasks  sync.WaitGroup
}

// New returns a Filler that is watching the hosts' deploy versions.
func New(o Options) *Filler {
	f := &Filler{
		Options:    o,
		log:        o.Telemetry.Logger(),
		flights:    xsync.NewMap[flightKey, *flight](),
		notes:      otter.Must(&otter.Options[page.Key, note]{MaximumSize: remembered}),
		candidates: otter.Must(&otter.Options[flightKey, []candidate]{MaximumSize: remembered}),
		sites:      xsync.NewMap[int, *site](),
		groups:     newGroups(),
		trials:     make(chan trial, trialsWaiting),
		behind:     make(chan struct{}, behindLimit),
	}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	f.tasks.Go(f.watchDeploys)
	for range trialsAtOnce {
		f.tasks.Go(f.runTrials)
	}
	return f
}

// Stop ends renders and fetches, and starts nothing new.
func (f *Filler) Stop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cancel()
	f.Origins.Close()
}

// Wait returns once, after Stop, all background work has ended.
func (f *Filler) Wait() { f.tasks.Wait() }

// goBehind runs work in the background, unless too much runs there already.
func (f *Filler) goBehind(work func()) bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.ctx.Err() != nil {
		return false
	}
	select {
	case f.behind <- struct{}{}:
	default:
		return false
	}
	f.tasks.Go(func() {
		defer func() { <-f.behind }()
		defer f.contain()
		work()
	})
	return true
}

// contain, when deferred, keeps a panic from ending more than its goroutine.
func (f *Filler) contain() {
	if cause := recover(); cause != nil {
		_ = f.Telemetry.Panics().Report("background work", "", cause)
	}
}
