package history

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
)

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// addRandomVisits adds visits of the ten hours after start, in no order of time, and returns them newest first.
// Only URLs that end in an even digit are pages.
func addRandomVisits(nodes []*testNode, start time.Time, count int) (all []Visit) {
	random := rand.New(rand.NewPCG(1, 2))
	networks := map[string]string{"192.0.2.7": "192.0.2.0/24", "::ffff:192.0.2.9": "192.0.2.0/24", "2001:db8:5:6::1": "2001:db8:5::/48"}
	for i, place := range random.Perm(count) {
		n, number, host := pick(random, nodes...), random.IntN(1+random.IntN(40)), pick(random, 1, 1, 2)
		e := event(fmt.Sprintf("https://%d.test/%d", host, number))
		e.Host, e.IsPage, e.Start = host, number%2 == 0, start.Add(10*time.Hour/time.Duration(count)*time.Duration(place))
		e.Crawler, e.Verdict = pick(random, googlebot, bingbot, gptbot), pick(random, crawler.Verdicts...)
		e.Status, e.Took = pick(random, 200, 200, 304, 301, 404, 503), time.Duration(random.IntN(9000))*time.Millisecond
		address := pick(random, "192.0.2.7", "::ffff:192.0.2.9", "2001:db8:5:6::1")
		e.Client, e.UserAgent = netip.MustParseAddr(address), []byte(e.Crawler.Name+"/1")
		if e.Status == 503 {
			e.Outcome, e.CostRender = page.Outcome{Source: page.FromOrigin, Reason: page.ReasonRenderFailed}, true
		}
		n.Add(i, e)
		v := Visit{
			Time: e.Start.UTC(), Crawler: e.Crawler.Name, Purpose: e.Crawler.Purpose, Verdict: e.Verdict, UserAgent: string(e.UserAgent),
			HostID: host, DimensionID: 1, URL: string(e.URL), Status: e.Status, Source: e.Source.String(), Cache: e.Result.String(),
			Tier: e.Tier.String(), Reason: string(e.Reason), TookMS: float64(e.Took.Milliseconds()), CostRender: e.CostRender, Node: n.node,
		}
		if e.Verdict == crawler.Impostor {
			v.Network = networks[address]
		}
		all = append(all, v)
		if i%40 == 0 {
			_ = n.write() // makes several blocks, whose times overlap
		}
	}
	slices.SortFunc(all, func(a, b Visit) int { return b.Time.Compare(a.Time) })
	return all
}

func where(visits []Visit, is func(Visit) bool) []Visit {
	return slices.DeleteFunc(slices.Clone(visits), func(v Visit) bool { return !is(v) })
}

// grouped groups visits by a key, the largest group first, and then the one with the latest visit.
func grouped(visits []Visit, key func(Visit) string) (groups [][]Visit) {
	for _, v := range visits {
		i := slices.IndexFunc(groups, func(g []Visit) bool { return key(g[0]) == key(v) })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], v)
	}
	slices.SortStableFunc(groups, func(a, b []Visit) int { return cmp.Compare(len(b), len(a)) })
	return groups
}

func pageCounts(visits []Visit) []PageCount {
	pages := []PageCount{}
	for _, g := range grouped(visits, func(v Visit) string { return v.URL }) {
		pages = append(pages, PageCount{g[0].URL, g[0].HostID, int64(len(g)), g[0].Time, g[0].Crawler, g[0].Status})
	}
	return pages
}

func tallyOf(visits []Visit) (t Tally) {
	for _, v := range visits {
		t.Statuses[v.Status/100-1]++
		t.TookMS += v.TookMS
	}
	t.Visits = int64(len(visits))
	t.Hits = int64(len(where(visits, func(v Visit) bool { return v.Cache == "hit" })))
	t.Renders = int64(len(where(visits, func(v Visit) bool { return v.CostRender })))
	return t
}

func first[T any](list []T, n int) []T { return list[:min(n, len(list))] }

// Each view of a cluster is held against the same thing, worked out from a plain list of the visits.
func TestEveryViewAgreesWithThePlainListOfVisits(t *testing.T) {
	t.Parallel()
	_, nodes := startCluster(t, "a", "b")
	asked, listed := nodes[0], numbered("https://1.test/%d", 50)[6:]
	asked.History.options.ReadSitemaps = func(_ context.Context, _ *config.Host, each func(string)) SitemapReading {
		for _, url := range slices.Concat(listed, listed[:3]) {
			each(url)
		}
		return SitemapReading{}
	}
	asked.awaitCoverage()
	start := time.Now().Add(-11 * time.Hour).Truncate(time.Second).UTC()
	all := addRandomVisits(nodes, start, 300)
	from, to := all[200].Time, all[50].Time
	for name, c := range map[string]struct {
		filter Filter
		want   []Visit
	}{
		"all":     {Filter{}, all},
		"nothing": {Filter{Crawlers: []string{"Nobody"}}, []Visit{}},
		"a period, with its start and without its end": {Filter{From: from, To: to}, all[51:201]},
		"one URL": {Filter{URL: "https://1.test/2"}, where(all, func(v Visit) bool { return v.URL == "https://1.test/2" })},
		"names and statuses": {Filter{Crawlers: []string{"gptbot", "BINGBOT"}, Statuses: []int{304, 5}},
			where(all, func(v Visit) bool { return v.Crawler != "Googlebot" && (v.Status == 304 || v.Status == 503) })},
		"host, purpose and verdict": {Filter{HostID: 1, Purposes: []crawler.Purpose{crawler.Search}, Verdicts: []crawler.Verdict{crawler.Impostor}},
			where(all, func(v Visit) bool { return v.HostID == 1 && v.Crawler != "GPTBot" && v.Verdict == crawler.Impostor })},
	} {
		t.Run(name, func(t *testing.T) {
			checkListing(t, asked, c.filter, c.want)
			checkCounts(t, asked, c.filter, c.want)
			checkCoverage(t, asked, c.filter, c.want, listed)
			if c.filter.From.IsZero() {
				c.filter.From, c.filter.To = start, start.Add(10*time.Hour)
			}
			checkSummary(t, asked, c.filter, c.want)
		})
	}
}

