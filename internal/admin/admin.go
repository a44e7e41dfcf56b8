// Package admin serves the admin API, the dashboard and the metrics, and holds
// the API's client. It may import recache, history, audit, telemetry, store, certs and cdp.
package admin

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler/verify"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

// KeyHeader carries the admin key.
const KeyHeader = "X-Internal-Auth"

// Options are an API's parts.
type Options struct {
	Config    func() *config.Config // the one in force
	Key       string
	Version   string
	Store     *store.Store
	Scheduler *recache.Scheduler
	Telemetry *telemetry.Recorder
	History   *history.History
	Problems  *problems.Book

	Ready   func() error // why the node should get no traffic, if so
	Pool    func() cdp.Stats
	Members func() []Member
	Patient func() []fill.PatientGroup
	Endless func() []render.Endless
	Health  func(origin.Endpoint) []origin.Health
	Sources func() []verify.Source
	// Certificates is nil on a node without the HTTPS listener.
	Certificates *certs.Set
	// RedisWarnings is nil on a node without Redis.
	RedisWarnings func() []string
	// Origin gets one of a host's own URLs from its origin.
	Origin func(ctx context.Context, host *config.Host, url string) (int, page.Header, io.ReadCloser, error)
	// Render and Pull are nil on a node that has no Chrome to use, or no peers.
	Render func(ctx context.Context, cfg *config.Config, job page.Job) (*page.Snapshot, error)
	Pull   func(ctx context.Context, v *store.Variant, s config.CacheSharding) ([]byte, error)
}

// API is the handler of the admin listener. Its methods are the operations that routes lists.
type API struct {
	Options
	log     *slog.Logger
	mux     *http.ServeMux
	metrics http.Handler
	// metricsPath is fixed at the start; "" where metrics are off.
	metricsPath string
	started     time.Time
	sampler     sampler

	stop  context.CancelFunc
	tasks sync.WaitGroup
}

// route is one operation of the API. openapi.yaml describes the same ones.
type route struct {
	method, path string
	handler      http.HandlerFunc
	open         bool // it needs no key, or checks one itself
}

func (a *API) routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	return []route{
		{method: post, path: "/internal/cache/invalidate", handler: jsonHandler(a, a.invalidate)},
		{method: post, path: "/internal/cache/invalidate-all", handler: jsonHandler(a, a.invalidateAll)},
		{method: post, path: "/internal/cache/recache", handler: jsonHandler(a, a.recache)},
		{method: post, path: "/internal/cache/sitemap", handler: jsonHandler(a, a.sitemap)},
		{method: post, path: "/internal/cache/preview", handler: jsonHandler(a, a.preview)},
		{method: get, path: "/internal/cache/urls", handler: queryHandler(a, a.urls)},
		{method: get, path: "/internal/cache/summary", handler: queryHandler(a, a.summary)},
		{method: get, path: "/internal/cache/queue", handler: queryHandler(a, a.queue)},
		{method: get, path: "/internal/cache/inspect", handler: queryHandler(a, a.inspect)},
		{method: get, path: "/internal/cache/origin", handler: queryHandler(a, a.origin)},
		{method: get, path: "/internal/activity", handler: queryHandler(a, a.activity)},
		{method: get, path: "/internal/visits", handler: queryHandler(a, a.visits)},
		{method: get, path: "/internal/visits/summary", handler: queryHandler(a, a.visitSummary)},
		{method: get, path: "/internal/visits/pages", handler: queryHandler(a, a.visitedPages)},
		{method: get, path: "/internal/visits/coverage", handler: queryHandler(a, a.coverage)},
		{method: get, path: "/internal/visits/impostors", handler: queryHandler(a, a.impostors)},
		{method: get, path: "/internal/visits/last", handler: queryHandler(a, a.lastVisits)},
		{method: get, path: "/internal/problems", handler: queryHandler(a, a.listProblems)},
		{method: get, path: "/internal/problems/groups", handler: queryHandler(a, a.problemGroups)},
		{method: post, path: "/internal/scheduler/pause", handler: queryHandler(a, a.setPaused(true))},
		{method: post, path: "/internal/scheduler/resume", handler: queryHandler(a, a.setPaused(false))},
		{method: get, path: "/status", handler: queryHandler(a, a.status)},
		{method: post, path: "/recache", handler: a.prerenderRecache, open: true},
		{method: get, path: "/health", handler: a.health, open: true},
		{method: get, path: "/ready", handler: a.ready, open: true},
	}
}

// New returns an API that is sampling the node for the dashboard's charts.
func New(o Options) *API {
	a := &API{Options: o, log: o.Telemetry.Logger(), mux: http.NewServeMux(), started: time.Now()}
	for _, r := range a.routes() {
		handler := onlyMethod(r.method, r.handler)
		if !r.open {
			handler = requireKey(o.Key, handler)
		}
		a.mux.Handle(r.path, handler)
	}
	for path, handler := range map[string]http.HandlerFunc{
		"": pprof.Index, "profile": pprof.Profile, "trace": pprof.Trace, "symbol": pprof.Symbol,
	} {
		a.mux.Handle("/debug/pprof/"+path, requireKey(o.Key, handler))
	}
	serveDashboard(a.mux)
	a.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusNotFound, "no such route; /openapi.yaml lists them")
	})

	o.Telemetry.Registerer().MustRegister(stateCollector{&a.Options})
	a.metrics = promhttp.HandlerFor(o.Telemetry.Registry(), promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: 8})
	if m := o.Config().Metrics; m.Enabled {
		a.metricsPath = m.Path
	}
	var ctx context.Context
	ctx, a.stop = context.WithCancel(context.Background())
	a.tasks.Go(func() { a.sampler.run(ctx, &a.Options) })
	return a
}

// Close stops the sampling.
func (a *API) Close() {
	a.stop()
	a.tasks.Wait()
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	defer a.answerPanic(w, r)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if a.metricsPath != "" && r.URL.Path == a.metricsPath {
		a.metrics.ServeHTTP(w, r)
		return
	}
	a.mux.ServeHTTP(w, r)
}

// answerPanic is deferred for each request, and answers one that has panicked.
func (a *API) answerPanic(w http.ResponseWriter, r *http.Request) {
	if cause := recover(); cause != nil {
		_ = a.Telemetry.Panics().Report("an admin request", r.URL.Path, cause)
		refuse(w, http.StatusInternalServerError, "the request failed on a fault of the gateway; its log has the cause")
	}
}

// Metrics is the handler of a listener that serves metrics alone.
func (a *API) Metrics() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != a.metricsPath {
			http.NotFound(w, r)
			return
		}
		a.metrics.ServeHTTP(w, r)
	})
}

func onlyMethod(method string, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.Replace(r.Method, http.MethodHead, http.MethodGet, 1) != method {
			w.Header().Set("Allow", method)
			refuse(w, http.StatusMethodNotAllowed, "this route takes "+method)
			return
		}
		next(w, r)
	}
}

type probe struct {
	Status string `json:"status"`
}

func (a *API) health(w http.ResponseWriter, _ *http.Request) { answer(a, w, probe{"ok"}, nil) }

func (a *API) ready(w http.ResponseWriter, _ *http.Request) {
	if err := a.Ready(); err != nil {
		refuse(w, http.StatusServiceUnavailable, err.Error())
		return
	}
	answer(a, w, probe{"ready"}, nil)
}
