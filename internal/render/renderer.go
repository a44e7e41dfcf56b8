// Package render turns a URL into a snapshot, using a tab from cdp. It fetches
// the document itself, so that what needs no browser costs no tab. It may import
// cdp, config, origin, page and policy.
package render

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render/egress"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// The errors that callers tell apart.
var (
	ErrBusy     = cdp.ErrBusy
	ErrTooLarge = egress.ErrTooLarge
)

// The values of page.Report.Ended, beside the names of the lifecycle events.
const (
	EndedSettled     = "settled"
	EndedPatient     = "patient"
	EndedReady       = "ready"
	EndedTimeout     = "timeout"
	EndedRedirect    = "redirect"
	EndedNotHTML     = "not-html"
	EndedOriginError = "origin-error"
)

// The values of page.Report.Degraded.
const (
	DegradedTimeout = "timeout"
	DegradedScript  = "script-failed"
	DegradedData    = "data-failed"
	DegradedBlank   = "blank"
)

const tabsPerBrowser = 8

var flags = []string{
	"--block-new-web-contents", "--deny-permission-prompts",
	// All frames of a page stay in its one process, where one session sees them.
	// Sites stay apart all the same: no two hosts share a tab.
	"--disable-site-isolation-trials",
	// Maps and charts throw without WebGL, and menus and carousels ask whether there is a mouse.
	"--enable-unsafe-swiftshader",
	"--blink-settings=primaryHoverType=2,availableHoverTypes=2,primaryPointerType=4,availablePointerTypes=4",
	// A tab reuses bytecode for its next page, but not optimised code. So keep all
	// bytecode, and optimise only functions that run very often.
	"--js-flags=--no-flush-bytecode --no-maglev --invocation-count-for-turbofan=60000",
}

var featuresOff = []string{
	"IsolateSandboxedIframes",
	// Storage is wiped by origin, which must reach that of embedded frames too.
	"ThirdPartyStoragePartitioning",
	// A script must run as soon as it has loaded, or the page would look idle in between.
	"ScriptStreaming", "ConsumeCodeCacheOffThread", "BackgroundResourceFetch",
	// The proxy decides what a page may reach, and under which scheme.
	"LocalNetworkAccessChecks", "HttpsUpgrades", "HttpsFirstBalancedModeAutoEnable",
}

// Options configures a Renderer.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	Token  string // the value of X-Edge-Render
	// Origins is the node's client. If it is nil, the Renderer has one of its own.
	Origins *origin.Client
	// Generation changes when a host is purged; tabs that hold its old assets are then dropped.
	Generation func(host int) uint64
	// Panics is told of each panic, which fails one render.
	Panics telemetry.Panics
	// SkipFiles leaves the body out of an answer that is not HTML, and does not download it.
	SkipFiles bool
}

// Stats describes the pool of browsers.
type Stats = cdp.Stats

// Renderer renders pages. It is safe for concurrent use.
type Renderer struct {
	generation func(host int) uint64
	panics     telemetry.Panics
	log        *slog.Logger
	client     *egress.Client
	ownOrigins *origin.Client // nil if Options gave one
	pool       *cdp.Pool[tabKey, *tab]
	endless    *endlessTable
	capacity   int // renders that the pool holds, at work and waiting
	tabs       int
	skipFiles  bool
	fetching   fetchCounts

	mu     sync.Mutex
	closed bool
	active sync.WaitGroup // renders, and the wipes that follow them
}

