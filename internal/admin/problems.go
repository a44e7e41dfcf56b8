package admin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/problems"
)

// ProblemGroups holds the worst groups of problems.
type ProblemGroups struct {
	Items []problems.Group `json:"items"`
}

// ProblemStatus counts the open problems of the cluster, and describes this node's record of them.
type ProblemStatus struct {
	problems.Stats
	Open  []problems.Count `json:"open"`
	Error string           `json:"error,omitempty"` // why they could not be counted
}

// problemFilter reads the parameters that both routes share, and finishes the query.
func (a *API) problemFilter(q *query) (problems.Filter, error) {
	f := problems.Filter{HostID: q.integer("host_id", 0, 1, maxInt), URL: q.text("url"), Kinds: choices(q, "kind", audit.Kinds...), Group: q.text("group")}
	err := q.finish()
	switch {
	case err != nil:
		return f, err
	case !a.Problems.Stats().Enabled:
		return f, &refusal{http.StatusConflict, "this node keeps no problems: set problems.enabled to true and restart"}
	case f.HostID == 0 && f.URL == "":
		return f, nil
	}
	h, err := a.hostOf(f.HostID, f.URL)
	if err == nil && f.URL != "" {
		f.URL, _, err = a.resolve(h, "url", f.URL)
	}
	return f, err
}

// blameField names the parameter that an error of the Book is about, if there is one.
func blameField(err error) error {
	switch {
	case errors.Is(err, problems.ErrCursor):
		return badField("cursor", "must be the cursor of an earlier answer, unchanged")
	case errors.Is(err, problems.ErrGroup):
		return badField("group", "must be the id of a group: 16 hexadecimal digits")
	}
	return err
}

func (a *API) listProblems(ctx context.Context, q *query) (out problems.List, err error) {
	cursor, limit := q.text("cursor"), q.limit()
	f, err := a.problemFilter(q)
	if err != nil {
		return out, err
	}
	out, err = a.Problems.List(ctx, f, cursor, limit)
	return out, blameField(err)
}

func (a *API) problemGroups(ctx context.Context, q *query) (out ProblemGroups, err error) {
	limit := q.integer("limit", maxInt, 1, maxLimit)
	f, err := a.problemFilter(q)
	if err != nil {
		return out, err
	}
	groups, err := a.Problems.Groups(ctx, f)
	return ProblemGroups{groups[:min(len(groups), limit)]}, blameField(err)
}

func (o *Options) problemStatus(ctx context.Context) ProblemStatus {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	open, err := o.Problems.Counts(ctx)
	s := ProblemStatus{Stats: o.Problems.Stats(), Open: open}
	if err != nil {
		s.Open, s.Error = []problems.Count{}, o.Telemetry.Hide(err.Error())
	}
	s.Warning, s.WebhookWarning = o.Telemetry.Hide(s.Warning), o.Telemetry.Hide(s.WebhookWarning)
	return s
}
