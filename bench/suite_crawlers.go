package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const (
	crawlRate    = 5000
	crawlWork    = "5000 a second"
	crawledPages = 5000
	// The two gateways take turns of this length, since the machine's speed changes within a round.
	crawlTurn = 2 * time.Second
)

var crawlAgents = []string{"googlebot", "googlebot-mobile", "bingbot", "gptbot", "claudebot"}

func crawlersSuite(r *run) error {
	err := measureRecording(r)
	if err != nil {
		return err
	}
	return measureStoredVisits(r)
}

// crawl is the requests for one gateway.
type crawl struct {
	*server
	exchanges []exchange
	sent      int64
}

// measureRecording sets a gateway that verifies and records crawlers beside one that does neither.
func measureRecording(r *run) error {
	var networks []string
	for i := range 256 {
		networks = append(networks, fmt.Sprintf("198.18.%d.0/27", i))
	}
	list := crawlertest.NewList(networks...)
	defer list.Close()
	on, err := startCrawl(r, ours, stack.Settings{
		"crawlers.verify.enabled": "true", "crawlers.verify.builtin_sources": "false",
		"crawlers.verify.lists": fmt.Sprintf("{Googlebot: [%q], Bingbot: [%[1]q], GPTBot: [%[1]q], ClaudeBot: [%[1]q]}", list.URL),
	})
	if err != nil {
		return err
	}
	defer on.gateway.Stop()
	off, err := startCrawl(r, "both off", stack.Settings{"crawlers.history.enabled": "false"})
	if err != nil {
		return err
	}
	defer off.gateway.Stop()

	began, asked := time.Now(), r.site.Pages.Load()
	err = interleaveUntilClear(r, crawlWork, (r.rounds+1)/2, [][]*crawl{{on, off}}, r.crawlRound)
	if err != nil {
		return err
	}
	dropped, err := on.checkRecorded(r, began)
	if err != nil || dropped > 0 {
		return cmp.Or(err, fmt.Errorf("%d visits got no row at %d a second", dropped, crawlRate))
	}
	err = measureFullSpeed(r, on)
	missed := r.site.Pages.Load() - asked
	if err == nil && missed > 0 {
		err = fmt.Errorf("%d requests reached the origin", missed)
	}
	return err
}

// startCrawl starts a gateway, and has it store the pages and warm up.
func startCrawl(r *run, name string, settings stack.Settings) (*crawl, error) {
	entrances, err := r.gateway(r.indexes[0], stack.Host(r.site.Addr).With(settings).With(stack.Settings{"client_ip.headers": "[X-Forwarded-For]"}))
	if err != nil {
		return nil, err
	}
	c, random := &crawl{server: entrances[0]}, rand.New(rand.NewPCG(1, 2))
	c.name = name
	c.header.Set("X-Forwarded-For", "198.18.0.1")
	var paths []string
	for i := range crawledPages {
		paths = append(paths, fmt.Sprintf("/plain/4096/garden-furniture-teak-folding-chair-%d", i))
	}
	err = r.fill(c.server, paths, false)
	if err != nil {
		return nil, err
	}
	c.header.Del("X-Forwarded-For")
	for i := range int(crawlRate * crawlTurn.Seconds()) {
		visitor := fmt.Sprintf("X-Forwarded-For: 198.18.%d.%d", random.IntN(256), random.IntN(8))
		c.exchanges = append(c.exchanges, c.exchange(paths[i*7919%len(paths)], stack.Agents[crawlAgents[random.IntN(len(crawlAgents))]], visitor))
	}
	_, err = paced(c.server, c.exchanges, crawlRate, crawlTurn)
	return c, err
}

func (c *crawl) send(rate float64, length time.Duration) error {
	latencies, err := paced(c.server, c.exchanges, rate, length)
	c.sent += int64(connections + len(latencies))
	return err
}

// crawlRound gives each gateway enough turns for the history to empty its write-ahead log.
// A gateway's time counts throughout, so what it writes after its turn counts too.
func (r *run) crawlRound(crawls []*crawl) error {
	cpuBefore, sentBefore := make([]time.Duration, len(crawls)), crawls[0].sent
	for i, c := range crawls {
		var err error
		cpuBefore[i], err = cpuTime(c.pids())
		if err != nil {
			return err
		}
	}
	err := interleave(r, pick(r.options, 6, 1), crawls, func(c *crawl) error { return c.send(crawlRate, crawlTurn) })
	if err != nil {
		return err
	}
	time.Sleep(1200 * time.Millisecond) // the history writes once a second
	for i, c := range crawls {
		cpu, err := cpuTime(c.pids())
		if err != nil {
			return err
		}
		r.add(crawlWork, c.name, perCPUSecond, float64(c.sent-sentBefore)/(cpu-cpuBefore[i]).Seconds())
	}
	return nil
}

// checkRecorded makes sure that the history counts exactly the visits that were sent, all as verified hits.
func (c *crawl) checkRecorded(r *run, since time.Time) (dropped int64, err error) {
	route := "/internal/visits/summary?from=" + since.UTC().Format(time.RFC3339Nano)
	summary, err := askAdmin[history.Summary](r.ctx, c.gateway, route)
	var counted, verifiedHits int64
	for _, series := range summary.Crawlers {
		counted += series.Total.Visits
		if series.Verdict == crawler.Verified {
			verifiedHits += series.Total.Hits
		}
	}
	if err == nil && (counted != c.sent || verifiedHits != c.sent) {
		err = fmt.Errorf("of %d visits the history counts %d, and %d as verified hits; missing: %v", c.sent, counted, verifiedHits, summary.Missing)
	}
	return summary.Dropped, err
}

// measureFullSpeed sends each request as soon as a connection is free.
func measureFullSpeed(r *run, c *crawl) error {
	const work, moreThanItTakes = "full speed", 250_000
	c.sent = 0
	began := time.Now()
	err := c.send(moreThanItTakes, pick(r.options, 2*time.Second, time.Second/2))
	if err != nil {
		return err
	}
	r.add(work, c.name, perSecond, float64(c.sent)/time.Since(began).Seconds())
	dropped, err := c.checkRecorded(r, began)
	r.add(work, c.name, "% with a row", 100*float64(c.sent-dropped)/float64(c.sent))
	return err
}
