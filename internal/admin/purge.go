package admin

import (
	"context"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/store"
)

// InvalidateAllRequest purges a whole host.
type InvalidateAllRequest struct {
	Scope
	Soft bool `json:"soft,omitempty"`
}

// InvalidateRequest purges whatever matches any of its URLs, prefixes and tags.
type InvalidateRequest struct {
	Scope
	URLs     []string `json:"urls,omitempty"`
	Prefixes []string `json:"prefixes,omitempty"`
	Tags     []string `json:"tags,omitempty"`
	Soft     bool     `json:"soft,omitempty"`
}

// Invalidated is the answer to a purge.
type Invalidated struct {
	HostID int `json:"host_id"`
	// Entries is absent for a whole host, whose purge does not stop to count.
	Entries *int `json:"entries_invalidated,omitempty"`
}

func (a *API) invalidateAll(ctx context.Context, in InvalidateAllRequest) (Invalidated, error) {
	h, err := a.host(in.Scope)
	if err != nil {
		return Invalidated{}, err
	}
	_, err = a.purge(ctx, store.Purge{Host: h.ID, All: true, Dims: dimensionIDs(h, in.DimensionIDs), Soft: in.Soft})
	return Invalidated{HostID: h.ID}, err
}

// invalidate checks the whole request before it purges anything.
func (a *API) invalidate(ctx context.Context, in InvalidateRequest) (out Invalidated, err error) {
	h, err := a.host(in.Scope)
	if err != nil {
		return out, err
	}
	if err := a.checkCount("urls, prefixes or tags", len(in.URLs)+len(in.Prefixes)+len(in.Tags)); err != nil {
		return out, err
	}
	p := store.Purge{Host: h.ID, Tags: in.Tags, Dims: dimensionIDs(h, in.DimensionIDs), Soft: in.Soft}
	for i, url := range in.URLs {
		keyURL, rule, err := a.resolve(h, itemName("urls", i), url)
		if err != nil {
			return out, err
		}
		p.URLs = append(p.URLs, keyURL, h.BypassURL(url, keyURL, rule))
	}
	for i, prefix := range in.Prefixes {
		spellings, err := a.prefixes(ctx, h, itemName("prefixes", i), prefix)
		if err != nil {
			return out, err
		}
		p.Prefixes = append(p.Prefixes, spellings...)
	}
	for i, tag := range in.Tags {
		if tag == "" || strings.ContainsAny(tag, ", \t") || len(tag) > maxTag {
			return out, badField(itemName("tags", i), "must be one word, of up to %d bytes", maxTag)
		}
	}
	p.URLs = slices.Compact(slices.Sorted(slices.Values(p.URLs)))
	p.Prefixes = slices.Compact(slices.Sorted(slices.Values(p.Prefixes)))
	entries, err := a.purge(ctx, p)
	return Invalidated{h.ID, &entries}, err
}

const maxTag = 1024

// prefixes normalises a prefix. A path stands for each of the host's domains,
// under both schemes.
func (a *API) prefixes(ctx context.Context, h *config.Host, field, prefix string) (spellings []string, err error) {
	if strings.HasSuffix(prefix, "*") {
		return nil, badField(field, "a prefix takes no *; leave it out")
	}
	base, query, hasQuery := strings.Cut(prefix, "?")
	urls := []string{base}
	if strings.HasPrefix(base, "/") {
		urls = nil
		visited, err := a.visitedAuthorities(ctx, h)
		if err != nil {
			return nil, err
		}
		for _, authority := range append(a.authorities(h), visited...) {
			urls = append(urls, "http://"+authority+base, "https://"+authority+base)
		}
	}
	for _, url := range urls {
		keyURL, _, err := a.resolve(h, field, url)
		if err != nil {
			return nil, err
		}
		if hasQuery {
			keyURL += "?" + query
		}
		spellings = append(spellings, keyURL)
	}
	return spellings, nil
}

// authorities lists a host's domains. Visitors of a proxied one may also name
// the gateway's own ports, which are then part of the key.
func (a *API) authorities(h *config.Host) []string {
	all, server := slices.Clone(h.Domains), a.Config().Server
	for _, domain := range h.Domains {
		for _, listen := range []string{server.Listen, server.TLS.Listen} {
			name, _, _ := urlkey.AppendHost(nil, []byte(domain))
			if _, port, _ := net.SplitHostPort(listen); h.Origin != nil && port != "0" {
				all = append(all, string(name)+":"+port)
			}
		}
	}
	return all
}

// visitedAuthorities lists the names under which a host that takes any has pages.
func (a *API) visitedAuthorities(ctx context.Context, h *config.Host) ([]string, error) {
	seen := map[string]bool{}
	for q, more := (store.Query{Host: h.ID, Limit: 1000}), h.AnyHost; more; more = q.Cursor != "" {
		listing, err := a.Store.List(ctx, q)
		if err != nil {
			return nil, err
		}
		for _, item := range listing.Items {
			u, _ := urlkey.Split([]byte(item.URL))
			seen[string(u.Authority)] = true
		}
		q.Cursor = listing.Cursor
	}
	return slices.Collect(maps.Keys(seen)), nil
}

// purge goes on if the client hangs up, so that it is not left half done.
func (a *API) purge(ctx context.Context, p store.Purge) (int, error) {
	entries, err := a.Store.Purge(context.WithoutCancel(ctx), p)
	if err == nil {
		a.log.Info("purged", "host", p.Host, "all", p.All, "soft", p.Soft,
			"urls", len(p.URLs), "prefixes", len(p.Prefixes), "tags", len(p.Tags), "entries", entries)
	}
	return entries, err
}
