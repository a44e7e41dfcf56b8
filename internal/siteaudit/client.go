package siteaudit

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/render/egress"
)

// client sends the requests that need no render. They go the way that a render's do:
// to the host's origin if it has one, and with the user's headers to the site alone.
type client struct {
	egress    *egress.Client
	pace      *pacer
	config    *config.Config
	host      *config.Host
	base      *url.URL // any URL of the site
	header    page.Header
	userAgent string
}

// get follows no redirect, and asks again while the site says that it is busy.
func (c *client) get(ctx context.Context, address string) (*http.Response, error) {
	for retries := 0; ; retries++ {
		res, err := c.getOnce(ctx, address)
		if err != nil {
			return nil, err
		}
		pause, busy := isBusy(res.StatusCode, res.Header)
		if !busy || retries == maxRetries || pause > maxRetryAfter {
			return res, nil
		}
		res.Body.Close()
		c.pace.slowDown(pause)
	}
}

func (c *client) getOnce(ctx context.Context, address string) (*http.Response, error) {
	address, _, _ = strings.Cut(address, "#")
	u, err := egress.ParseURL(address)
	if err != nil {
		return nil, err
	}
	err = c.pace.wait(ctx)
	if err != nil {
		return nil, err
	}
	site := egress.Site{Client: c.egress, Config: c.config, Host: c.host, Rules: &c.host.Render, URL: c.base, Header: c.headerFor(address)}
	if sameSite(u, c.base) {
		site.URL = u
	}
	// The timeout is for the answer's head: a large sitemap may take longer to arrive.
	ctx, cancel := context.WithCancelCause(ctx)
	defer time.AfterFunc(c.host.Bypass.Timeout, func() { cancel(context.DeadlineExceeded) }).Stop()
	req := &http.Request{Method: http.MethodGet, URL: u, Header: http.Header{"User-Agent": {c.userAgent}, "Accept": {"text/html, */*;q=0.8"}}}
	res, err := site.RoundTrip(req.WithContext(ctx))
	if err != nil {
		cancel(nil)
		return nil, err
	}
	res.Body = cancelOnClose{res.Body, cancel}
	return res, nil
}

type cancelOnClose struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b cancelOnClose) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}

// getFile is get as a sitemap.Getter.
func (c *client) getFile(ctx context.Context, address string) (int, string, io.ReadCloser, error) {
	res, err := c.get(ctx, address)
	if err != nil {
		return 0, "", nil, err
	}
	return res.StatusCode, res.Header.Get("Location"), res.Body, nil
}

// headerFor keeps an https site's password from going out unencrypted, by a link to its http address.
func (c *client) headerFor(address string) page.Header {
	if c.base.Scheme == "https" && !strings.HasPrefix(strings.ToLower(address), "https:") {
		return nil
	}
	return c.header
}

// sameSite reports whether two URLs have one host name, with or without www.
func sameSite(a, b *url.URL) bool {
	bare := func(u *url.URL) string { return strings.TrimPrefix(strings.ToLower(u.Hostname()), "www.") }
	return bare(a) == bare(b)
}

// splitOrigin cuts an absolute URL into its scheme://host, and its path with the query.
func splitOrigin(address string) (origin, path string) {
	_, rest, _ := strings.Cut(address, "://")
	at := strings.IndexAny(rest, "/?#")
	if at < 0 {
		return address, "/"
	}
	return address[:len(address)-len(rest)+at], "/" + strings.TrimPrefix(rest[at:], "/")
}

// withoutRender returns the answer for a URL that a rule keeps from being rendered. Like a file, it gives only its status.
func (c *client) withoutRender(ctx context.Context, address string) (*render.Capture, error) {
	res, err := c.getOnce(ctx, address)
	if err != nil {
		return nil, err
	}
	res.Body.Close()
	snapshot := &page.Snapshot{Status: res.StatusCode, Header: headerOf(res.Header).Only("Location"), WithoutTab: true}
	return &render.Capture{Snapshot: snapshot, Document: &egress.Document{Status: res.StatusCode, Header: res.Header}}, nil
}
