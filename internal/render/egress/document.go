package egress

import (
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"
)

// ErrTooLarge reports that a page is past its size limit.
var ErrTooLarge = errors.New("the page is too large")

// Document is the site's answer for the page's own URL.
type Document struct {
	Status int
	Header http.Header
	Body   []byte

	url     string
	started time.Time
	took    time.Duration
	asked   http.Header
}

// Fetch asks the site for the page, as a browser would, and follows no redirect.
func (s *Site) Fetch(ctx context.Context, userAgent string) (*Document, error) {
	req := (&http.Request{Method: http.MethodGet, URL: s.URL, Header: http.Header{}}).WithContext(ctx)
	req.Header.Set("User-Agent", userAgent)
	req.Header.Set("Accept", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8")
	d := &Document{url: s.URL.Scheme + "://" + s.URL.Host + s.URL.RequestURI(), started: time.Now(), asked: req.Header}
	res, err := s.RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("fetching %s: %w", d.url, err)
	}
	defer res.Body.Close()
	d.Status, d.Header = res.StatusCode, res.Header

	limit, setting := s.Config.Limits.StoredBody, "limits.stored_body"
	if d.IsHTML() {
		limit, setting = s.Config.Limits.RenderedPage, "limits.rendered_page"
	}
	if res.ContentLength <= limit {
		if d.Body, err = io.ReadAll(io.LimitReader(res.Body, limit+1)); err != nil {
			return nil, fmt.Errorf("reading %s: %w", d.url, err)
		}
	}
	if max(res.ContentLength, int64(len(d.Body))) > limit {
		return nil, fmt.Errorf("%w: %s is over %d bytes (%s)", ErrTooLarge, d.url, limit, setting)
	}
	if d.Header.Get("Content-Type") == "" && strings.HasPrefix(http.DetectContentType(d.Body), "text/html") {
		d.Header.Set("Content-Type", "text/html")
	}
	d.took = time.Since(d.started)
	return d, nil
}

// IsHTML reports whether a browser would show the document as a page.
func (d *Document) IsHTML() bool {
	disposition, _, _ := mime.ParseMediaType(d.Header.Get("Content-Disposition"))
	return mediaType(d.Header) == "text/html" && disposition != "attachment"
}

// Exchange describes the fetch.
func (d *Document) Exchange() Exchange {
	return Exchange{
		Method: http.MethodGet, URL: d.url, Asked: d.asked, Answered: d.Header,
		Status: d.Status, Size: int64(len(d.Body)), Started: d.started, Wait: d.took, Took: d.took,
	}
}

func mediaType(h http.Header) string {
	name, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(name))
}
