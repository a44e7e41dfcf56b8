package recache

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/sitemap"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

// SitemapError is a fault of the sitemap or its server, not of the queue.
type SitemapError = sitemap.Error

const maxProblems = 20

// sitemapWalk is one reading of a host's sitemaps, and its result.
type sitemapWalk struct {
	*Scheduler
	files  sitemap.Walk // its Take is for the caller to set
	result SitemapResult
}

func (s *Scheduler) newWalk(host *config.Host) *sitemapWalk {
	w, limits := &sitemapWalk{Scheduler: s, result: SitemapResult{Problems: []string{}}}, s.Config().Limits
	w.files = sitemap.Walk{
		Limits: sitemap.Limits{Bytes: limits.Sitemap, Entries: limits.SitemapURLs},
		Depth:  limits.SitemapDepth,
		// Filler.Origin refuses any URL that is not the host's own.
		Get: func(ctx context.Context, address string) (int, string, io.ReadCloser, error) {
			status, header, body, err := s.Filler.Origin(ctx, host, address)
			return status, header.Get("Location"), body, err
		},
		Refused: func(err error) {
			w.result.Refused++
			w.problem("%v", err)
		},
	}
	return w
}

func (w *sitemapWalk) problem(format string, args ...any) {
	if len(w.result.Problems) < maxProblems {
		w.result.Problems = append(w.result.Problems, fmt.Sprintf(format, args...))
	}
}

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
