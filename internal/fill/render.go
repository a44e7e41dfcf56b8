package fill

import (
	"errors"
	"log/slog"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

var errNoRenderer = errors.New("this node has no Chrome, and knows no node that has")

// snapshotter fills by rendering.
type snapshotter struct {
	renderer  Renderer // may be nil
	cache     *cache
	notes     *notes
	opinions  *secondOpinions
	breakers  perHost[breaker]
	audit     auditor
	telemetry *telemetry.Recorder
	log       *slog.Logger
}

// fill makes a snapshot and stores it, unless it is poor and there is a stand-in.
func (s *snapshotter) fill(r *Request, cached *store.Variant) fillResult {
	ticket := s.cache.store.Begin()
	job := r.job(s.needsMarkdown(r))
	plan := s.opinions.groups.plan(r, cached, time.Now())
	job.Patient, job.Visible = plan.patient, plan.sample

	snap, err := s.render(r, job)
	r.CostRender = tookTab(snap, err)
	defer s.opinions.followUp(r, plan, job, ticket, snap)
	if err != nil {
		s.audit.failed(r, err)
		return failure(reasonOfRenderError(err), Answer{Err: err})
	}
	standIns := s.cache.standIns(r)
	defer standIns.close()
	markIfBroken(r, snap, standIns)
	snap.Report.SecondOpinion = plan.difference
	s.audit.rendered(r, snap)
	s.telemetry.Rendered(r.Host.ID, snap.Report, nil)
	s.breakers.of(r.Host).record(!policy.IsFailure(snap.Status), time.Now())

	// With no stand-in, the crawler gets even an error page or a degraded snapshot.
	switch {
	case policy.IsFailure(snap.Status):
		if failed, ok := preferStale(standIns, page.ReasonOriginError, Answer{}); ok {
			return failed
		}
	case snap.Report.Degraded != "":
		why := s.recordDegraded(r, cached, snap)
		if failed, ok := preferStale(standIns, why, Answer{}); ok {
			return failed
		}
	default:
		s.notes.forget(r.Key)
	}
	return s.cache.keepSnapshot(r, ticket, snap, job.Markdown)
}

// needsMarkdown reports whether r asks for Markdown, or an earlier request did.
// Stored Markdown is renewed along with its HTML.
func (s *snapshotter) needsMarkdown(r *Request) bool {
	markdown := policy.Want{Kind: page.KindRender, Markdown: true, Spelling: r.Want.Spelling}
	return r.Want.Markdown || Choose(s.cache.lookup(r), markdown, r.selecting) != nil
}

func (r *Request) job(markdown bool) page.Job {
	return page.Job{
		Host: r.Host.ID, Dim: r.Key.Dim, URL: r.address(), Header: clone(r.Passed),
		Crawler: r.Crawler, Background: r.background, Markdown: markdown,
	}
}

func (s *snapshotter) render(r *Request, job page.Job) (*page.Snapshot, error) {
	if s.renderer == nil {
		return nil, errNoRenderer
	}
	ctx, cancel := s.cache.renderContext(r)
	defer cancel()
	snap, err := s.renderer.Render(ctx, r.Config, job)
	if err != nil {
		s.telemetry.Rendered(r.Host.ID, page.Report{}, err)
		s.log.Warn("a render failed", "url", r.URL, "error", err)
		return nil, err
	}
	return snap, nil
}

func reasonOfRenderError(err error) page.Reason {
	switch {
	case errors.Is(err, render.ErrBusy):
		return page.ReasonQueueFull
	case errors.Is(err, render.ErrTooLarge):
		return page.ReasonTooLarge
	}
	return page.ReasonRenderFailed
}

// recordDegraded counts a degraded render in the notes, in the snapshot's report
// and in the log, and returns what to tell the visitor.
func (s *snapshotter) recordDegraded(r *Request, cached *store.Variant, snap *page.Snapshot) page.Reason {
	why, stored := page.Degraded(snap.Report.Degraded), 0
	if cached != nil {
		stored = cached.Report.Strikes
	}
	snap.Report.Strikes = s.notes.recordDegraded(r.Key, why, stored, r.Rule.Render.Cache.TTL)
	s.log.Warn("a render came out degraded", "url", r.URL, "reason", snap.Report.Degraded, "strikes", snap.Report.Strikes,
		"failed", snap.Report.Failed, "console", snap.Report.Console)
	return why
}
