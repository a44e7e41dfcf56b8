package recache

import (
	"context"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
)

// sitemapWatcher reads each configured sitemap when it is due.
type sitemapWatcher struct{ *Scheduler }

func (s sitemapWatcher) run(ctx context.Context) {
	for {
		cfg := s.Config()
		for _, host := range cfg.Hosts {
			for _, address := range host.Sitemaps {
				if err := s.readIfDue(ctx, host, address, cfg.Recache); err != nil && ctx.Err() == nil {
					s.Log.Warn("a sitemap could not be read", "host", host.ID, "error", err)
				}
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(cfg.Recache.SitemapInterval/2, 5*time.Second)):
		}
	}
}

// readIfDue reads a sitemap unless a note, which all daemons share, says that one
// of them has just done so or is doing so. The note is first set for a short time,
// so a reading that fails or whose daemon dies is soon repeated. After a success
// it is set for the whole interval.
func (s sitemapWatcher) readIfDue(ctx context.Context, host *config.Host, address string, settings config.Recache) (err error) {
	defer recoverInto(&err, s.Panics, address)
	name := fmt.Sprintf("read:%d:%d:%016x", host.ID, s.Generation(host.ID), xxhash.Sum64String(address))
	if note, err := s.queue.note(ctx, name, time.Now()); len(note) > 0 || err != nil {
		return err
	}
	markRead := func(ttl time.Duration) error { return s.queue.setNote(ctx, name, []byte("1"), time.Now(), ttl) }
	if err := markRead(min(2*settings.Lease, settings.SitemapInterval)); err != nil {
		return err
	}
	result, err := s.ReadSitemap(ctx, SitemapRequest{Host: host, URL: address, Priority: Normal, scheduled: true})
	if err != nil {
		return err
	}
	s.Log.Info("a sitemap was read", "url", address, "urls", result.URLs, "enqueued", result.Enqueued, "problems", result.Problems)
	return markRead(settings.SitemapInterval)
}
