package recache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/sitemap"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

// SitemapRequest asks for the pages of a sitemap to be filled.
type SitemapRequest struct {
	Host     *config.Host
	URL      string
	Dims     []int // as for Targets
	Priority Lane
	Force    bool // take unchanged pages too

	scheduled bool // by sitemapWatcher, and not by a user
}

// SitemapResult says what came of a sitemap, and of those that it names.
type SitemapResult struct {
	Sitemaps  int `json:"sitemaps"`
	URLs      int `json:"urls_found"`
	Unchanged int `json:"urls_unchanged"`
	Skipped   int `json:"urls_skipped"` // foreign or malformed
	Refused   int `json:"sitemaps_refused"`
	Enqueued  int `json:"entries_enqueued"`
	// Problems gives the cause for the first few that were skipped or refused.
	Problems []string `json:"problems"`
}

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

// sitemapWalk is one reading of a sitemap and those below it.
type sitemapWalk struct {
	*Scheduler
	SitemapRequest
	result SitemapResult
	seen   map[string]bool
}

// ReadSitemap queues the pages that are new, whose lastmod moved, or whose copy
// is missing or about to expire. A file that is refused adds nothing; within an
// index, the other files still count.
func (s *Scheduler) ReadSitemap(ctx context.Context, r SitemapRequest) (SitemapResult, error) {
	w := sitemapWalk{s, r, SitemapResult{Problems: []string{}}, map[string]bool{r.URL: true}}
	err := w.read(ctx, r.URL, 0)
	return w.result, err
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
		return w.queuePages(ctx, address, entries)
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
		status, header, body, err := w.Filler.Origin(ctx, w.Host, address)
		if err != nil || status == http.StatusOK {
			return body, err
		}
		_ = body.Close() // nothing was read
		base, err := url.Parse(address)
		if err != nil || status/100 != 3 || header.Get("Location") == "" {
			return nil, fmt.Errorf("the site answered %d", status)
		}
		next, err := base.Parse(header.Get("Location"))
		if err != nil {
			return nil, errors.New("the site redirects to a malformed URL")
		}
		address = next.String()
	}
	return nil, fmt.Errorf("the site redirects more than %d times", maxRedirects)
}

// queuePages compares one file's pages with its last reading.
func (w *sitemapWalk) queuePages(ctx context.Context, address string, entries []sitemap.Entry) error {
	now := time.Now()
	name := fmt.Sprintf("sitemap:%d:%016x", w.Host.ID, xxhash.Sum64String(fmt.Sprint(address, w.Dims)))
	note, err := w.queue.note(ctx, name, now)
	if err != nil {
		return err
	}
	generation := w.Generation(w.Host.ID)
	before, after := decodeHistory(note, generation), sitemapHistory{}
	var due []Target
	usable := 0
	for _, e := range entries {
		targets, rule, err := w.targets(e.URL)
		if err != nil {
			w.result.Skipped++
			w.problem("%.300s: line %d: %v", address, e.Line, err)
			continue
		}
		usable++
		if len(targets) == 0 {
			continue
		}
		id := xxhash.Sum64String(targets[0].URL)
		if _, repeated := after[id]; repeated {
			continue
		}
		last, known := before[id]
		if known && last.modified == e.Modified.UnixMilli() && w.upToDate(ctx, targets, rule, now.Sub(time.UnixMilli(last.queued))) {
			w.result.Unchanged++
			after[id] = last
			continue
		}
		after[id] = pageHistory{e.Modified.UnixMilli(), now.UnixMilli()}
		due = append(due, targets...)
	}
	if usable == 0 && len(entries) > 0 {
		_, _, first := w.targets(entries[0].URL)
		return &SitemapError{URL: address, Err: fmt.Errorf("none of its entries can be used; line %d: %w", entries[0].Line, first)}
	}
	w.result.URLs += usable
	// The jobs go first: a crash between the two then repeats work, and loses none.
	added, err := w.Enqueue(ctx, w.Host.ID, due, w.Priority)
	w.result.Enqueued += added
	if err != nil {
		return err
	}
	return w.queue.setNote(ctx, name, after.encode(generation), now, keepUnused)
}

func (w *sitemapWalk) targets(address string) ([]Target, *config.Rule, error) {
	if limit := w.Config().Limits.URL; int64(len(address)) > limit {
		return nil, nil, fmt.Errorf("the URL is longer than limits.url (%d bytes)", limit)
	}
	if textfile.Garbled(address) {
		return nil, nil, textfile.ErrNotUTF8
	}
	return Targets(w.Host, address, w.Dims)
}

// upToDate reports whether a page whose lastmod has not moved can be left alone.
// Scheduled readings go by the time alone, as they may cover millions of pages.
func (w *sitemapWalk) upToDate(ctx context.Context, targets []Target, rule *config.Rule, sinceQueued time.Duration) bool {
	if w.scheduled {
		ttl := rule.Render.Cache.TTL
		if targets[0].Dim == 0 {
			ttl = rule.Bypass.Cache.TTL
		}
		return sinceQueued+w.Config().Recache.SitemapInterval < ttl
	}
	for _, t := range targets {
		if w.Force || !w.Stored(ctx, w.Host.ID, t.Dim, t.URL) {
			return false
		}
	}
	return true
}
