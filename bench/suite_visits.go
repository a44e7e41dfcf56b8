package main

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const storedVisits = "stored visits"

// view is a question to the history, with a figure that its answer must have.
type view struct {
	name, route string
	want        int64
	got         func(*viewAnswer) int64
}

// viewAnswer has the fields of all the views that their checks need.
type viewAnswer struct {
	Items             []struct{ Visits int64 }
	Crawlers          []history.CrawlerSeries
	Total             int64
	NeverFetchedTotal int64 `json:"never_fetched_total"`
	Reading           bool
	history.Gaps
}

// measureStoredVisits asks a gateway about ten million visits, or in the quick form a twentieth of that.
func measureStoredVisits(r *run) error {
	visits, pages := pick(r.options, 10_000_000, 500_000), pick(r.options, 250_000, 12_500)
	listedFrom, listedTo := pages/10, pages+pages/10
	serveSitemaps(r.site, listedFrom, listedTo)
	entrances, err := r.gateway(r.indexes[0], stack.Host(r.site.Addr))
	if err != nil {
		return err
	}
	g := entrances[0].gateway
	g.Stop()
	cfg, err := g.Config()
	if err != nil {
		return err
	}
	var seeded *seededVisits
	started := time.Now()
	err = r.unpinned(func() (err error) {
		seeded, err = r.seedVisits(cfg, visits, pages)
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "%d visits stored in %s... ", visits, time.Since(started).Round(time.Second))
	r.add(storedVisits, ours, "visits", float64(visits))
	r.add(storedVisits, ours, "bytes/visit", float64(seeded.bytes)/float64(visits))
	err = g.Resume()
	if err != nil {
		return err
	}
	return measureViews(r, g, viewsOf(seeded, pages, listedFrom, listedTo))
}

// serveSitemaps lists the pages with these numbers, where the gateway looks by itself.
func serveSitemaps(site *stack.Site, from, to int) {
	const perFile, xmlns = 50_000, `xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"`
	site.HandleFunc("/sitemap.xml", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, "<sitemapindex %s>", xmlns)
		for first := from; first < to; first += perFile {
			fmt.Fprintf(w, "<sitemap><loc>http://%s/sitemaps/%d</loc></sitemap>", stack.Domain, first)
		}
		fmt.Fprint(w, "</sitemapindex>")
	})
	site.HandleFunc("/sitemaps/{first}", func(w http.ResponseWriter, req *http.Request) {
		first, _ := strconv.Atoi(req.PathValue("first"))
		fmt.Fprintf(w, "<urlset %s>", xmlns)
		for i := first; i < min(first+perFile, to); i++ {
			fmt.Fprintf(w, "<url><loc>%s</loc></url>", shopURL(i))
		}
		fmt.Fprint(w, "</urlset>")
	})
}

// dashboardViews is how many of the views, from the first, the dashboard asks for at once.
const dashboardViews = 5

func viewsOf(seeded *seededVisits, pages, listedFrom, listedTo int) []view {
	total := func(a *viewAnswer) int64 { return a.Total }
	items := func(a *viewAnswer) int64 { return int64(len(a.Items)) }
	visits := func(a *viewAnswer) (n int64) {
		for _, series := range a.Crawlers {
			n += series.Total.Visits
		}
		for _, item := range a.Items {
			n += item.Visits
		}
		return n
	}
	var neverFetched int64
	for i := listedFrom; i < listedTo; i++ {
		if seeded.fetched[i] == 0 {
			neverFetched++
		}
	}
	busiest := slices.MaxFunc(slices.Collect(maps.Keys(seeded.visited)), func(a, b int) int { return int(seeded.visited[a] - seeded.visited[b]) })
	return []view{
		{"coverage", "/coverage?", neverFetched, func(a *viewAnswer) int64 { return a.NeverFetchedTotal }},
		{"summary", "/summary?step=1d&", seeded.visits, visits},
		{"pages", "/pages?", int64(len(seeded.visited)), total},
		{"errors", "/pages?status=4xx,5xx&", int64(len(seeded.failed)), total},
		{"impostors", "/impostors?", int64(len(seeded.impostors)), total},
		{"one URL", "/last?verdict=verified,unknown&url=" + url.QueryEscape(shopURL(busiest)) + "&", seeded.visited[busiest], visits},
		{"list", "?", 100, items},
		{"list of a rare URL", "?url=" + url.QueryEscape(shopURL(pages)) + "&", 1, items},
		{"list of nothing", "?url=" + url.QueryEscape(shopURL(-1)) + "&", 0, items},
	}
}

func (v view) ask(r *run, g *stack.Gateway) error {
	a, err := askAdmin[viewAnswer](r.ctx, g, fmt.Sprintf("/internal/visits%shost_id=%d&from=90d&limit=100", v.route, stack.HostID))
	if err == nil && (v.got(&a) != v.want || len(a.Missing) > 0) {
		err = fmt.Errorf("the view %q gave %d, want %d; missing: %v", v.name, v.got(&a), v.want, a.Missing)
	}
	return err
}

func measureViews(r *run, g *stack.Gateway, views []view) error {
	started := time.Now()
	for reading := true; reading; {
		// Asking about the last second keeps the gateway's one core free for the reading.
		time.Sleep(100 * time.Millisecond)
		a, err := askAdmin[viewAnswer](r.ctx, g, fmt.Sprintf("/internal/visits/coverage?host_id=%d&from=1s", stack.HostID))
		if err != nil {
			return err
		}
		reading = a.Reading
	}
	r.add(storedVisits, ours, "reading sitemaps ms", milliseconds(time.Since(started)))
	return interleaveUntilClear(r, storedVisits, r.rounds, [][]view{views}, func(views []view) error {
		slowest := 0.0
		for _, v := range views {
			started := time.Now()
			err := v.ask(r, g)
			if err != nil {
				return err
			}
			took := milliseconds(time.Since(started))
			r.add(storedVisits, ours, v.name+" ms", took)
			slowest = max(slowest, took)
		}
		r.add(storedVisits, ours, "slowest view ms", slowest)
		started := time.Now()
		err := each(r.ctx, dashboardViews, dashboardViews, func(i int) error { return views[i].ask(r, g) })
		r.add(storedVisits, ours, "five views at once ms", milliseconds(time.Since(started)))
		r.add(storedVisits, ours, "MiB", ownMiB(g.PID))
		return err
	})
}
