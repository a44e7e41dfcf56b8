package main

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const seededPeriod = 89 * 24 * time.Hour // within the default of keep

func shopURL(i int) string {
	return fmt.Sprintf("http://%s/catalogue/garden-furniture-%d/teak-folding-chair-with-striped-cushion-%d", stack.Domain, i%300, i)
}

// seededVisits is what the views should find.
type seededVisits struct {
	visits    int64
	impostors map[impostor]bool
	// These are by page, and leave impostors out, as the views do.
	visited, failed, fetched map[int]int64
	bytes                    int64 // of the files, before they were closed
}

type impostor struct {
	name    *crawler.Crawler
	address netip.Addr // each network has one
}

// seedVisits writes a history through the gateway's own writer. Its oldest visit is the only one to the page with the number pages.
func (r *run) seedVisits(cfg *config.Config, visits, pages int) (*seededVisits, error) {
	h := history.New(history.Options{Config: func() *config.Config { return cfg }, Log: slog.Default()})
	defer h.Close()
	random := rand.New(rand.NewPCG(1, 2))
	// A flat head and a long tail: crawlers return to some pages, but reach nearly all.
	popularity, busyness := rand.NewZipf(random, 1.01, 100, uint64(pages-1)), rand.NewZipf(random, 1.1, 2, 19)
	seeded := &seededVisits{
		visits: int64(visits), impostors: map[impostor]bool{},
		visited: map[int]int64{}, failed: map[int]int64{}, fetched: map[int]int64{},
	}
	start := time.Now().Add(-seededPeriod)
	for i := range visits {
		number, e := int(popularity.Uint64()*7919%uint64(pages)), randomVisit(random, cfg.Crawlers.Catalogue.All[busyness.Uint64()])
		if i == 0 {
			number, e.Verdict = pages, crawler.Verified
		}
		e.URL, e.Start = []byte(shopURL(number)), start.Add(seededPeriod/time.Duration(visits)*time.Duration(i))
		h.Add(i, &e)
		seeded.note(number, &e)
		if i%8192 == 0 || i == visits-1 {
			h.Recent(r.ctx, "", 1) // waits for the writer
			if r.ctx.Err() != nil {
				return nil, r.ctx.Err()
			}
		}
	}
	stats := h.Stats()
	seeded.bytes = stats.Bytes
	if stats.Written != uint64(visits) {
		return nil, fmt.Errorf("of %d visits, the history took these: %+v", visits, stats)
	}
	return seeded, nil
}

func (s *seededVisits) note(number int, e *telemetry.Event) {
	if e.Verdict == crawler.Impostor {
		s.impostors[impostor{e.Crawler, e.Client}] = true
		return
	}
	s.visited[number]++
	if e.Status >= http.StatusBadRequest {
		s.failed[number]++
	} else {
		s.fetched[number]++
	}
}

func randomVisit(random *rand.Rand, c *crawler.Crawler) telemetry.Event {
	e := telemetry.Event{
		Host: stack.HostID, Dim: 1 + random.IntN(2), Status: http.StatusOK, IsPage: true, Crawler: c, Verdict: crawler.Verified,
		Outcome:   page.Outcome{Source: page.FromCache, Result: page.Hit, Tier: page.Memory + page.Tier(random.IntN(2))},
		Took:      time.Duration(50+random.IntN(2000)) * time.Microsecond,
		UserAgent: fmt.Appendf(nil, "Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko; compatible; %s/2.1) Chrome/%d.0.0.0 Safari/537.36", c.Name, 120+random.IntN(20)),
	}
	percent := random.IntN(100)
	switch {
	case percent < 5:
		e.Verdict, e.Client = crawler.Impostor, netip.AddrFrom4([4]byte{10, byte(random.IntN(8)), byte(random.IntN(256)), 1})
	case percent < 25:
		e.Verdict = crawler.Unknown
	}
	percent = random.IntN(100)
	switch {
	case percent < 5:
		e.Outcome, e.Status = page.Outcome{Source: page.FromOrigin, Reason: page.ReasonStatus}, []int{404, 404, 410, 500, 503}[percent]
	case percent < 15:
		e.Outcome, e.CostRender, e.Took = page.Outcome{Source: page.FromRender, Result: page.New}, true, 500*e.Took
	case percent < 30:
		e.Status = http.StatusNotModified
	}
	return e
}
