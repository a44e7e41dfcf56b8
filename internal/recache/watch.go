package recache

import (
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
)

// watchSitemaps reads each configured sitemap when it is due.
func (s *Scheduler) watchSitemaps() {
	for {
		cfg := s.Config()
		for _, host := range cfg.Hosts {
			for _, address := range host.Sitemaps {
				if err := s.readIfDue(host, address, cfg.Recache); err != nil && s.ctx.Err() == nil {
					s.Log.Warn("a sitemap could not be read", "host", host.ID, "error", err)
				}
			}
		}
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(min(cfg.Recache.SitemapInterval/2, 5*time.Second)):
		}
	}
}

// readIfDue takes the turn by a note that the daemons share. Until the reading
// has succeeded the note is short-lived, so one that fails or dies is soon repeated.
func (s *Scheduler) readIfDue(host *config.Host, address string, settings config.Recache) (err error) {
	defer s.contain(address, &err)
	name := fmt.Sprintf("read:%d:%d:%016x", host.ID, s.Generation(host.ID), xxhash.Sum64String(address))
	if taken, err := s.queue.note(s.ctx, name, time.Now()); len(taken) > 0 || err != nil {
		return err
	}
	take := func(ttl time.Duration) error { return s.queue.setNote(s.ctx, name, []byte("1"), time.Now(), ttl) }
	if err := take(min(2*settings.Lease, settings.SitemapInterval)); err != nil {
		return err
	}
	result, err := s.ReadSitemap(s.ctx, SitemapRequest{Host: host, URL: address, Priority: Normal, scheduled: true})
	if err != nil {
		return err
	}
	s.Log.Info("a sitemap was read", "url", address, "urls", result.URLs, "enqueued", result.Enqueued, "problems", result.Problems)
	return take(settings.SitemapInterval)
}
