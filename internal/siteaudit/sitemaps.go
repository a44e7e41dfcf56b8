package siteaudit

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pagekiln/pagekiln/internal/sitemap"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// enoughFiles is how many sitemaps are read even though the first ones list more pages than the limit.
const enoughFiles = 20

var errEnough = errors.New("enough sitemaps have been read")

// readSitemaps queues the pages of the user's sitemap, or else of the host's, robots.txt's or the usual one.
func (c *crawl) readSitemaps(ctx context.Context) error {
	addresses := slices.Concat(c.host.Sitemaps, c.start.robots.Sitemaps)
	guessed := len(addresses) == 0 && !c.start.isSitemap
	if c.start.isSitemap {
		addresses = []string{c.start.address}
	} else if guessed {
		addresses = []string{c.start.origin + "/sitemap.xml"}
	}
	limits := c.config.Limits
	walk := sitemap.Walk{Get: c.client.getFile, Limits: sitemap.Limits{Bytes: limits.Sitemap, Entries: limits.SitemapURLs}, Depth: limits.SitemapDepth}
	walk.Locate = c.locateSitemap
	walk.Refused = func(err error) {
		c.lackedSitemap = true
		c.note("A sitemap could not be read: %v.", err)
	}
	walk.Take = func(_ context.Context, address string, entries []sitemap.Entry) error {
		if len(entries) > 0 && !slices.ContainsFunc(entries, func(e sitemap.Entry) bool { return isURL(e.URL) }) {
			return &sitemap.Error{URL: address, Err: errors.New("none of its entries is an absolute URL")}
		}
		c.queueEntries(entries)
		c.tell()
		if walk.Files >= enoughFiles && c.listed >= c.MaxPages {
			return errEnough
		}
		return nil
	}
	for _, address := range addresses {
		err := walk.Read(ctx, address)
		c.lackedSitemap = c.lackedSitemap || err != nil
		switch {
		case ctx.Err() != nil || err == nil:
		case errors.Is(err, errEnough):
			c.note("Only the first %d sitemaps were read, as they list more pages than the limit.", walk.Files)
			return nil
		case c.start.isSitemap:
			return fmt.Errorf("the URL is neither a page nor a sitemap that can be read: %w", err)
		case guessed:
			c.note("robots.txt names no sitemap, and /sitemap.xml is none (%v), so pages were found by links alone.", errors.Unwrap(err))
		default:
			walk.Refused(err)
		}
	}
	return nil
}

// locateSitemap keeps the audit on the site: a copy of a site often names the original's sitemaps.
func (c *crawl) locateSitemap(address string) string {
	if !isURL(address) || c.normalise(address) != "" {
		return address
	}
	return c.moveHere(address)
}

func isURL(text string) bool {
	_, err := urlkey.Split([]byte(text))
	return err == nil
}

// moveHere returns the site's URL that has the path of another site's.
func (c *crawl) moveHere(address string) string {
	origin, path := splitOrigin(address)
	c.note("The sitemaps name %.100s, which is not this site. Their paths were looked for here.", origin)
	return c.start.origin + path
}

// queueEntries queues one file's pages. If none of them is the site's, the site is taken for a copy of theirs.
func (c *crawl) queueEntries(entries []sitemap.Entry) {
	isCopy := !slices.ContainsFunc(entries, func(e sitemap.Entry) bool { return c.normalise(e.URL) != "" })
	for batch := range slices.Chunk(entries, 1000) {
		var found []target
		for _, e := range batch {
			if isCopy && isURL(e.URL) {
				e.URL = c.moveHere(e.URL)
			}
			t := c.target(e.URL)
			if t.URL == "" {
				t = target{URL: e.URL, State: leftForeign}
			}
			found = append(found, t)
		}
		c.listed += c.store.queue(found, fromSitemap, c.listed)
	}
}
