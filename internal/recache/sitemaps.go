package recache

import (
	"context"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/sitemap"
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

// sitemapQueuer is a walk that queues the pages that are due.
type sitemapQueuer struct {
	*sitemapWalk
	SitemapRequest
}

// ReadSitemap queues the pages that are new, whose lastmod moved, or whose copy
// is missing or about to expire. A file that is refused adds nothing; within an
// index, the other files still count.
func (s *Scheduler) ReadSitemap(ctx context.Context, r SitemapRequest) (SitemapResult, error) {
	w := sitemapQueuer{s.newWalk(r.Host), r}
	w.files.Take = w.queuePages
	err := w.files.Read(ctx, r.URL)
	w.result.Sitemaps = w.files.Files
	return w.result, err
}

// queuePages compares one file's pages with its last reading.
func (w sitemapQueuer) queuePages(ctx context.Context, address string, entries []sitemap.Entry) error {
	now := time.Now()
	name := fmt.Sprintf("sitemap:%d:%016x", w.Host.ID, xxhash.Sum64String(fmt.Sprint(address, w.Dims)))
	note, err := w.queue.note(ctx, name, now)
	if err != nil {
		return err
	}
	generation := w.Generation(w.Host.ID)
	before, after := decodeHistory(note, generation), sitemapHistory{}
	var due []Target
	err = w.eachPage(address, entries, func(e sitemap.Entry) error {
		targets, rule, err := Targets(w.Host, e.URL, w.Dims)
		if len(targets) == 0 {
			return err
		}
		id := xxhash.Sum64String(targets[0].URL)
		if _, repeated := after[id]; repeated {
			return nil
		}
		last, known := before[id]
		if known && last.modified == e.Modified.UnixMilli() && w.upToDate(ctx, targets, rule, now.Sub(time.UnixMilli(last.queued))) {
			w.result.Unchanged++
			after[id] = last
			return nil
		}
		after[id] = pageHistory{e.Modified.UnixMilli(), now.UnixMilli()}
		due = append(due, targets...)
		return nil
	})
	if err != nil {
		return err
	}
	// The jobs go first: a crash between the two then repeats work, and loses none.
	added, err := w.Enqueue(ctx, w.Host.ID, due, w.Priority)
	w.result.Enqueued += added
	if err != nil {
		return err
	}
	return w.queue.setNote(ctx, name, after.encode(generation), now, keepUnused)
}

// upToDate reports whether a page whose lastmod has not moved can be left alone.
// Scheduled readings go by the time alone, as they may cover millions of pages.
func (w sitemapQueuer) upToDate(ctx context.Context, targets []Target, rule *config.Rule, sinceQueued time.Duration) bool {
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