func checkListing(t *testing.T, n *testNode, f Filter, want []Visit) {
	got := []Visit{}
	for cursor, more := "", true; more; more = cursor != "" {
		list := must(n.Visits(t.Context(), f, cursor, 100))
		same(t, "gaps", list.Gaps, Gaps{Missing: []MissingNode{}})
		got, cursor = append(got, list.Items...), list.Cursor
	}
	same(t, "visits", got, want)

	last := []LastVisit{}
	for _, g := range grouped(want, func(v Visit) string { return v.Crawler + string(v.Verdict) }) {
		last = append(last, LastVisit{g[0], int64(len(g))})
	}
	slices.SortFunc(last, func(a, b LastVisit) int { return b.Time.Compare(a.Time) })
	same(t, "last visits", must(n.LastVisits(t.Context(), f)).Items, last)
}

func checkCounts(t *testing.T, n *testNode, f Filter, want []Visit) {
	pages := must(n.Pages(t.Context(), f, 25))
	same(t, "pages", pages.Items, first(pageCounts(want), 25))
	same(t, "number of pages", pages.Total, len(pageCounts(want)))

	impostors := []Impostor{}
	for _, g := range grouped(where(want, func(v Visit) bool { return v.Network != "" }), func(v Visit) string { return v.Crawler + v.Network }) {
		impostors = append(impostors, Impostor{g[0].Network, g[0].Crawler, int64(len(g)), g[0].Time})
	}
	got := must(n.Impostors(t.Context(), f, 2))
	same(t, "impostors", got.Items, first(impostors, 2))
	same(t, "number of impostors", got.Total, len(impostors))
}

func checkCoverage(t *testing.T, n *testNode, f Filter, want []Visit, listed []string) {
	f.HostID = 1
	fetched := where(want, func(v Visit) bool { return v.HostID == 1 && v.Status < 400 })
	never := slices.DeleteFunc(slices.Clone(listed), func(url string) bool {
		return f.URL != "" && url != f.URL || slices.ContainsFunc(fetched, func(v Visit) bool { return v.URL == url })
	})
	unlisted := pageCounts(where(fetched, func(v Visit) bool {
		return v.Status != 301 && strings.ContainsAny(v.URL[len(v.URL)-1:], "02468") && !slices.Contains(listed, v.URL)
	}))
	got := must(n.Coverage(t.Context(), f, 2))
	same(t, "never fetched", got.NeverFetched, first(never, 2))
	same(t, "unlisted", got.Unlisted, first(unlisted, 2))
	same(t, "totals", []int{got.Listed, got.NeverFetchedTotal, got.UnlistedTotal}, []int{len(listed), len(never), len(unlisted)})
}

func checkSummary(t *testing.T, n *testNode, f Filter, want []Visit) {
	const step = 3 * time.Hour
	all := []CrawlerSeries{}
	for _, g := range grouped(want, func(v Visit) string { return v.Crawler + string(v.Verdict) }) {
		series := CrawlerSeries{Crawler: g[0].Crawler, Purpose: g[0].Purpose, Verdict: g[0].Verdict, Last: g[0].Time, Total: tallyOf(g)}
		for at := f.From; at.Before(f.To); at = at.Add(step) {
			series.Steps = append(series.Steps, tallyOf(where(g, func(v Visit) bool { return !v.Time.Before(at) && v.Time.Before(at.Add(step)) })))
		}
		all = append(all, series)
	}
	slices.SortFunc(all, func(a, b CrawlerSeries) int {
		return cmp.Or(cmp.Compare(b.Total.Visits, a.Total.Visits), cmp.Compare(a.Crawler, b.Crawler), cmp.Compare(a.Verdict, b.Verdict))
	})
	same(t, "summary", must(n.Summary(t.Context(), f, step)), Summary{f.From, 3 * 3600, all, Gaps{Missing: []MissingNode{}}})
}

// awaitCoverage returns the coverage of host 1, once any reading that the question begins has ended.
func (n *testNode) awaitCoverage() Coverage {
	for {
		c := must(n.Coverage(n.t.Context(), Filter{HostID: 1}, 100))
		if !c.Reading {
			return c
		}
	}
}
