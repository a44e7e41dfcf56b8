package recache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/sitemap"
)

// ListSitemaps calls each with the VisitURL of every page in a host's sitemaps, perhaps
// more than once, and queues nothing. Those are the configured sitemaps, else the ones
// that robots.txt names, else /sitemap.xml. It returns their addresses, and the first few faults.
func (s *Scheduler) ListSitemaps(ctx context.Context, host *config.Host, each func(url string)) (sitemaps, problems []string) {
	w := s.newWalk(host)
	w.files.Take = func(_ context.Context, address string, entries []sitemap.Entry) error {
		return w.eachPage(address, entries, func(e sitemap.Entry) error {
			url, err := VisitURL(host, e.URL)
			if err == nil {
				each(url)
			}
			return err
		})
	}
	list := func() (err error) {
		defer recoverInto(&err, s.Panics, host.BaseURL())
		sitemaps = slices.Clone(host.Sitemaps)
		if len(sitemaps) == 0 {
			sitemaps = w.discover(ctx, host)
		}
		for _, address := range sitemaps {
			err := w.files.Read(ctx, address)
			if ctx.Err() != nil {
				return err
			} else if err != nil {
				w.problem("%v", err)
			}
		}
		return nil
	}
	if err := list(); err != nil {
		w.problem("%v", err)
	}
	return sitemaps, w.result.Problems
}

// discover returns the sitemaps that the site's robots.txt names, or else the usual address of one.
func (w *sitemapWalk) discover(ctx context.Context, host *config.Host) []string {
	address := host.BaseURL() + "/robots.txt"
	robots, err := w.files.Get.Robots(ctx, address, "")
	if status, _ := errors.AsType[sitemap.StatusError](err); err != nil && status/100 != 4 { // a site need not have one
		w.problem("%s: %v", address, err)
	}
	if len(robots.Sitemaps) == 0 {
		return []string{host.BaseURL() + "/sitemap.xml"}
	}
	return robots.Sitemaps
}

// VisitURL returns the URL under which a crawler's request for rawURL is keyed, and so is
// kept in the history. Unless the page is rendered or cached by ttl, its query stays as sent.
func VisitURL(host *config.Host, rawURL string) (string, error) {
	keyURL, rule, err := host.Resolve(rawURL)
	if err != nil {
		return "", err
	}
	crawler := config.Visitor{Dimension: cmp.Or(host.FirstRender(), host.Dimensions[0]), Matched: true}
	if action, _ := rule.Decide(crawler, page.Proxy); action == config.ActionRender || rule.Bypass.Cache.Mode == config.ModeTTL {
		return keyURL, nil
	}
	rawURL, _, _ = strings.Cut(rawURL, "#")
	keyURL, _, _ = strings.Cut(keyURL, "?")
	if _, query, hasQuery := strings.Cut(rawURL, "?"); hasQuery {
		keyURL += "?" + query
	}
	return keyURL, nil
}
