package telemetry

import (
	"maps"
	"slices"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
)

// crawlerSeries is one combination of the labels of a crawler's request. It goes by
// name, as a reload makes a new catalogue.
type crawlerSeries struct {
	name    string
	verdict crawler.Verdict
	source  page.Source
	class   int
}

// CrawlerTotals says what one crawler got since the start. Impostors are left out.
type CrawlerTotals struct {
	Name     string            `json:"name"`
	Requests uint64            `json:"requests"`
	Sources  map[string]uint64 `json:"sources"`
	Statuses map[string]uint64 `json:"statuses"`
}

// Crawlers lists those that came, by name.
func (r *requestCounts) Crawlers() []CrawlerTotals {
	byName := map[string]CrawlerTotals{}
	for s, n := range r.crawlers.all {
		if s.verdict == crawler.Impostor {
			continue
		}
		c, seen := byName[s.name]
		if !seen {
			c = CrawlerTotals{Name: s.name, Sources: map[string]uint64{}, Statuses: map[string]uint64{}}
		}
		c.Requests += n
		c.Sources[s.source.String()] += n
		c.Statuses[classNames[s.class]] += n
		byName[s.name] = c
	}
	all := []CrawlerTotals{}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		all = append(all, byName[name])
	}
	return all
}

// collectCrawlers gives crawler_requests_total, which has no label for the verdict, and crawler_verdicts_total.
func (r *requestCounts) collectCrawlers(counter emit) {
	requests, verdicts := map[crawlerSeries]uint64{}, map[crawlerSeries]uint64{}
	for s, n := range r.crawlers.all {
		verdicts[crawlerSeries{name: s.name, verdict: s.verdict}] += n
		if s.verdict != crawler.Impostor {
			requests[crawlerSeries{name: s.name, source: s.source, class: s.class}] += n
		}
	}
	for s, n := range requests {
		counter(crawlersDesc, n, s.name, s.source.String(), classNames[s.class])
	}
	for s, n := range verdicts {
		counter(verdictsDesc, n, s.name, string(s.verdict))
	}
}
