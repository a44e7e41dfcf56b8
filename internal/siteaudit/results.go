package siteaudit

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// judge has the book hold the pages against each other, and copies its problems to the store.
func (c *crawl) judge(ctx context.Context) error {
	listed := rows[string](c.store, `SELECT json_quote(url) FROM urls WHERE found_on = ? AND state != ?`, fromSitemap, leftForeign)
	err := c.book.SetSitemap(ctx, c.host.ID, listed)
	if err == nil {
		err = c.book.Settle(ctx)
	}
	for cursor, more := "", true; more && err == nil; more = cursor != "" {
		var list problems.List
		list, err = c.book.List(ctx, problems.Filter{HostID: c.host.ID}, cursor, 500)
		for _, p := range list.Items {
			if c.isMuted(p.URL, p.Kind) {
				c.summary.Muted++
			} else {
				c.store.addProblem(thisRun, report.Problem{URL: p.URL, Kind: p.Kind, Cause: p.Cause, Detail: p.Detail})
			}
		}
		cursor = list.Cursor
	}
	return folderError(err)
}

// report returns the results, whose long lists are read from the store as they are written.
func (c *crawl) report(comparison *report.Comparison) *report.Report {
	_, slowdowns := c.pace.state()
	if slowdowns > 0 {
		c.note("The site said that it was busy, so the audit slowed down.")
	}
	r := &report.Report{Lists: c.store, Head: report.Head{
		Version: report.Version, Site: c.start.origin, Started: c.began.UTC().Truncate(time.Second),
		Seconds: math.Round(10*time.Since(c.began).Seconds()) / 10, Partial: c.partial,
		Summary: c.summary, Compared: comparison, Notes: append([]string{}, c.notes...), LeftOut: c.leftOut(), Kinds: []report.Kind{},
	}}
	r.Summary.PagesWithProblems = c.store.count(`SELECT count(DISTINCT url) FROM problems WHERE saved = 0`)
	for k := range rows[report.Kind](c.store, `
		SELECT json_object('kind', kind, 'problems', count(*), 'pages', count(DISTINCT url), 'groups', count(DISTINCT cause), 'new', sum(change = ?))
		FROM problems WHERE saved = 0 GROUP BY rank ORDER BY rank`, report.New) {
		k.Severity, k.Title, k.Advice = k.Kind.Severity(), k.Kind.Title(), k.Kind.Advice()
		r.Kinds = append(r.Kinds, k)
		if k.Severity == audit.Error {
			r.Summary.Errors += k.Problems
		} else {
			r.Summary.Warnings += k.Problems
		}
	}
	return r
}

// whyNoPage explains an audit that has nothing to report on.
func whyNoPage(r *report.Report) error {
	text := "no page of " + r.Site + " could be audited"
	if r.Partial != "" {
		text += "\n  " + r.Partial
	}
	shown := 0
	for p := range r.Pages() {
		text += fmt.Sprintf("\n  %s: %s", p.URL, p.Outcome())
		shown++
		if shown == 3 {
			break
		}
	}
	for _, left := range r.LeftOut {
		text += fmt.Sprintf("\n  %s: %s", left.Examples[0], left.Why)
	}
	if shown > 0 {
		text += "\nCheck the URL, or run pagekiln render on it to see more."
	} else if len(r.LeftOut) == 0 {
		text += ": the sitemap lists none"
	}
	return errors.New(text)
}

// The methods below make the store a report.Lists.

func (s *store) Groups(kind audit.Kind) iter.Seq[report.Group] {
	return rows[report.Group](s, `
		SELECT json_object('kind', kind, 'severity', severity, 'cause', cause, 'pages', count(*), 'new', sum(change = ?))
		FROM problems WHERE saved = 0 AND rank = ? GROUP BY cause ORDER BY sum(change = ?1) = 0, count(*) DESC, cause`, report.New, rankOf(kind))
}

const selectProblems = `SELECT json_object('url', url, 'kind', kind, 'severity', severity, 'cause', cause, 'detail', detail, 'change', change) FROM problems `

func (s *store) Examples(g report.Group, limit int) []report.Problem {
	return slices.Collect(rows[report.Problem](s, selectProblems+`WHERE saved = 0 AND rank = ? AND cause = ? ORDER BY change, url LIMIT ?`, rankOf(g.Kind), g.Cause, limit))
}

func (s *store) Problems() iter.Seq[report.Problem] {
	return rows[report.Problem](s, selectProblems+`WHERE saved = 0 ORDER BY rank, cause, url`)
}

func (s *store) ProblemsOf(url string) []report.Problem {
	return slices.Collect(rows[report.Problem](s, selectProblems+`INDEXED BY problems_by_url WHERE saved = 0 AND url = ? ORDER BY rank, cause`, url))
}

func (s *store) Earlier(change report.Change) iter.Seq[report.Problem] {
	return rows[report.Problem](s, selectProblems+`WHERE saved = 1 AND change = ? ORDER BY rank, cause, url`, change)
}

func (s *store) Pages() iter.Seq[report.Page] {
	return rows[report.Page](s, `SELECT page FROM pages WHERE saved = 0 ORDER BY url`)
}

func (s *store) PagesByLoss() iter.Seq[report.Page] {
	return rows[report.Page](s, `SELECT page FROM pages WHERE saved = 0 ORDER BY loss DESC, url`)
}