// New starts the browsers. If there are none to start, the error is cdp.ErrNoChrome.
func New(o Options) (_ *Renderer, err error) {
	chrome := o.Config.Chrome
	path, err := cdp.Find(chrome.Path)
	if err != nil {
		return nil, err
	}
	r := &Renderer{generation: o.Generation, log: o.Log, skipFiles: o.SkipFiles, endless: newEndlessTable()}
	if r.generation == nil {
		r.generation = func(int) uint64 { return 0 }
	}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	r.panics = o.Panics
	if o.Origins == nil {
		r.ownOrigins = origin.New(o.Config.Server.OriginPoolSize)
		o.Origins = r.ownOrigins
		defer func() {
			if err != nil {
				r.ownOrigins.Close()
			}
		}()
	}
	if r.client, err = egress.NewClient(o.Token, o.Origins); err != nil {
		return nil, err
	}
	browsers, tabs := poolSize(chrome.PoolSize, chrome.TabsPerBrowser, cdp.AutoTabs())
	r.capacity, r.tabs = tabs+chrome.QueueSize, tabs
	r.pool, err = cdp.NewPool[tabKey, *tab](cdp.PoolOptions{
		Launch:             cdp.Launch{Path: path, Flags: append(r.client.ChromeFlags(), flags...), FeaturesOff: featuresOff},
		Browsers:           browsers,
		Tabs:               tabs,
		BackgroundTabs:     int(float64(tabs) * (1 - o.Config.Recache.RSCapacityReserved)),
		Queue:              chrome.QueueSize,
		RecycleAfterCount:  chrome.Restart.AfterCount,
		RecycleAfterTime:   chrome.Restart.AfterTime,
		RecycleAfterMemory: chrome.Restart.AfterMemory,
		Log:                r.log,
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// poolSize fills in whichever of the two settings is auto, that is zero.
func poolSize(browsers, perBrowser, autoTabs int) (_, tabs int) {
	switch {
	case browsers > 0 && perBrowser > 0:
		return browsers, browsers * perBrowser
	case browsers > 0:
		return browsers, max(browsers, min(autoTabs, browsers*tabsPerBrowser))
	case perBrowser > 0:
		browsers = max(1, autoTabs/perBrowser)
		return browsers, browsers * perBrowser
	}
	return (autoTabs + tabsPerBrowser - 1) / tabsPerBrowser, autoTabs
}

// Render makes a snapshot. A redirect, an origin's error and what is not HTML
// come back as snapshots too, and so does a degraded page, marked in its report.
func (r *Renderer) Render(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error) {
	c, err := r.Capture(ctx, cfg, job, false)
	if err != nil {
		return nil, err
	}
	return c.Snapshot, nil
}

// Capture is a snapshot with what helps to explain it.
type Capture struct {
	*page.Snapshot
	PNG       []byte           // nil unless asked for and a tab showed the page
	Document  *egress.Document // the site's own answer, before any script ran
	exchanges []egress.Exchange
}

// Capture renders like Render, and keeps the page's traffic and, if asked, its picture.
func (r *Renderer) Capture(ctx context.Context, cfg *config.Config, job page.Job, picture bool) (_ *Capture, err error) {
	if !r.addActive() {
		return nil, cdp.ErrClosed
	}
	defer r.active.Done()
	defer recoverPanic(r.panics, func(failure error) { err = failure })
	started := time.Now()
	t, err := newTask(r.client, cfg, job)
	if err != nil {
		return nil, err
	}
	t.picture, t.site.SkipFiles = picture, r.skipFiles
	if err := r.fetch(ctx, t); err != nil {
		return nil, err
	}
	c := t.withoutBrowser()
	if c == nil {
		c, err = r.inTab(ctx, t)
		if errors.Is(err, cdp.ErrGone) && ctx.Err() == nil {
			r.log.Warn("rendering again after a crash", "url", job.URL, "error", err)
			c, err = r.inTab(ctx, t)
		}
		if err != nil {
			return nil, fmt.Errorf("rendering %s: %w", job.URL, err)
		}
	}
	c.Report.Took, c.Document = time.Since(started), t.document
	return c, nil
}

// fetch gets the document, unless there would be no room to render it. The pool
// counts a render only once it has its document, so those still fetching are counted here.
func (r *Renderer) fetch(ctx context.Context, t *task) error {
	claim := t.claim()
	defer r.fetching.add(claim, -1)
	// One crawler's flood must not shut out the next, so each may always fill the tabs.
	if ofHost, ofCrawler := r.fetching.add(claim, 1); ofHost > r.capacity && ofCrawler > r.tabs || !r.pool.Admits(claim) {
		return ErrBusy
	}
	return t.fetch(ctx)
}

func (r *Renderer) inTab(ctx context.Context, t *task) (*Capture, error) {
	key := t.tabKey(r.generation(t.job.Host))
	lease, err := r.pool.Acquire(ctx, t.claim(), key, func(b *cdp.Browser) (*tab, error) {
		return openTab(ctx, b, r.client, key.patient)
	})
	if err != nil {
		return nil, err
	}
	// The tab is wiped in the background, so that the caller need not wait for that.
	var finished *visit // nil after an error or a panic
	defer r.active.Go(func() {
		lease.Release(finished != nil && r.wipe(lease.Tab, finished))
	})
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	v := lease.Tab.begin(t, r.endless, r.panics, fail)
	defer v.end()
	c, err := v.render(ctx)
	if err == nil {
		finished = v
		r.learnFrom(ctx, v, c.Report)
	}
	return c, err
}

// wipe reports whether the tab is fit for another render.
func (r *Renderer) wipe(t *tab, v *visit) (fit bool) {
	defer recoverPanic(r.panics, func(error) {})
	return t.wipe(v.state) == nil
}

// addActive counts one more render, unless the renderer is closed.
func (r *Renderer) addActive() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.active.Add(1)
	}
	return !r.closed
}

// Stats returns the state of the pool.
func (r *Renderer) Stats() Stats { return r.pool.Stats() }

// Endless returns the requests that renders no longer wait for.
func (r *Renderer) Endless() []Endless { return r.endless.list(time.Now()) }

// Close ends the browsers, and with them the renders that still run.
func (r *Renderer) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.pool.Close()
	r.active.Wait()
	r.client.Close()
	if r.ownOrigins != nil {
		r.ownOrigins.Close()
	}
}

// recoverPanic keeps a panic to the render that caused it. It is deferred on each
// goroutine that handles what a page sends.
func recoverPanic(panics telemetry.Panics, fail func(error)) {
	if cause := recover(); cause != nil {
		fail(panics.Report("a render", "", cause))
	}
}
