package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// Client calls a node's admin API.
type Client struct {
	base, key string
	http      http.Client
}

// NewClient takes a URL, or an address as admin.listen has it.
func NewClient(addr, key string) *Client {
	if host, port, err := net.SplitHostPort(addr); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		addr = "127.0.0.1:" + port
	}
	if !strings.Contains(addr, "://") {
		addr = "http://" + addr
	}
	// A redirect would take the key along to wherever it points.
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{strings.TrimSuffix(addr, "/"), key, http.Client{CheckRedirect: noRedirects}}
}

// ErrUnreachable is in the error of a call that got no answer, or a 503.
var ErrUnreachable = errors.New("the admin API is not available")

const maxAnswer = 64 << 20

func call[Out any](ctx context.Context, c *Client, method, path string, body []byte) (out Out, err error) {
	req, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(body))
	if err != nil {
		return out, err
	}
	req.Header.Set(KeyHeader, c.key)
	req.Header.Set("Content-Type", "application/json")
	res, err := c.http.Do(req)
	if err != nil {
		return out, fmt.Errorf("%w at %s: %w", ErrUnreachable, req.URL.Host, errors.Unwrap(err))
	}
	defer res.Body.Close()
	reply := envelope[Out]{Data: &out}
	switch err := json.NewDecoder(io.LimitReader(res.Body, maxAnswer)).Decode(&reply); {
	case err != nil:
		return out, fmt.Errorf("%s answered %s, and not as the admin API does; is that admin.listen?", req.URL.Host, res.Status)
	case res.StatusCode == http.StatusServiceUnavailable:
		return out, fmt.Errorf("%w: %s", ErrUnreachable, reply.Message)
	case !reply.Success:
		return out, fmt.Errorf("%s (%d)", reply.Message, res.StatusCode)
	}
	return out, nil
}

func post[Out, In any](ctx context.Context, c *Client, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return call[Out](ctx, c, http.MethodPost, path, body)
}

// Status describes the node.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/status", nil)
}

// Invalidate purges by URL, prefix and tag.
func (c *Client) Invalidate(ctx context.Context, in InvalidateRequest) (Invalidated, error) {
	return post[Invalidated](ctx, c, "/internal/cache/invalidate", in)
}

// InvalidateAll purges a whole host.
func (c *Client) InvalidateAll(ctx context.Context, in InvalidateAllRequest) (Invalidated, error) {
	return post[Invalidated](ctx, c, "/internal/cache/invalidate-all", in)
}

// Recache queues URLs.
func (c *Client) Recache(ctx context.Context, in RecacheRequest) (Enqueued, error) {
	return post[Enqueued](ctx, c, "/internal/cache/recache", in)
}

// Sitemap queues the pages of a sitemap.
func (c *Client) Sitemap(ctx context.Context, in SitemapRequest) (recache.SitemapResult, error) {
	return post[recache.SitemapResult](ctx, c, "/internal/cache/sitemap", in)
}

// Queue lists one lane of a host's jobs.
func (c *Client) Queue(ctx context.Context, host int, lane recache.Lane, cursor string) (Queue, error) {
	q := url.Values{"host_id": {strconv.Itoa(host)}, "state": {string(lane)}, "cursor": {cursor}, "limit": {strconv.Itoa(maxLimit)}}
	return call[Queue](ctx, c, http.MethodGet, "/internal/cache/queue?"+q.Encode(), nil)
}

// Visits lists crawlers' visits, with the parameters of GET /internal/visits.
func (c *Client) Visits(ctx context.Context, parameters url.Values) (history.VisitList, error) {
	return call[history.VisitList](ctx, c, http.MethodGet, "/internal/visits?"+parameters.Encode(), nil)
}

// HostOf returns the id of the host that takes a URL, as the node would judge it.
func (s *Status) HostOf(rawURL string) (int, error) {
	u, err := urlkey.Split([]byte(rawURL))
	if err != nil {
		return 0, err
	}
	name, port, err := urlkey.AppendHost(nil, u.Authority)
	if err != nil {
		return 0, err
	}
	if port == 0 {
		port = urlkey.DefaultPort(u.Scheme)
	}
	// The tests run from the strictest to the loosest: the name with its port, the
	// name alone, and then a proxied host with any port or any name.
	for _, fits := range []func(h Host, domain string) bool{
		func(_ Host, domain string) bool { return domain == fmt.Sprintf("%s:%d", name, port) },
		func(h Host, domain string) bool {
			return domain == string(name) && (h.Proxied || port == 80 || port == 443)
		},
		func(h Host, domain string) bool {
			return h.AnyHost || h.Proxied && strings.HasPrefix(domain, string(name)+":")
		},
	} {
		for _, h := range s.Hosts {
			if slices.ContainsFunc(h.Domains, func(domain string) bool { return fits(h, domain) }) {
				return h.ID, nil
			}
		}
	}
	return 0, fmt.Errorf("no host of the gateway has the domain %q", u.Authority)
}
