package fill

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/store"
)

var errNoRenderer = errors.New("this node has no Chrome, and knows no node that has")

func (f *Filler) requestContext(r *Request) (context.Context, context.CancelFunc) {
	return context.WithTimeout(f.context(r), r.Config.Server.Timeout)
}

// render makes a snapshot, and stores it if it deserves that.
func (f *Filler) render(r *Request, held *store.Variant) filled {
	ticket := f.Store.Begin()
	// Markdown that someone has asked for is renewed with its snapshot.
	bothForms := r.Want.Markdown || Choose(f.lookup(r), policy.Want{Kind: page.KindRender, Markdown: true, Spelling: r.Want.Spelling}, r.selecting) != nil
	job, plan := r.job(bothForms), f.groups.plan(r, held, time.Now())
	job.Patient, job.Visible = plan.patient, plan.sample
	snap, err := f.snapshot(r, job)
	defer f.followUp(r, plan, job, ticket, snap)
	switch {
	case errors.Is(err, render.ErrBusy):
		return failure(page.ReasonQueueFull, Answer{Err: err})
	case errors.Is(err, render.ErrTooLarge):
		return failure(page.ReasonTooLarge, Answer{Err: err})
	case err != nil:
		return failure(page.ReasonRenderFailed, Answer{Err: err})
	case policy.IsFailure(snap.Status):
		// With no copy, the error goes to the crawler as the page gave it.
		if failed, ok := f.yield(r, page.ReasonOriginError, Answer{}); ok {
			return failed
		}
	case snap.Report.Degraded != "":
		if failed, ok := f.yield(r, f.strike(r, held, snap), Answer{}); ok {
			return failed
		}
	default:
		f.notes.Invalidate(r.Key)
	}
	snap.Report.SecondOpinion = plan.difference
	return f.keepSnapshot(r, ticket, snap, bothForms)
}

func (r *Request) job(markdown bool) page.Job {
	return page.Job{Host: r.Host.ID, Dim: r.Key.Dim, URL: cmp.Or(r.Want.Spelling, r.URL), Header: clone(r.Passed), Background: r.background, Markdown: markdown}
}

// snapshot runs a request's job, and marks the result if it is broken.
func (f *Filler) snapshot(r *Request, job page.Job) (*page.Snapshot, error) {
	if f.Renderer == nil {
		return nil, errNoRenderer
	}
	ctx, cancel := f.requestContext(r)
	defer cancel()
	snap, err := f.Renderer.Render(ctx, r.Config, job)
	if err != nil {
		f.Telemetry.Rendered(r.Host.ID, page.Report{}, err)
		f.log.Warn("a render failed", "url", r.URL, "error", err)
		return nil, err
	}
	if snap.Report.Degraded == "" && f.isBroken(r, snap) {
		snap.Report.Degraded = DegradedBroken
	}
	f.Telemetry.Rendered(r.Host.ID, snap.Report, nil)
	f.site(r.Host).breaker.record(!policy.IsFailure(snap.Status), time.Now())
	return snap, nil
}

// strike counts a degraded render, and rests the page accordingly.
func (f *Filler) strike(r *Request, held *store.Variant, snap *page.Snapshot) page.Reason {
	n, _ := f.notes.GetIfPresent(r.Key)
	if held != nil {
		n.strikes = max(n.strikes, held.Report.Strikes)
	}
	n.strikes++
	n.restWhy = page.Degraded(snap.Report.Degraded)
	n.restUntil = time.Now().Add(policy.Hold(n.strikes, r.Rule.Render.Cache.TTL))
	f.notes.Set(r.Key, n)
	snap.Report.Strikes = n.strikes
	f.log.Warn("a render came out degraded", "url", r.URL, "reason", snap.Report.Degraded, "strikes", n.strikes,
		"failed", snap.Report.Failed, "console", snap.Report.Console)
	return n.restWhy
}

func (f *Filler) keepSnapshot(r *Request, ticket store.Ticket, snap *page.Snapshot, bothForms bool) filled {
	now := time.Now()
	e, body, why := policy.AdmitSnapshot(&r.Rule.Settings, r.Key, r.URL, r.Passed, snap, r.Want, now)
	result := filled{Answer: Answer{Entry: e, Plain: body, Outcome: page.Outcome{Source: page.FromRender, Result: page.New}}}
	if why != "" {
		result.Result, result.Reason, result.ending = page.Bypass, why, endedUnstored
		if sound(e) && policy.Anonymous(r.Passed) && policy.Withdraws(e.Status, why) {
			f.remove(r)
		}
		return result
	}
	if bothForms && sound(e) {
		otherForm := r.Want
		otherForm.Markdown = !r.Want.Markdown
		other, otherBody, _ := policy.AdmitSnapshot(&r.Rule.Settings, r.Key, r.URL, r.Passed, snap, otherForm, now)
		second := filled{Answer: Answer{Entry: other, Plain: otherBody}}
		f.keep(r, ticket, &second)
		second.Close()
	}
	if f.keep(r, ticket, &result); result.ending == endedApart {
		result.ending = endedUnstored
	}
	return result
}
