package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/recache"
)

// RecacheRequest queues URLs to be filled.
type RecacheRequest struct {
	Scope
	URLs     []string     `json:"urls"`
	Priority recache.Lane `json:"priority,omitempty"`
}

// Enqueued is the answer to a RecacheRequest.
type Enqueued struct {
	Entries int `json:"entries_enqueued"` // not counting those that were waiting already
	Skipped int `json:"urls_skipped"`     // whose rules store nothing
}

// SitemapRequest queues the pages of a sitemap.
type SitemapRequest struct {
	Scope
	URL      string       `json:"url"`
	Priority recache.Lane `json:"priority,omitempty"`
	Force    bool         `json:"force,omitempty"`
}

func (a *API) hostAndLane(s Scope, priority recache.Lane) (*config.Host, recache.Lane, error) {
	h, err := a.host(s)
	priority = cmp.Or(priority, recache.Normal)
	if err == nil && priority != recache.Normal && priority != recache.High {
		err = badField("priority", "must be high or normal")
	}
	return h, priority, err
}

// batch gathers the targets of one host. All of a request's URLs are checked
// before any is queued, so a bad one leaves the queue as it was.
type batch struct {
	targets []recache.Target
	skipped int
}

func (a *API) addToBatch(b *batch, h *config.Host, field, url string, dims []int) error {
	if _, _, err := a.resolve(h, field, url); err != nil {
		return err
	}
	targets, _, err := recache.Targets(h, url, dims)
	b.targets = append(b.targets, targets...)
	if len(targets) == 0 {
		b.skipped++
	}
	return err
}

func (a *API) enqueue(ctx context.Context, h *config.Host, b *batch, lane recache.Lane) (Enqueued, error) {
	added, err := a.Scheduler.Enqueue(context.WithoutCancel(ctx), h.ID, b.targets, lane)
	return Enqueued{added, b.skipped}, queueError(err)
}

func queueError(err error) error {
	if errors.Is(err, recache.ErrFull) {
		return &refusal{http.StatusTooManyRequests, err.Error()}
	}
	return err
}

func (a *API) recache(ctx context.Context, in RecacheRequest) (Enqueued, error) {
	h, lane, err := a.hostAndLane(in.Scope, in.Priority)
	if err = cmp.Or(err, a.checkCount("urls", len(in.URLs))); err != nil {
		return Enqueued{}, err
	}
	var b batch
	for i, url := range in.URLs {
		if err := a.addToBatch(&b, h, itemName("urls", i), url, in.DimensionIDs); err != nil {
			return Enqueued{}, err
		}
	}
	return a.enqueue(ctx, h, &b, lane)
}

func (a *API) sitemap(ctx context.Context, in SitemapRequest) (out recache.SitemapResult, err error) {
	h, lane, err := a.hostAndLane(in.Scope, in.Priority)
	if err != nil {
		return out, err
	}
	if _, _, err := a.resolve(h, "url", in.URL); err != nil {
		return out, err
	}
	out, err = a.Scheduler.ReadSitemap(ctx, recache.SitemapRequest{Host: h, URL: in.URL, Dims: in.DimensionIDs, Priority: lane, Force: in.Force})
	if bad, ok := errors.AsType[*recache.SitemapError](err); ok && bad.Fetch && !errors.Is(err, config.ErrForeignURL) {
		return out, &refusal{http.StatusBadGateway, "url: " + bad.Error()}
	} else if ok {
		return out, badField("url", "%v", bad)
	}
	return out, queueError(err)
}

// QueuedJob is one item of a queue's listing.
type QueuedJob struct {
	URL         string       `json:"url"`
	DimensionID int          `json:"dimension_id"`
	State       recache.Lane `json:"state"`
	Priority    recache.Lane `json:"priority"`
	At          time.Time    `json:"at"` // when it is due, when its lease ends, or when it failed
	Attempts    int          `json:"attempts"`
	Error       string       `json:"error,omitempty"`
}

// Queue is a page of one host's jobs.
type Queue struct {
	Items  []QueuedJob    `json:"items"`
	Cursor string         `json:"cursor"`
	Counts recache.Counts `json:"counts"`
	Paused bool           `json:"paused"`
}

func (a *API) queue(ctx context.Context, q *query) (out Queue, err error) {
	lanes, offset, limit := choices(q, "state", recache.Lanes...), q.integer("cursor", 0, 0, maxInt-maxLimit), q.limit()
	h, err := a.finishWithHost(q, Scope{HostID: q.integer("host_id", 0, 1, maxInt)})
	if err != nil {
		return out, err
	}
	if len(lanes) == 0 {
		lanes = recache.Lanes
	}
	if out.Counts, err = a.Scheduler.Counts(ctx, h.ID); err != nil {
		return out, err
	}
	jobs, next, err := a.Scheduler.List(ctx, h.ID, lanes, offset, limit)
	if err != nil {
		return out, err
	}
	out.Items = []QueuedJob{}
	if next > 0 {
		out.Cursor = strconv.Itoa(next)
	}
	for _, j := range jobs {
		out.Items = append(out.Items, QueuedJob{j.URL, j.Dim, j.Lane, j.Priority, j.At.UTC(), j.Attempts, a.Telemetry.Hide(j.Error)})
	}
	out.Paused, err = a.Scheduler.Paused(ctx)
	return out, err
}

type schedulerState struct {
	Paused bool `json:"paused"`
}

func (a *API) setPaused(paused bool) func(context.Context, *query) (schedulerState, error) {
	return func(ctx context.Context, q *query) (schedulerState, error) {
		if err := q.finish(); err != nil {
			return schedulerState{}, err
		}
		return schedulerState{paused}, a.Scheduler.SetPaused(ctx, paused)
	}
}
