package admin

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store"
)

// Entry describes one stored response.
type Entry struct {
	URL         string    `json:"url"`
	Key         string    `json:"key"`
	DimensionID int       `json:"dimension_id"`
	Kind        string    `json:"kind"`
	Markdown    bool      `json:"markdown"`
	Vary        []string  `json:"vary,omitempty"` // names only: the values are a visitor's
	Status      int       `json:"status"`
	Size        int64     `json:"size"`
	Tags        []string  `json:"tags,omitempty"`
	Created     time.Time `json:"created_at"`
	Expires     time.Time `json:"expires_at"`
	Fresh       bool      `json:"fresh"`
	Holders     []string  `json:"holders,omitempty"`
	Report
}

// Report says how a render went.
type Report struct {
	RenderMS int64    `json:"render_ms,omitempty"`
	Ended    string   `json:"ended,omitempty"`
	Degraded string   `json:"degraded,omitempty"`
	NoIndex  bool     `json:"noindex"`
	Console  []string `json:"console_errors,omitempty"`
	Failed   []string `json:"failed_requests,omitempty"`
	// SecondOpinion is what a quick render of the page got wrong.
	SecondOpinion []string `json:"second_opinion,omitempty"`
}

func reportOf(r page.Report) Report {
	return Report{r.Took.Milliseconds(), r.Ended, r.Degraded, r.NoIndex, r.Console, r.Failed, r.SecondOpinion}
}

func entryOf(e *page.Entry, holders []string) Entry {
	out := Entry{
		URL: e.URL, Key: redisconn.EntryKey(e.Key), DimensionID: e.Key.Dim, Kind: e.Kind.String(), Markdown: e.Markdown,
		Status: e.Status, Size: e.Size, Tags: e.Tags, Created: e.Created.UTC(), Expires: e.Expires.UTC(),
		Fresh: e.Fresh(time.Now()), Holders: holders, Report: reportOf(e.Report),
	}
	for _, f := range e.Vary {
		out.Vary = append(out.Vary, f.Name)
	}
	return out
}

// Listing is a page of entries.
type Listing struct {
	Items  []Entry `json:"items"`
	Cursor string  `json:"cursor"` // "" at the end
}

var kindNames = []string{page.KindRender.String(), page.KindTTL.String(), page.KindHTTP.String(), page.KindOptIn.String()}

func (a *API) urls(ctx context.Context, q *query) (Listing, error) {
	scope, only := q.scope(), choices(q, "only", "fresh", "stale", "degraded", "noindex", "errors")
	find := store.Query{
		Host: scope.HostID, Dims: scope.DimensionIDs, Cursor: q.text("cursor"), Limit: q.limit(),
		Search: q.text("search"), Prefix: q.text("prefix"), Tag: q.text("tag"), Status: q.integer("status", 0, 100, 599),
		Fresh: slices.Contains(only, "fresh"), Stale: slices.Contains(only, "stale"), Degraded: slices.Contains(only, "degraded"),
		NoIndex: slices.Contains(only, "noindex"), Errors: slices.Contains(only, "errors"),
	}
	for _, name := range choices(q, "kind", kindNames...) {
		find.Kinds = append(find.Kinds, page.Kind(slices.Index(kindNames, name)))
	}
	if _, err := a.finishWithHost(q, scope); err != nil {
		return Listing{}, err
	}
	found, err := a.Store.List(ctx, find)
	if errors.Is(err, store.ErrCursor) {
		err = badField("cursor", "%v", err)
	}
	out := Listing{make([]Entry, len(found.Items)), found.Cursor}
	for i, listed := range found.Items {
		out.Items[i] = entryOf(&listed.Entry, listed.Holders)
	}
	return out, err
}

// HostSummary counts one host's entries.
type HostSummary struct {
	HostID      int            `json:"host_id"`
	Entries     int            `json:"entries"`
	Bytes       int64          `json:"bytes"`
	Fresh       int            `json:"fresh"`
	Stale       int            `json:"stale"`
	Degraded    int            `json:"degraded"`
	NoIndex     int            `json:"noindex"`
	Errors      int            `json:"errors"`
	ByKind      map[string]int `json:"by_kind"`
	ByDimension map[int]int    `json:"by_dimension"`
	ByStatus    map[int]int    `json:"by_status"`
	CountedAt   time.Time      `json:"counted_at"`
}

// Summary holds the asked host's counts, or a page of all hosts'.
type Summary struct {
	Items  []HostSummary `json:"items"`
	Cursor string        `json:"cursor"`
}

func (a *API) summary(ctx context.Context, q *query) (Summary, error) {
	id, offset, limit := q.integer("host_id", 0, 1, maxInt), q.integer("cursor", 0, 0, maxInt-maxLimit), q.limit()
	out, hosts := Summary{Items: []HostSummary{}}, a.Config().Hosts
	if err := q.finish(); err != nil {
		return out, err
	}
	if id != 0 {
		h, err := a.host(Scope{HostID: id})
		if err != nil {
			return out, err
		}
		hosts = []*config.Host{h}
	}
	if hosts = hosts[min(offset, len(hosts)):]; len(hosts) > limit {
		hosts, out.Cursor = hosts[:limit], strconv.Itoa(offset+limit)
	}
	for _, h := range hosts {
		s, err := a.Store.Summary(ctx, h.ID)
		if err != nil {
			return out, err
		}
		byKind := map[string]int{}
		for kind, n := range s.ByKind {
			byKind[kind.String()] = n
		}
		out.Items = append(out.Items, HostSummary{
			h.ID, s.Entries, s.Bytes, s.Fresh, s.Stale, s.Degraded, s.NoIndex, s.Errors, byKind, s.ByDim, s.ByStatus, s.At.UTC(),
		})
	}
	return out, nil
}
