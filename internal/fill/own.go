package fill

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// ownRequest returns a GET that the gateway makes in its own name for a
// normalised URL.
func ownRequest(host *config.Host, rule *config.Rule, url string) origin.Request {
	scheme, rest, _ := strings.Cut(url, "://")
	pathAt := strings.IndexByte(rest, '/')
	authority := rest[:pathAt]
	h := page.Header{{Name: "User-Agent", Value: rule.Bypass.UserAgent}}
	if host.Origin != nil {
		h = append(h, page.Field{Name: "X-Forwarded-Proto", Value: scheme})
	} else {
		h = append(h, LoopField)
	}
	return origin.Request{
		To:     Endpoint(host, scheme == "https", authority),
		Method: http.MethodGet, Target: rest[pathAt:], Host: authority,
		Header: h, Timeout: rule.Bypass.Timeout,
	}
}

// Origin gets one of a host's own URLs from its origin, with the query as it is
// written, and follows no redirect. The caller closes the body.
func (f *Filler) Origin(ctx context.Context, host *config.Host, url string) (int, page.Header, io.ReadCloser, error) {
	keyURL, rule, err := host.Resolve(url)
	if err = errors.Join(err, ctx.Err()); err != nil {
		return 0, nil, nil, err
	}
	req := ownRequest(host, rule, asSent(keyURL, url))
	res, err := f.upstream.do(host, &req)
	if err != nil {
		return 0, nil, nil, err
	}
	return res.Status, res.Header, res, nil
}

// asSent gives a normalised URL the query of the valid URL that it was made from.
func asSent(keyURL, url string) string {
	base, _, _ := strings.Cut(keyURL, "?")
	u, _ := urlkey.Split([]byte(url))
	return string(AppendQueryAsSent([]byte(base), u))
}

// Refresh fills one dimension of a URL now. Its render gives way to those that
// visitors wait for. It fails if the fill did, or came out degraded. A URL whose
// rule stores nothing in that dimension needs no fill.
func (f *Filler) Refresh(ctx context.Context, host *config.Host, url string, dim int) error {
	keyURL, rule, err := host.Resolve(url)
	if err != nil {
		return err
	}
	dimension := host.DimensionByID(dim)
	if dimension == nil {
		return fmt.Errorf("host %d has no dimension %d", host.ID, dim)
	}
	r := &Request{Config: f.Config(), Host: host, Rule: rule, URL: keyURL, Published: true, background: true}
	if host.Origin == nil {
		r.Want.Door = page.Service
	}
	action, dimension := rule.Decide(config.Visitor{Dimension: dimension, Matched: true}, page.Proxy)
	switch cache := &rule.Bypass.Cache; {
	case action == config.ActionRender:
		r.Want.Kind, r.Want.Spelling = page.KindRender, rule.Spelling(url, keyURL)
	case action == config.ActionBypass && cache.Enabled && cache.Mode != config.ModeOptIn:
		r.Want.Kind = policy.KindOf(cache.Mode)
		if r.Want.Kind == page.KindHTTP {
			r.URL = asSent(keyURL, url)
		}
	default:
		return nil
	}
	r.Key = page.Key{Host: host.ID, Dim: dimension.ID, Hash: xxhash.Sum64String(r.URL)}
	r.Plain = ownRequest(host, rule, r.URL)
	r.ctx = ctx

	result := f.fill(r, f.cache.find(r))
	defer result.Close()
	switch {
	case result.Err != nil:
		return result.Err
	case result.failed(), result.Reason == page.ReasonNoRoom:
		return fmt.Errorf("the fill failed: %s", result.Reason)
	case result.Entry == nil:
		return nil
	case result.Entry.Report.Degraded != "":
		return fmt.Errorf("the render came out degraded: %s", result.Entry.Report.Degraded)
	case policy.IsFailure(result.Entry.Status):
		return fmt.Errorf("the origin answered %d", result.Entry.Status)
	}
	return nil
}
