package admin

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history"
)

// historyQuestion is visitFilter, followed by a check that some node can answer.
func (a *API) historyQuestion(q *query) (history.Filter, error) {
	f, err := a.visitFilter(q)
	otherGateway := func(m Member) bool { return !m.Self && slices.Contains(m.Roles, config.RoleGateway) }
	if err == nil && !a.History.Stats().Enabled && !slices.ContainsFunc(a.Members(), otherGateway) {
		err = &refusal{http.StatusConflict, "the history is off, and there is no other gateway to ask: set crawlers.history.enabled to true and restart"}
	}
	return f, err
}

// withoutImpostors is for answers that name no verdict, in which an impostor would pass for the crawler.
func withoutImpostors(f history.Filter) history.Filter {
	if len(f.Verdicts) == 0 {
		f.Verdicts = []crawler.Verdict{crawler.Verified, crawler.Unknown}
	}
	return f
}

// orEmpty makes a list come out as [] and never as null.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// shownGaps keeps secrets out of the causes.
func (a *API) shownGaps(g history.Gaps) history.Gaps {
	shown := history.Gaps{Missing: []history.MissingNode{}, Dropped: g.Dropped}
	for _, node := range g.Missing {
		shown.Missing = append(shown.Missing, history.MissingNode{ID: node.ID, Why: a.Telemetry.Hide(node.Why)})
	}
	return shown
}

func (a *API) visits(ctx context.Context, q *query) (out history.VisitList, err error) {
	cursor, limit := q.text("cursor"), q.limit()
	f, err := a.historyQuestion(q)
	if err != nil {
		return out, err
	}
	out, err = a.History.Visits(ctx, f, cursor, limit)
	if errors.Is(err, history.ErrCursor) {
		return out, badField("cursor", "must be the cursor of an earlier answer, unchanged")
	}
	out.Items, out.Gaps = orEmpty(out.Items), a.shownGaps(out.Gaps)
	return out, err
}

func (a *API) visitedPages(ctx context.Context, q *query) (out history.PageList, err error) {
	limit := q.limit()
	f, err := a.historyQuestion(q)
	if err != nil {
		return out, err
	}
	out, err = a.History.Pages(ctx, withoutImpostors(f), limit)
	out.Items, out.Gaps = orEmpty(out.Items), a.shownGaps(out.Gaps)
	return out, err
}

func (a *API) impostors(ctx context.Context, q *query) (out history.ImpostorList, err error) {
	limit := q.limit()
	f, err := a.historyQuestion(q)
	if err != nil {
		return out, err
	}
	out, err = a.History.Impostors(ctx, f, limit)
	out.Items, out.Gaps = orEmpty(out.Items), a.shownGaps(out.Gaps)
	return out, err
}

func (a *API) lastVisits(ctx context.Context, q *query) (out history.LastVisitList, err error) {
	limit := q.limit()
	f, err := a.historyQuestion(q)
	if err != nil {
		return out, err
	}
	if f.URL == "" {
		return out, badField("url", "is required")
	}
	out, err = a.History.LastVisits(ctx, f)
	out.Items, out.Gaps = orEmpty(out.Items[:min(len(out.Items), limit)]), a.shownGaps(out.Gaps)
	return out, err
}

func (a *API) visitSummary(ctx context.Context, q *query) (out history.Summary, err error) {
	step, limit := q.step(), q.integer("limit", maxInt, 1, maxLimit) // a sum should not be short by default
	f, err := a.historyQuestion(q)
	if err != nil {
		return out, err
	}
	if f.To.IsZero() {
		f.To = time.Now()
	}
	if f.From.IsZero() {
		f.From = f.To.Add(-day)
	}
	period := f.To.Sub(f.From)
	if step == 0 {
		step = usualStep(period)
	}
	switch {
	case period <= 0:
		return out, badField("from", "must be earlier than to, which is now unless it is set")
	case (period-1)/step >= history.MaxSteps:
		return out, badField("step", "makes more than %d steps of this period; leave it out, or use one such as %dh", history.MaxSteps, usualStep(period)/time.Hour)
	}
	out, err = a.History.Summary(ctx, f, step)
	out.Crawlers, out.Gaps = orEmpty(out.Crawlers[:min(len(out.Crawlers), limit)]), a.shownGaps(out.Gaps)
	return out, err
}

const day = 24 * time.Hour

// usualStep returns an hour or some days, and cuts a period into at most a hundred steps.
func usualStep(period time.Duration) time.Duration {
	const most = 100
	if period <= most*time.Hour {
		return time.Hour
	}
	return ((period-1)/(most*day) + 1) * day
}

// step returns 0 if the parameter is absent.
func (q *query) step() time.Duration {
	text := q.text("step")
	if text == "" {
		return 0
	}
	step, err := config.ParseDuration(text)
	if err != nil || step < time.Second || step%time.Second != 0 {
		q.fail("step", "must be a duration of whole seconds with a unit, such as 15m, 1h or 1d")
	}
	return step
}
