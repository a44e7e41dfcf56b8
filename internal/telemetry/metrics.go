package telemetry

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/pagekiln/pagekiln/internal/page"
)

// metrics holds what is counted off the hit path. Every label takes its values
// from the configuration or from a fixed set, never from a request.
type metrics struct {
	registry *prometheus.Registry
	prefixed prometheus.Registerer

	renders, fetches         *prometheus.CounterVec
	opinions, crawlerRenders *prometheus.CounterVec
	renderTime, fetchTime    prometheus.Histogram
	panics                   prometheus.Counter

	renderCount, renderNanos atomic.Uint64
	lookups                  [2][page.Tiers][2]atomic.Uint64 // fallback, tier, found
}

func (m *metrics) register(namespace string, r *Recorder) {
	m.registry = prometheus.NewRegistry()
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.prefixed = prometheus.WrapRegistererWithPrefix(namespace+"_", m.registry)
	m.prefixed.MustRegister(requestCollector{r})

	with := promauto.With(m.prefixed)
	m.renders = with.NewCounterVec(prometheus.CounterOpts{
		Name: "renders_total", Help: "Renders, by outcome: ok, degraded or failed.",
	}, []string{"host", "outcome"})
	m.renderTime = with.NewHistogram(prometheus.HistogramOpts{
		Name: "render_duration_seconds", Help: "Time of each render that gave a page.",
		Buckets: []float64{.05, .1, .2, .35, .5, 1, 2, 5, 10, 20, 60},
	})
	m.opinions = with.NewCounterVec(prometheus.CounterOpts{
		Name: "second_opinions_total", Help: "Renders that were to be repeated patiently, by outcome: agrees, changing, differs, inconclusive or skipped.",
	}, []string{"host", "outcome"})
	m.crawlerRenders = with.NewCounterVec(prometheus.CounterOpts{
		Name: "crawler_renders_total", Help: "Renders that a crawler's requests set off.",
	}, []string{"crawler"})
	m.fetches = with.NewCounterVec(prometheus.CounterOpts{
		Name: "origin_requests_total", Help: "Requests to origins, by class of status, or error where none came.",
	}, []string{"host", "status"})
	m.fetchTime = with.NewHistogram(prometheus.HistogramOpts{
		Name: "origin_duration_seconds", Help: "Time that an origin took to answer.",
	})
	m.panics = with.NewCounter(prometheus.CounterOpts{Name: "panics_total", Help: "Requests and jobs that ended in a panic."})
	with.NewCounterFunc(prometheus.CounterOpts{
		Name: "access_log_dropped_total", Help: "Lines of the access log that were lost to a slow or full disk.",
	}, func() float64 { return float64(r.dropped.Load()) })
}

func desc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}

var (
	requestsDesc = desc("requests_total", "Answered requests.", "host", "door", "source", "cache", "status")
	bytesDesc    = desc("response_bytes_total", "Bytes of response bodies.", "host")
	durationDesc = desc("request_duration_seconds", "Time to answer a request.", "source")
	crawlersDesc = desc("crawler_requests_total", "Requests of known crawlers, less those of impostors.", "crawler", "source", "status")
	verdictsDesc = desc("crawler_verdicts_total", "Requests in a crawler's name, by verdict: verified, impostor or unknown.", "crawler", "verdict")
	reasonsDesc  = desc("request_reasons_total", "Why answers were not stored, or not the best ones.", "reason")
	lookupsDesc  = desc("cache_lookups_total", "Looks for a stored copy: a request's first, or a fallback after a failure.", "phase", "tier", "result")
)

// requestCollector adds up the striped counters at each scrape.
type requestCollector struct{ *Recorder }

func (requestCollector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{requestsDesc, bytesDesc, durationDesc, crawlersDesc, verdictsDesc, reasonsDesc, lookupsDesc} {
		out <- d
	}
}

type emit func(d *prometheus.Desc, n uint64, labels ...string)

func (c requestCollector) Collect(out chan<- prometheus.Metric) {
	counter := func(d *prometheus.Desc, n uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(n), labels...)
	}
	c.collectHosts(counter)
	c.collectLookups(counter)
	c.collectCrawlers(counter)
	for reason, n := range c.reasons.all {
		counter(reasonsDesc, n, string(reason))
	}
	for source := range page.Source(page.Sources) {
		out <- c.durations(source)
	}
}

func (c requestCollector) collectHosts(counter emit) {
	for _, h := range *c.hosts.Load() {
		seen := false
		for s, n := range h.requests {
			counter(requestsDesc, n, h.label, s.door.String(), s.source.String(), s.result.String(), classNames[s.class])
			seen = true
		}
		if !seen && h.config != nil { // so that the metric exists before the first request
			counter(requestsDesc, 0, h.label, page.Service.String(), page.FromCache.String(), page.Hit.String(), "2xx")
		}
		var bytes uint64
		for i := range h.stripes {
			bytes += h.stripes[i].bytes.Load()
		}
		counter(bytesDesc, bytes, h.label)
	}
}

func (c requestCollector) collectLookups(counter emit) {
	for phase, phaseName := range []string{"first", "fallback"} {
		for tier := range page.Tier(page.Tiers) {
			for found, result := range []string{"miss", "hit"} {
				n := c.lookups[phase][tier][found].Load()
				if phaseName == "first" && result == "hit" {
					n += c.sum(func(s *stripe) *atomic.Uint64 { return &s.firstHits[tier] })
				}
				if n > 0 || tier != page.NoTier {
					counter(lookupsDesc, n, phaseName, tier.String(), result)
				}
			}
		}
	}
}

func (c requestCollector) durations(source page.Source) prometheus.Metric {
	var count uint64
	buckets := map[float64]uint64{}
	for i := range len(durationBounds) + 1 {
		count += c.sum(func(s *stripe) *atomic.Uint64 { return &s.durations[source].buckets[i] })
		if i < len(durationBounds) {
			buckets[durationBounds[i].Seconds()] = count
		}
	}
	micros := c.sum(func(s *stripe) *atomic.Uint64 { return &s.durations[source].micros })
	return prometheus.MustNewConstHistogram(durationDesc, count, float64(micros)/1e6, buckets, source.String())
}
