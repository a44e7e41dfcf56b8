package history

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

// MaxSteps is the most steps that a summary may have.
const MaxSteps = 400

// series is a CrawlerSeries in whole numbers, which add up exactly.
type series struct {
	claimant
	purpose crawler.Purpose // at its last visit
	last    int64
	steps   []sums
}

type sums struct {
	visits, hits, renders, took int64
	statuses                    [6]int64 // by class; 0 holds any other
}

func (s *sums) add(more *sums) {
	s.visits, s.hits, s.renders, s.took = s.visits+more.visits, s.hits+more.hits, s.renders+more.renders, s.took+more.took
	for class, n := range more.statuses {
		s.statuses[class] += n
	}
}

func (s *sums) tally() Tally {
	return Tally{Visits: s.visits, Hits: s.hits, Renders: s.renders, Statuses: [5]int64(s.statuses[1:]), TookMS: float64(s.took) / 1000}
}

// steps returns how many a summary has, or 0 if it cannot be made.
func (q *question) steps() int {
	span := q.To.UnixMicro() - q.From.UnixMicro()
	if q.step <= 0 || q.From.IsZero() || q.To.IsZero() || span <= 0 || (span-1)/q.step >= MaxSteps {
		return 0
	}
	return int((span-1)/q.step) + 1
}

// Summary adds up the cluster's visits from f.From to f.To, for each crawler and verdict.
func (h *History) Summary(ctx context.Context, f Filter, step time.Duration) (Summary, error) {
	q := &question{topic: topicSummary, Filter: f, step: step.Microseconds()}
	if q.steps() == 0 {
		return Summary{}, fmt.Errorf("a summary needs a start, a later end, and at most %d steps between them", MaxSteps)
	}
	all := map[claimant]*series{}
	gaps, err := h.askAll(ctx, q, func(p *part) {
		for _, s := range p.series {
			all[s.claimant] = s.join(all[s.claimant])
		}
	})
	summary := Summary{From: f.From.UTC(), StepSeconds: int64(step.Seconds()), Crawlers: []CrawlerSeries{}, Gaps: gaps}
	for _, s := range all {
		summary.Crawlers = append(summary.Crawlers, s.public())
	}
	slices.SortFunc(summary.Crawlers, func(a, b CrawlerSeries) int {
		return cmp.Or(cmp.Compare(b.Total.Visits, a.Total.Visits), cmp.Compare(a.Crawler, b.Crawler), cmp.Compare(a.Verdict, b.Verdict))
	})
	return summary, err
}

// join adds other, which may be nil, to s.
func (s *series) join(other *series) *series {
	if other == nil {
		return s
	}
	if other.last > s.last {
		s.last, s.purpose = other.last, other.purpose
	}
	for i := range s.steps {
		s.steps[i].add(&other.steps[i])
	}
	return s
}

func (s *series) public() CrawlerSeries {
	out := CrawlerSeries{Crawler: s.crawler, Purpose: s.purpose, Verdict: s.verdict, Last: timeOf(s.last), Steps: make([]Tally, len(s.steps))}
	var total sums
	for i := range s.steps {
		out.Steps[i] = s.steps[i].tally()
		total.add(&s.steps[i])
	}
	out.Total = total.tally()
	return out
}

// contribution is what a visit of one kind adds, and to which series.
type contribution struct {
	series      *series
	purpose     crawler.Purpose
	hit, render int64 // 0 or 1
	statusClass int
}

func (c *contribution) add(step int, visits, took, last int64) {
	sums := &c.series.steps[step]
	sums.visits += visits
	sums.hits += c.hit * visits
	sums.renders += c.render * visits
	sums.took += took
	sums.statuses[c.statusClass] += visits
	if last > c.series.last {
		c.series.last, c.series.purpose = last, c.purpose
	}
}

func (s *snapshot) summarise() []*series {
	q, all := s.question, map[claimant]*series{}
	contributionOf := func(k *kind) contribution {
		who := claimant{k.crawler, k.verdict}
		if all[who] == nil {
			all[who] = &series{claimant: who, steps: make([]sums, q.steps())}
		}
		c := contribution{series: all[who], purpose: k.purpose}
		if k.isHit() {
			c.hit = 1
		}
		if k.costRender {
			c.render = 1
		}
		if k.status >= 100 && k.status < 600 {
			c.statusClass = k.status / 100
		}
		return c
	}
	start, byKind := q.From.UnixMicro(), make([]contribution, len(s.kinds))
	step, stepFrom, stepTo := 0, int64(0), int64(0) // most visits fall in the step of the one before, which spares a division
	for records := range s.records {
		for i := range records {
			r := &records[i]
			c := &byKind[r.kind]
			if c.series == nil {
				*c = contributionOf(s.kinds[r.kind])
			}
			if r.time < stepFrom || r.time >= stepTo {
				step = int((r.time - start) / q.step)
				stepFrom = start + int64(step)*q.step
				stepTo = stepFrom + q.step
			}
			c.add(step, 1, int64(r.took), r.time)
		}
	}
	for k, count := range s.dropped {
		if q.URL == "" {
			c, last := contributionOf(k), min(count.newest, s.to-1)
			c.add(int((last-start)/q.step), count.visits, count.took, last)
		}
	}
	return slices.Collect(maps.Values(all))
}
