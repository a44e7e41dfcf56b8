package recache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/sitemap"
	"github.com/pagekiln/pagekiln/internal/textfile"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// maxRobots is the least that a crawler must read of robots.txt (RFC 9309, section 2.5).
const maxRobots = 500 << 10

// ListSitemaps calls each with the VisitURL of every page in a host's sitemaps, perhaps
// more than once, and queues nothing. Those are the configured sitemaps, else the ones
// that robots.txt names, else /sitemap.xml. It returns their addresses, and the first few faults.
func (s *Scheduler) ListSitemaps(ctx context.Context, host *config.Host, each func(url string)) (sitemaps, problems []string) {
	w := s.newWalk(host)
	w.takeFile = func(_ context.Context, address string, entries []sitemap.Entry) error {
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
			sitemaps = w.discover(ctx)
		}
		for _, address := range sitemaps {
			if w.seen[address] {
				continue
			}
			if err := w.start(ctx, address); ctx.Err() != nil {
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
func (w *sitemapWalk) discover(ctx context.Context) []string {
	robots := w.host.BaseURL() + "/robots.txt"
	named, err := w.readRobots(ctx, robots)
	if status, _ := errors.AsType[statusError](err); err != nil && status/100 != 4 { // a site need not have one
		w.problem("%s: %v", robots, err)
	}
	if len(named) == 0 {
		return []string{w.host.BaseURL() + "/sitemap.xml"}
	}
	return named
}

func (w *sitemapWalk) readRobots(ctx context.Context, address string) (sitemaps []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	body, err := w.open(ctx, address)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	err = textfile.Lines(io.LimitReader(interruptible{ctx, body}, maxRobots), func(_ int, line string) error {
		line, _, _ = strings.Cut(line, "#")
		field, value, _ := strings.Cut(line, ":")
		value = strings.TrimSpace(value)
		if value == "" || !strings.EqualFold(strings.TrimSpace(field), "sitemap") {
			return nil
		}
		sitemaps = append(sitemaps, cmp.Or(urlkey.Join(address, value), value)) // many sites give a path
		return nil
	})
	return sitemaps, err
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
