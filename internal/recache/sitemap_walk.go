package recache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/sitemap"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

// SitemapError is a fault of the sitemap or its server, not of the queue.
type SitemapError struct {
	URL   string
	Fetch bool // it could not be had at all
	Err   error
}

func (e *SitemapError) Error() string { return fmt.Sprintf("%.300s: %v", e.URL, e.Err) }
func (e *SitemapError) Unwrap() error { return e.Err }

const (
	maxProblems  = 20
	maxRedirects = 5
	// fetchTimeout ends the reading of one file from a server that trickles.
	fetchTimeout = 5 * time.Minute
)

// sitemapWalk is one reading of a host's sitemap and those below it.
type sitemapWalk struct {
	*Scheduler
	host *config.Host
	// takeFile is given each file that lists pages.
	takeFile func(ctx context.Context, address string, entries []sitemap.Entry) error
	result   SitemapResult
	seen     map[string]bool
}

func (s *Scheduler) newWalk(host *config.Host) *sitemapWalk {
	return &sitemapWalk{Scheduler: s, host: host, result: SitemapResult{Problems: []string{}}, seen: map[string]bool{}}
}

// start reads a file that no index led to.
func (w *sitemapWalk) start(ctx context.Context, address string) error {
	w.seen[address] = true
	return w.read(ctx, address, 0)
}

func (w *sitemapWalk) problem(format string, args ...any) {
	if len(w.result.Problems) < maxProblems {
		w.result.Problems = append(w.result.Problems, fmt.Sprintf(format, args...))
	}
}

// read takes one file, which lies below depth indexes.
func (w *sitemapWalk) read(ctx context.Context, address string, depth int) error {
	entries, err := w.fetch(ctx, address)
	if err != nil {
		return err
	}
	limits := w.Config().Limits
	if len(entries) == 0 || !entries[0].Sitemap {
		w.result.Sitemaps++
		return w.takeFile(ctx, address, entries)
	}
	if depth >= limits.SitemapDepth {
		return &SitemapError{URL: address, Err: fmt.Errorf("indexes nest deeper than limits.sitemap_depth (%d)", limits.SitemapDepth)}
	}
	w.result.Sitemaps++
	for _, e := range entries {
		if w.seen[e.URL] {
			continue
		}
		w.seen[e.URL] = true
		if len(w.seen) > limits.SitemapURLs+1 {
			return &SitemapError{URL: address, Err: fmt.Errorf("the indexes name more than limits.sitemap_urls (%d) sitemaps", limits.SitemapURLs)}
		}
		err := w.read(ctx, e.URL, depth+1)
		if _, refused := errors.AsType[*SitemapError](err); refused && ctx.Err() == nil {
			w.result.Refused++
			w.problem("%v", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (w *sitemapWalk) fetch(ctx context.Context, address string) (entries []sitemap.Entry, err error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	body, err := w.open(ctx, address)
	if err != nil {
		return nil, &SitemapError{URL: address, Fetch: true, Err: err}
	}
	defer body.Close()
	limits := w.Config().Limits
	err = sitemap.Read(interruptible{ctx, body}, sitemap.Limits{Bytes: limits.Sitemap, Entries: limits.SitemapURLs}, func(e sitemap.Entry) {
		e.URL = strings.ReplaceAll(e.URL, " ", "%20")
		entries = append(entries, e)
	})
	if err != nil {
		return nil, &SitemapError{URL: address, Err: err}
	}
	return entries, nil
}

// interruptible is a reader that fails once its context has ended.
type interruptible struct {
	ctx context.Context
	r   io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	return i.r.Read(p)
}

// open follows redirects. Filler.Origin refuses any URL that is not the host's own.
func (w *sitemapWalk) open(ctx context.Context, address string) (io.ReadCloser, error) {
	for range maxRedirects + 1 {
		status, header, body, err := w.Filler.Origin(ctx, w.host, address)
		if err != nil || status == http.StatusOK {
			return body, err
		}
		_ = body.Close() // nothing was read
		base, err := url.Parse(address)
		if err != nil || status/100 != 3 || header.Get("Location") == "" {
			return nil, statusError(status)
		}
		next, err := base.Parse(header.Get("Location"))
		if err != nil {
			return nil, errors.New("the site redirects to a malformed URL")
		}
		address = next.String()
	}
	return nil, fmt.Errorf("the site redirects more than %d times", maxRedirects)
}

// statusError is an answer that is neither a file nor a redirect.
type statusError int

func (e statusError) Error() string { return fmt.Sprintf("the site answered %d", int(e)) }

// eachPage gives a file's entries to take, and skips those that it refuses. If
// that is all of them, the file is refused.
func (w *sitemapWalk) eachPage(address string, entries []sitemap.Entry, take func(sitemap.Entry) error) error {
	limit, usable := w.Config().Limits.URL, 0
	var first error
	for _, e := range entries {
		var err error
		switch {
		case int64(len(e.URL)) > limit:
			err = fmt.Errorf("the URL is longer than limits.url (%d bytes)", limit)
		case textfile.Garbled(e.URL):
			err = textfile.ErrNotUTF8
		default:
			err = take(e)
		}
		if err == nil {
			usable++
			continue
		}
		first = cmp.Or(first, err)
		w.result.Skipped++
		w.problem("%.300s: line %d: %v", address, e.Line, err)
	}
	if usable == 0 && first != nil {
		return &SitemapError{URL: address, Err: fmt.Errorf("none of its entries can be used; line %d: %w", entries[0].Line, first)}
	}
	w.result.URLs += usable
	return nil
}
