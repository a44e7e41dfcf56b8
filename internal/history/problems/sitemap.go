package problems

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

const (
	sitemapRowBytes = 40 // with the room that its page of the file leaves free
	// sortedAtOnce keys are put in order before they are written, so that neighbours change the same page of the file.
	sortedAtOnce = 1 << 15
)

// SetSitemap replaces the pages that count as listed in a host's sitemaps.
func (b *Book) SetSitemap(ctx context.Context, hostID int, urls iter.Seq[string]) error {
	host := b.options.Config().HostByID(hostID)
	if host == nil {
		return fmt.Errorf("no host has the id %d", hostID)
	}
	at := b.newStamp()
	_, err := b.addToSitemap(ctx, host, at, urls)
	if err != nil {
		return err
	}
	return b.pruneSitemap(ctx, hostID, at)
}

// newStamp returns the read_at of a reading: about the time, and never the same twice.
func (b *Book) newStamp() int64 { return time.Now().UnixMicro() + b.readings.Add(1) }

// addToSitemap notes that a reading has listed urls, and returns their number. The sitemaps of
// all hosts may take a quarter of the file: pages past a host's share count as not listed.
func (b *Book) addToSitemap(ctx context.Context, host *config.Host, at int64, urls iter.Seq[string]) (listed int64, err error) {
	c := b.options.Config()
	most := sqlfile.RoomOf(c.Problems.MaxSize).Database / 4 / sitemapRowBytes / int64(max(len(c.Hosts), 1))
	var pages []int64
	for url := range urls {
		url = normalise(host, url)
		if url != "" && listed < most {
			pages, listed = append(pages, pageKey(host.ID, url)), listed+1
		}
		if len(pages) == sortedAtOnce {
			err = b.storeListed(ctx, host.ID, at, pages)
			if err != nil {
				return listed, err
			}
			pages = pages[:0]
		}
	}
	return listed, b.storeListed(ctx, host.ID, at, pages)
}

// sitemapBatch returns how many rows of the table sitemap one transaction may change.
func (b *Book) sitemapBatch() int64 {
	return sqlfile.RoomOf(b.options.Config().Problems.MaxSize).Step / sqlfile.PageSize / 2
}

func (b *Book) storeListed(ctx context.Context, host int, at int64, pages []int64) error {
	slices.Sort(pages)
	for some := range slices.Chunk(pages, int(b.sitemapBatch())) {
		err := b.grow(ctx, func(f *file) {
			for _, page := range some {
				if f.SQL("UPDATE sitemap SET read_at = ? WHERE host_id = ? AND page = ?").Int(at, int64(host), page).Run() == 0 {
					f.SQL("INSERT INTO sitemap VALUES (?, ?, ?)").Int(int64(host), page, at).Run()
					f.markPage(page)
				}
				f.PauseIfDue()
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// pruneSitemap removes the pages that no reading has listed since a time.
func (b *Book) pruneSitemap(ctx context.Context, host int, since int64) error {
	const query = "SELECT page, read_at FROM sitemap WHERE host_id = ? AND page > ? ORDER BY page LIMIT ?"
	for after, more := int64(-1<<63), true; more; {
		err := b.change(ctx, func(f *file) {
			var gone []int64
			more = false
			for row := range f.SQL(query).Int(int64(host), after, b.sitemapBatch()).Rows {
				after, more = row.ColumnInt64(0), true
				if row.ColumnInt64(1) < since {
					gone = append(gone, after)
				}
			}
			for _, page := range gone {
				f.SQL("DELETE FROM sitemap WHERE host_id = ? AND page = ?").Int(int64(host), page).Run()
				f.markPage(page)
				f.PauseIfDue()
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// markPage is for a page that enters or leaves the sitemaps, which makes no difference to an ordinary one.
func (f *file) markPage(page int64) {
	for _, id := range numbers(f.SQL("SELECT id FROM renders WHERE page = ? AND standing != 0").Int(page)) {
		f.markDue(id)
	}
}
