// Package telemetry records what the gateway does: its log, the access log,
// Prometheus metrics and the figures of the dashboard. It imports config, crawler and page.
package telemetry

import (
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
)

// Options configures a Recorder.
type Options struct {
	Config  *config.Config
	Console io.Writer // for log.console; nil is standard error
	Stdout  io.Writer // for an access log whose path is "-"; nil is standard output
}

// Event is one answered request. Its byte slices need only last for the call.
type Event struct {
	Door page.Door
	page.Outcome
	Host, Dim, Status int // Host is 0 where the request named none
	Bytes             int64
	Start             time.Time
	Took              time.Duration // Recorder.Request sets it

	// Crawler is the one that the visitor claims to be. It is nil for a person, and the three below are then not set.
	Crawler    *crawler.Crawler
	Verdict    crawler.Verdict
	IsPage     bool // the answer is HTML or Markdown
	CostRender bool // the request set Chrome to work, now or in the background

	Method, URL, UserAgent, RequestID []byte
	Client                            netip.Addr

	Rule   *config.Rule // may be nil
	Cookie string       // the name of one that cost a hit; like the byte slices, it need only last for the call
	Age    int64        // seconds; of a stored answer
}

// Recorder is the front of the log, the access log and the counters. It is safe
// for concurrent use.
type Recorder struct {
	options Options
	log     logOutput
	logger  *slog.Logger
	secrets atomic.Pointer[secrets]
	metrics
	requestCounts
	cookies cookieCosts

	access  atomic.Pointer[accessLog] // nil when it is off
	dropped atomic.Uint64             // lines of the access log

	reloading sync.Mutex // orders Reload and Close
}

// maxStripes bounds the memory that each host's counters take.
const maxStripes = 16

// New opens the logs, and fails if a file cannot be written.
func New(o Options) (*Recorder, error) {
	if o.Console == nil {
		o.Console = os.Stderr
	}
	if o.Stdout == nil {
		o.Stdout = os.Stdout
	}
	r := &Recorder{options: o, cookies: cookieCosts{counts: map[CookieCost]*uint64{}}}
	r.reasons, r.crawlers = newKeyedCounts[page.Reason](), newKeyedCounts[crawlerSeries]()
	r.stripes = make([]stripe, min(2*runtime.GOMAXPROCS(0), maxStripes))
	r.logger = slog.New(switchHandler{output: &r.log})
	r.hosts.Store(&map[int]*hostCounts{})
	r.register(o.Config.Metrics.Namespace, r)
	if err := r.Reload(o.Config); err != nil {
		return nil, err
	}
	return r, nil
}

// Reload applies a new configuration and opens the log files again, as
// logrotate expects. If it fails, nothing has changed.
func (r *Recorder) Reload(c *config.Config) error {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	events := c.EventLogging.File
	if err := errors.Join(
		checkWritable("log.file.path", c.Log.File.Path, c.Log.File.Enabled),
		checkWritable("event_logging.file.path", events.Path, events.Enabled && events.Path != "-"),
	); err != nil {
		return err
	}
	if err := r.reloadAccess(c); err != nil {
		return err
	}
	r.secrets.Store(newSecrets(r.options.Config, c))
	r.log.apply(c, r.options.Console, r.secrets.Load())
	r.reloadHosts(c)
	return nil
}

// Close writes out the access log and closes the files.
func (r *Recorder) Close() error {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	return errors.Join(r.access.Swap(nil).close(), r.log.close())
}

// Logger returns the gateway's log. It follows reloads.
func (r *Recorder) Logger() *slog.Logger { return r.logger }

// Registry holds every metric.
func (r *Recorder) Registry() *prometheus.Registry { return r.registry }

// Registerer adds metrics to Registry under metrics.namespace.
func (r *Recorder) Registerer() prometheus.Registerer { return r.prefixed }

// Request records an answered request. For a hit it does not allocate, and it never waits for
// I/O. Callers that run at once should pass different stripes.
func (r *Recorder) Request(stripe int, e *Event) {
	e.Took = time.Since(e.Start)
	stripe %= len(r.stripes)
	host := r.host(e.Host)
	host.stripes[stripe].count(e)
	r.stripes[stripe].count(e)
	if e.Reason != "" {
		r.reasons.count(e.Reason, stripe)
	}
	if e.Cookie != "" {
		r.cookies.add(e)
	}
	if e.Crawler != nil {
		r.crawlers.count(crawlerSeries{e.Crawler.Name, e.Verdict, e.Source, classOf(e.Status)}, stripe)
		if e.CostRender {
			r.crawlerRenders.WithLabelValues(e.Crawler.Name).Inc()
		}
	}
	if access := r.access.Load(); access != nil {
		access.add(stripe, e, host.config, e.Took)
	}
}

// Lookup records a look for a stored copy on the miss path: the first for its
// request, or one made because the fill failed.
func (r *Recorder) Lookup(fallback bool, tier page.Tier, found bool) {
	r.lookups[oneIf(fallback)][tier%page.Tiers][oneIf(found)].Add(1)
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Rendered records a render.
func (r *Recorder) Rendered(host int, report page.Report, err error) {
	outcome := "ok"
	switch {
	case err != nil:
		outcome = "failed"
	case report.Degraded != "":
		outcome = "degraded"
	}
	r.renders.WithLabelValues(r.host(host).label, outcome).Inc()
	if err == nil {
		r.renderTime.Observe(report.Took.Seconds())
		r.renderCount.Add(1)
		r.renderNanos.Add(uint64(report.Took))
	}
}

// Opinion is the outcome of a second opinion.
type Opinion string

// The outcomes.
const (
	OpinionAgrees       Opinion = "agrees"
	OpinionChanging     Opinion = "changing" // the two differ only in what merely changes
	OpinionDiffers      Opinion = "differs"
	OpinionInconclusive Opinion = "inconclusive" // one of its renders failed
	OpinionSkipped      Opinion = "skipped"      // too many were waiting
)

// SecondOpinion records one.
func (r *Recorder) SecondOpinion(host int, outcome Opinion) {
	r.opinions.WithLabelValues(r.host(host).label, string(outcome)).Inc()
}

// Fetched records a request to an origin.
func (r *Recorder) Fetched(host, status int, took time.Duration, err error) {
	class := "error"
	if err == nil {
		class = classNames[classOf(status)]
	}
	r.fetches.WithLabelValues(r.host(host).label, class).Inc()
	r.fetchTime.Observe(took.Seconds())
}
