package siteaudit

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

const (
	maxNotes = 20
	// maxRefused is how many pages in a row may stay at 429 before the audit gives up.
	maxRefused = 3
	tellEvery  = 250 * time.Millisecond
)

// crawl is one audit at work. Only visit runs on other goroutines, and it changes only pace and timeouts.
type crawl struct {
	Options
	began    time.Time
	config   *config.Config
	host     *config.Host
	start    start
	pace     pacer
	client   client
	renderer *render.Renderer
	book     *problems.Book
	store    *store
	timeouts atomic.Int32 // renders that ran out of time

	listed, linked int // URLs queued from sitemaps, and from pages
	done           int
	refused        int // pages in a row that stayed at 429
	summary        report.Summary
	lackedSitemap  bool // one was not read, so a page may be listed without that being known
	notes          []string
	partial        string // why the crawl stopped early
}

// run visits the queued URLs, and queues what they link to, until none is left or a limit is met.
func (c *crawl) run(ctx context.Context) error {
	c.tell()
	err := c.readSitemaps(ctx)
	if err != nil {
		return err
	}
	if !c.start.isSitemap {
		c.store.queueFirst(c.target(c.start.address))
	}
	var visits sync.WaitGroup
	defer visits.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	finished, tick := make(chan visit, c.Concurrency), time.NewTicker(tellEvery)
	defer tick.Stop()
	for running := 0; c.partial == "" && c.store.Err() == nil; {
		for running < c.Concurrency && c.done+running < c.MaxPages {
			t, found := c.store.next()
			if !found {
				break
			}
			running++
			visits.Go(func() { finished <- c.visit(ctx, t) })
		}
		if running == 0 {
			break
		}
		select {
		case <-ctx.Done():
		case <-tick.C:
			c.tell()
		case v := <-finished:
			running--
			if ctx.Err() == nil { // otherwise the visit may have failed for that reason alone
				err = c.record(context.WithoutCancel(ctx), v)
			}
		}
		if err != nil {
			return err
		}
		if ctx.Err() != nil {
			c.partial = "it was interrupted"
		}
	}
	c.tell()
	return nil
}

// record keeps what a visit found, and queues the URLs that it leads to.
func (c *crawl) record(ctx context.Context, v visit) error {
	c.done++
	if v.refused {
		c.store.setState(v.page.URL, leftBusy)
		c.refused++
		if v.pause > maxRetryAfter {
			c.partial = fmt.Sprintf("the site answered 429, and asked for a pause of %v", v.pause.Round(time.Second))
		} else if c.refused == maxRefused {
			c.partial = "the site kept answering 429; try a lower --rate"
		}
		return nil
	}
	c.refused = 0
	c.summary.Count(v.page)
	c.store.addPage(thisRun, v.page)
	c.store.setState(v.page.URL, stateDone)
	var found []target
	for _, link := range v.leadsTo {
		t := c.target(link)
		if t.URL != "" {
			found = append(found, t)
		}
	}
	c.linked += c.store.queue(found, v.page.URL, c.linked)
	return folderError(c.book.Record(ctx, c.host.ID, v.dimension, time.Now(), v.facts, v.problems))
}

// target says what is to become of a URL. Its URL is "" if it is not of the site.
func (c *crawl) target(address string) target {
	key, rule, err := c.host.Resolve(address)
	if err != nil {
		return target{}
	}
	t := target{URL: key, Address: address, State: stateWaiting}
	_, sent := splitOrigin(rule.Spelling(address, key))
	switch {
	case c.Skip.Match(key):
		t.State = leftSkipped
	case rule.Action == config.ActionStatus:
		t.State = leftByRule
	case !c.start.robots.Allows(sent):
		t.State = leftByRobots
	case int64(len(address)) > c.config.Limits.URL:
		t.State = leftTooLong
	}
	return t
}

// normalise returns "" for a URL that is not of the site.
func (c *crawl) normalise(address string) string {
	key, _, _ := c.host.Resolve(address)
	return key
}

// note adds a line to the report, once.
func (c *crawl) note(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	if len(c.notes) < maxNotes && !slices.Contains(c.notes, line) {
		c.notes = append(c.notes, line)
	}
}

func (c *crawl) tell() {
	if c.Progress != nil {
		paused, _ := c.pace.state()
		c.Progress(Progress{Site: c.start.origin, Delay: c.start.robots.Delay, Done: c.done, Total: min(c.store.queued, c.MaxPages), Paused: paused})
	}
}
