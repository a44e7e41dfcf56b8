package siteaudit

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// timeoutsToLearn is how many renders in a row a renderer may need to learn that a request,
// such as a long poll, never ends. So many timeouts at the start say nothing of a page, which is rendered again.
const timeoutsToLearn = 4

// visit is what one URL showed.
type visit struct {
	page      report.Page
	dimension int
	facts     audit.Facts
	problems  []audit.Problem
	leadsTo   []string

	refused bool          // it stayed at 429, which says nothing of the page
	pause   time.Duration // that its last answer asked for
}

// visit renders a URL, and asks again while the site says that it is busy.
func (c *crawl) visit(ctx context.Context, t target) visit {
	v := visit{page: report.Page{URL: t.URL, FoundOn: t.FoundOn}}
	job, err := JobFor(c.host, t.Address, c.Dimension)
	job.Header, v.dimension = c.client.headerFor(t.Address), job.Dim
	var capture *render.Capture
	for retries := 0; err == nil; retries++ {
		capture, err = c.capture(ctx, job)
		if err != nil {
			break
		}
		pause, busy := isBusy(capture.Document.Status, capture.Document.Header)
		busy = busy || retries == 0 && c.wasThrottled(capture.Report)
		if !busy || retries == maxRetries || pause > maxRetryAfter {
			v.refused, v.pause = capture.Document.Status == http.StatusTooManyRequests, pause
			break
		}
		c.pace.slowDown(pause)
	}
	rendered := page.Rendered{Host: job.Host, Dim: job.Dim, URL: t.URL, Address: job.URL, Time: time.Now()}
	if err != nil {
		rendered.Failure, rendered.TooLarge = err.Error(), errors.Is(err, render.ErrTooLarge)
		v.page.Type, v.page.Failure = report.TypeFailure, rendered.Failure
		v.facts, v.problems = audit.Check(rendered)
		return v
	}
	rendered.Snapshot = capture.Snapshot
	v.facts, v.problems = audit.Check(rendered)
	v.describe(job.URL, capture)
	return v
}

func (c *crawl) capture(ctx context.Context, job page.Job) (*render.Capture, error) {
	_, rule, _ := c.host.Resolve(job.URL) // JobFor did so too
	if rule.Action == config.ActionBypass {
		return c.client.withoutRender(ctx, job.URL)
	}
	err := c.pace.wait(ctx)
	if err != nil {
		return nil, err
	}
	capture, err := c.renderer.Capture(ctx, c.config, job, false)
	if err == nil && capture.Report.Degraded == render.DegradedTimeout && c.timeouts.Add(1) <= int32(timeoutsToLearn*c.Concurrency) {
		return c.capture(ctx, job)
	}
	return capture, err
}

// wasThrottled reports whether the site answered one of a page's own requests with 429.
// The audit's pace may be the cause, and the page is then not at fault.
func (c *crawl) wasThrottled(r page.Report) bool {
	return slices.ContainsFunc(content.FailedRequests(r), func(request content.FailedRequest) bool {
		return request.Reason == "429" && c.normalise(request.URL) != ""
	})
}

// describe fills in the report's page, and what it leads to.
func (v *visit) describe(address string, capture *render.Capture) {
	f := v.facts
	if f.Status == 0 { // it is degraded, and its links still lead somewhere
		f = audit.Read(address, capture.Status, capture.Header, capture.Body)
	}
	v.page.SetFacts(f)
	v.page.Degraded = capture.Report.Degraded
	switch {
	case f.RedirectTo != "":
		v.leadsTo = []string{f.RedirectTo}
	case v.page.Type == report.TypePage:
		v.leadsTo = append(slices.Clip(f.Links), f.Canonical)
		for _, alternate := range f.Alternates {
			v.leadsTo = append(v.leadsTo, alternate.URL)
		}
		missed := audit.Missed(address, headerOf(capture.Document.Header), capture.Document.Body, capture.Snapshot)
		v.page.Missed = &missed
	}
}

func headerOf(h http.Header) (fields page.Header) {
	for name, values := range h {
		for _, value := range values {
			fields = append(fields, page.Field{Name: name, Value: value})
		}
	}
	return fields
}
