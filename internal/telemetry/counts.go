package telemetry

import (
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

// requestCounts counts answered requests in plain arrays. There are several
// copies of each array, called stripes, so that cores do not write to the same
// memory. Readers add the stripes up.
type requestCounts struct {
	stripes  []stripe
	hosts    atomic.Pointer[map[int]*hostCounts] // replaced, never changed
	reasons  keyedCounts[page.Reason]
	crawlers keyedCounts[crawlerSeries]
}

const classes = 5

var classNames = [classes]string{"1xx", "2xx", "3xx", "4xx", "5xx"}

func classOf(status int) int { return min(max(status/100, 1), classes) - 1 }

var durationBounds = [...]time.Duration{
	100 * time.Microsecond, 500 * time.Microsecond, time.Millisecond, 5 * time.Millisecond, 25 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond, time.Second, 2500 * time.Millisecond,
	5 * time.Second, 15 * time.Second, time.Minute,
}

type stripe struct {
	durations [page.Sources]struct {
		buckets [len(durationBounds) + 1]atomic.Uint64
		micros  atomic.Uint64
	}
	firstHits [page.Tiers]atomic.Uint64
	_         [64]byte // keeps the next stripe off this cache line
}

func (s *stripe) count(e *Event) {
	bucket := 0
	for bucket < len(durationBounds) && e.Took > durationBounds[bucket] {
		bucket++
	}
	d := &s.durations[e.Source]
	d.buckets[bucket].Add(1)
	d.micros.Add(uint64(e.Took.Microseconds()))
	// Any other stale answer stands in for a failure, and Lookup counts it.
	// A hit with no tier has read along with a fill, after a look-up that missed.
	if e.Result == page.Hit && e.Tier != page.NoTier || e.Result == page.Stale && (e.Reason == "" || e.Reason == page.ReasonRefreshing) {
		s.firstHits[e.Tier].Add(1)
	}
}

type hostCounts struct {
	label   string
	config  *config.Host // nil for requests that named no host
	stripes []hostStripe // outlive a reload
}

type hostStripe struct {
	requests [page.Doors][page.Sources][page.Results][classes]atomic.Uint64
	bytes    atomic.Uint64
	_        [56]byte // to a whole number of cache lines
}

func (s *hostStripe) count(e *Event) {
	s.requests[e.Door][e.Source][e.Result][classOf(e.Status)].Add(1)
	s.bytes.Add(uint64(max(e.Bytes, 0)))
}

// series is one combination of a request's labels.
type series struct {
	door   page.Door
	source page.Source
	result page.Result
	class  int
}

// requests yields each series that has been counted.
func (h *hostCounts) requests(yield func(series, uint64) bool) {
	for i := range page.Doors * page.Sources * page.Results * classes {
		s := series{
			page.Door(i / classes / page.Results / page.Sources), page.Source(i / classes / page.Results % page.Sources),
			page.Result(i / classes % page.Results), i % classes,
		}
		var n uint64
		for j := range h.stripes {
			n += h.stripes[j].requests[s.door][s.source][s.result][s.class].Load()
		}
		if n > 0 && !yield(s, n) {
			return
		}
	}
}

func (r *requestCounts) host(id int) *hostCounts {
	hosts := *r.hosts.Load()
	if h := hosts[id]; h != nil {
		return h
	}
	return hosts[0]
}

func (r *requestCounts) reloadHosts(c *config.Config) {
	old, next := *r.hosts.Load(), map[int]*hostCounts{}
	add := func(id int, label string, h *config.Host) {
		if before := old[id]; before != nil {
			next[id] = &hostCounts{label, h, before.stripes}
		} else {
			next[id] = &hostCounts{label, h, make([]hostStripe, len(r.stripes))}
		}
	}
	add(0, "", nil)
	for _, h := range c.Hosts {
		add(h.ID, h.Domains[0], h)
	}
	r.hosts.Store(&next)
}

func (r *requestCounts) sum(counter func(*stripe) *atomic.Uint64) (n uint64) {
	for i := range r.stripes {
		n += counter(&r.stripes[i]).Load()
	}
	return n
}

// Totals are counts since the start, for the dashboard.
type Totals struct {
	Requests  uint64  `json:"requests"`
	Hits      uint64  `json:"hits"` // fresh or stale
	Errors    uint64  `json:"errors"`
	Renders   uint64  `json:"renders"`
	RenderSec float64 `json:"render_seconds"`
}

// Totals adds up all hosts.
func (r *Recorder) Totals() Totals {
	t := Totals{Renders: r.renderCount.Load(), RenderSec: time.Duration(r.renderNanos.Load()).Seconds()}
	for _, h := range *r.hosts.Load() {
		for s, n := range h.requests {
			t.Requests += n
			if s.result == page.Hit || s.result == page.Stale {
				t.Hits += n
			}
			if s.class == classOf(500) {
				t.Errors += n
			}
		}
	}
	return t
}
