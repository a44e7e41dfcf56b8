package main

import (
	"math"
	"time"

	vegeta "github.com/tsenart/vegeta/v12/lib"
)

// schedule says when each request is due, whatever became of those before it.
type schedule struct {
	phases   []Phase
	requests float64
	length   time.Duration
}

func newSchedule(phases []Phase) schedule {
	s := schedule{phases: phases}
	for _, p := range phases {
		s.requests += p.requests()
		s.length += p.Duration
	}
	return s
}

func (p Phase) final() float64 {
	if p.To == nil {
		return p.Rate
	}
	return *p.To
}

func (p Phase) requests() float64 {
	return float64(p.Burst) + math.Round((p.Rate+p.final())/2*p.Duration.Seconds())
}

// due returns the time of a request, counted from 0, or false past the last.
func (s schedule) due(request uint64) (time.Duration, bool) {
	var start time.Duration
	n := float64(request)
	for _, p := range s.phases {
		switch {
		case n >= p.requests():
			n, start = n-p.requests(), start+p.Duration
		case p.Burst > 0 || n == 0:
			return start, true
		default:
			// Solves rate·t + slope·t²/2 = n, in the form that also holds for no slope.
			slope := (p.final() - p.Rate) / p.Duration.Seconds()
			seconds := 2 * n / (p.Rate + math.Sqrt(max(0, p.Rate*p.Rate+2*slope*n)))
			return start + time.Duration(seconds*float64(time.Second)), true
		}
	}
	return 0, false
}

// backdate makes a result's latency count from when its request was due, so that
// a stalled sender cannot hide a stalled server.
func (s schedule) backdate(r *vegeta.Result, began time.Time) {
	due, _ := s.due(r.Seq)
	end := r.End()
	r.Timestamp = began.Add(due)
	r.Latency = end.Sub(r.Timestamp)
}

// pacer is a schedule as vegeta takes it.
type pacer struct {
	schedule
	began chan<- time.Time // told once, when the attack starts
}

func (p pacer) Pace(elapsed time.Duration, sent uint64) (wait time.Duration, stop bool) {
	if sent == 0 {
		p.began <- time.Now().Add(-elapsed)
	}
	due, more := p.due(sent)
	return due - elapsed, !more
}

// Rate is part of vegeta.Pacer, and only reported: here, the mean.
func (p pacer) Rate(time.Duration) float64 { return p.requests / max(p.length.Seconds(), 1) }
