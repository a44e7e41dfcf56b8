package admin

import (
	"context"
	"io"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store"
)

// maxShown bounds each body in an answer.
const maxShown = 1 << 20

// Document is a response, as text to show.
type Document struct {
	Headers   []string `json:"headers"`
	Body      string   `json:"body"`
	Truncated bool     `json:"truncated,omitempty"`
	// Absent says why there is no Body.
	Absent string `json:"absent,omitempty"`
}

func documentOf(header page.Header, body []byte) Document {
	d := Document{Headers: []string{}, Truncated: len(body) > maxShown}
	for _, f := range header.Without("Set-Cookie") {
		d.Headers = append(d.Headers, f.Name+": "+f.Value)
	}
	if body = body[:min(len(body), maxShown)]; !utf8.Valid(body) && !strings.HasPrefix(http.DetectContentType(body), "text/") {
		d.Absent = "the body is not text"
	} else {
		d.Body = string(body)
	}
	return d
}

// Inspection is all that the node knows about one URL.
type Inspection struct {
	HostID     int              `json:"host_id"`
	URL        string           `json:"url"` // normalised
	Rule       MatchedRule      `json:"rule"`
	Dimensions []DimensionState `json:"dimensions"`
	Visits     []history.Visit  `json:"visits"`
}

// MatchedRule is the rule of a URL. Match is empty where the host's settings apply.
type MatchedRule struct {
	Match    []string       `json:"match"`
	Source   string         `json:"source"`
	Settings []config.Value `json:"settings"`
}

// DimensionState says what visitors of one dimension get for a URL.
type DimensionState struct {
	ID      int           `json:"id"`
	Name    string        `json:"name"`
	Action  config.Action `json:"action"`
	Key     string        `json:"key,omitempty"`
	Entries []StoredPage  `json:"entries"`
}

// StoredPage is an entry with its content.
type StoredPage struct {
	Entry
	Document
}

// hostAndURL reads the url parameter, and host_id, which may be left to follow from it.
func (a *API) hostAndURL(q *query) (h *config.Host, url string, err error) {
	url, id := q.text("url"), q.integer("host_id", 0, 1, maxInt)
	if err := q.finish(); err != nil {
		return nil, "", err
	}
	h, err = a.hostOf(id, url)
	return h, url, err
}

func (a *API) inspect(ctx context.Context, q *query) (Inspection, error) {
	h, url, err := a.hostAndURL(q)
	if err != nil {
		return Inspection{}, err
	}
	keyURL, rule, err := a.resolve(h, "url", url)
	if err != nil {
		return Inspection{}, err
	}
	visitURL, err := a.visitURL(h, url)
	if err != nil {
		return Inspection{}, err
	}
	out := Inspection{
		HostID: h.ID, URL: keyURL, Visits: orEmpty(a.History.Recent(ctx, visitURL, 50)),
		Rule: MatchedRule{append([]string{}, rule.Match...), rule.Source, rule.Values()},
	}
	door := page.Proxy
	if h.Origin == nil {
		door = page.Service
	}
	for _, d := range h.Dimensions {
		action, used := rule.Decide(config.Visitor{Dimension: d, Matched: true}, door)
		state, storedAs := DimensionState{ID: d.ID, Name: d.Name, Action: action, Entries: []StoredPage{}}, keyURL
		if action == config.ActionBypass {
			storedAs = h.BypassURL(url, keyURL, rule)
		}
		if action != config.ActionStatus {
			key := page.Key{Host: h.ID, Dim: used.ID, Hash: xxhash.Sum64String(storedAs)}
			state.Key = redisconn.EntryKey(key)
			if p := a.Store.Lookup(ctx, key, storedAs); p != nil {
				for _, v := range p.Variants {
					state.Entries = append(state.Entries, StoredPage{entryOf(&v.Entry, v.Holders()), a.content(ctx, v, rule)})
				}
			}
		}
		out.Dimensions = append(out.Dimensions, state)
	}
	return out, nil
}

func (a *API) content(ctx context.Context, v *store.Variant, rule *config.Rule) Document {
	if body, err := a.Store.Load(ctx, v, page.Identity, 0); err == nil {
		defer body.Release(0)
		return documentOf(v.Header, body.Bytes)
	}
	if a.Pull != nil {
		if body, err := a.Pull(ctx, v, rule.CacheSharding); err == nil {
			return documentOf(v.Header, body)
		}
	}
	d := documentOf(v.Header, nil)
	d.Absent = "no node has the file"
	return d
}

// OriginPage is what the site answers for a URL now.
type OriginPage struct {
	Status int `json:"status"`
	Document
}

func (a *API) origin(ctx context.Context, q *query) (OriginPage, error) {
	h, url, err := a.hostAndURL(q)
	if err == nil {
		_, _, err = a.resolve(h, "url", url)
	}
	if err != nil {
		return OriginPage{}, err
	}
	status, header, body, err := a.Origin(ctx, h, url)
	if err != nil {
		return OriginPage{}, &refusal{http.StatusBadGateway, "the origin gave no answer: " + err.Error()}
	}
	defer body.Close()
	text, err := io.ReadAll(io.LimitReader(body, maxShown+1))
	if err != nil {
		return OriginPage{}, &refusal{http.StatusBadGateway, "the origin's answer broke off: " + err.Error()}
	}
	return OriginPage{status, documentOf(header, text)}, nil
}

// PreviewRequest renders a URL once, and stores nothing.
type PreviewRequest struct {
	HostID      int    `json:"host_id"`
	URL         string `json:"url"`
	DimensionID int    `json:"dimension_id,omitempty"` // 0: the first that is rendered
}

// Preview is the answer to a PreviewRequest.
type Preview struct {
	Status   int    `json:"status"`
	Markdown string `json:"markdown"`
	Document
	Report
}

func (a *API) preview(ctx context.Context, in PreviewRequest) (Preview, error) {
	h, err := a.host(Scope{HostID: in.HostID})
	if err != nil {
		return Preview{}, err
	}
	keyURL, rule, err := a.resolve(h, "url", in.URL)
	if err != nil {
		return Preview{}, err
	}
	d := h.FirstRender()
	if in.DimensionID != 0 {
		d = h.DimensionByID(in.DimensionID)
	}
	if d == nil || d.Action != config.ActionRender {
		return Preview{}, badField("dimension_id", "host %d has no such render dimension", h.ID)
	}
	if a.Render == nil {
		return Preview{}, &refusal{http.StatusServiceUnavailable, "this node has no Chrome, and knows no node that has"}
	}
	cfg := a.Config()
	ctx, cancel := context.WithTimeout(ctx, cfg.Server.Timeout)
	defer cancel()
	snap, err := a.Render(ctx, cfg, page.Job{Host: h.ID, Dim: d.ID, URL: rule.Spelling(in.URL, keyURL), Markdown: true})
	if err != nil {
		return Preview{}, &refusal{http.StatusBadGateway, "the render failed: " + err.Error()}
	}
	markdown := snap.Markdown[:min(len(snap.Markdown), maxShown)]
	return Preview{snap.Status, string(markdown), documentOf(snap.Header, snap.Body), reportOf(snap.Report)}, nil
}
