package admin

import (
	"bytes"
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/recache"
)

// prerenderRequest is what the clients of prerender.io post to /recache.
type prerenderRequest struct {
	Token        string   `json:"prerenderToken"`
	URL          string   `json:"url"`
	URLs         []string `json:"urls"`
	AdaptiveType string   `json:"adaptiveType"` // a dimension's name; empty for all
}

func (a *API) prerenderRecache(w http.ResponseWriter, r *http.Request) {
	var out Enqueued
	in, err := a.readPrerenderRequest(w, r)
	var batches map[*config.Host]*batch
	if err == nil {
		batches, err = a.prerenderBatches(in, sameKey(r.Header.Get(KeyHeader), a.Key))
	}
	for h, b := range batches {
		part, queueErr := a.enqueue(r.Context(), h, b, recache.High)
		out, err = Enqueued{out.Entries + part.Entries, out.Skipped + part.Skipped}, cmp.Or(err, queueErr)
	}
	answer(a, w, out, err)
}

// readPrerenderRequest takes JSON or a form, as those clients send either, and
// ignores the fields that mean nothing here.
func (a *API) readPrerenderRequest(w http.ResponseWriter, r *http.Request) (in prerenderRequest, err error) {
	body, err := a.readBody(w, r)
	if err != nil {
		return in, err
	}
	if text := string(bytes.TrimSpace(body)); !strings.HasPrefix(text, "{") && strings.Contains(text, "=") {
		in, err = readPrerenderForm(text)
	} else {
		err = decodeJSON(body, &in, false)
	}
	in.Token = cmp.Or(in.Token, r.Header.Get("X-Prerender-Token"))
	return in, err
}

// readPrerenderForm does without url.ParseQuery, which has a limit of its own on
// the number of fields, and refuses a URL with a semicolon.
func readPrerenderForm(form string) (in prerenderRequest, err error) {
	for pair := range strings.SplitSeq(form, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name) // a malformed name is none of ours
		value, err := url.QueryUnescape(escaped)
		switch name {
		case "prerenderToken":
			in.Token = value
		case "url":
			in.URL = cmp.Or(in.URL, value)
		case "urls", "urls[]":
			in.URLs = append(in.URLs, value)
		case "adaptiveType":
			in.AdaptiveType = value
		default:
			continue
		}
		if err != nil {
			return in, badField(name, "a %% in a form must be written %%25")
		}
	}
	return in, nil
}

// prerenderBatches checks every URL against the token, and groups them by host.
func (a *API) prerenderBatches(in prerenderRequest, isAdmin bool) (map[*config.Host]*batch, error) {
	cfg := a.Config()
	allowed := func(h *config.Host) bool { return isAdmin || sameKey(in.Token, h.RenderKey) }
	if !slices.ContainsFunc(cfg.Hosts, allowed) {
		return nil, &refusal{http.StatusUnauthorized, "prerenderToken: must be the render_key of a host"}
	}
	urls, batches := in.URLs, map[*config.Host]*batch{}
	if in.URL != "" {
		urls = append(urls, in.URL)
	}
	if err := a.checkCount("url or urls", len(urls)); err != nil {
		return nil, err
	}
	for i, url := range urls {
		field := itemName("urls", i)
		if i == len(in.URLs) {
			field = "url"
		}
		h, err := cfg.HostOf(url)
		if err != nil {
			return nil, badField(field, "%.200q: %v", url, err)
		}
		if !allowed(h) {
			return nil, &refusal{http.StatusUnauthorized, field + ": prerenderToken is not the render_key of this URL's host"}
		}
		var dims []int
		if d := h.DimensionByName(in.AdaptiveType); d != nil {
			dims = []int{d.ID}
		} else if in.AdaptiveType != "" {
			return nil, badField("adaptiveType", "host %d has no dimension named %.64q", h.ID, in.AdaptiveType)
		}
		batches[h] = cmp.Or(batches[h], new(batch))
		if err := a.addToBatch(batches[h], h, field, url, dims); err != nil {
			return nil, err
		}
	}
	return batches, nil
}
