package history

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"
)

// readingWait is how long Coverage waits for sitemaps that are being read.
const readingWait = 300 * time.Millisecond

// Coverage compares the sitemaps of the host f.HostID with what the cluster's crawlers have fetched.
// If this node's reading of them is old, it begins a new one.
func (h *History) Coverage(ctx context.Context, f Filter, limit int) (Coverage, error) {
	host := h.options.Config().HostByID(f.HostID)
	if host == nil {
		return Coverage{}, fmt.Errorf("no host has the id %d", f.HostID)
	}
	c := Coverage{Sitemaps: []string{}, Problems: []string{}, NeverFetched: []string{}, Unlisted: []PageCount{}, Gaps: Gaps{Missing: []MissingNode{}}}
	if h.writer == nil {
		c.Problems = append(c.Problems, "This node has nowhere to keep the sitemaps' pages, as crawlers.history.enabled is false.")
		return c, nil
	}
	reading := h.readSitemapsIfDue(ctx, host)
	waited := time.After(readingWait)
	fetched, err := h.countAll(ctx, topicCoverage, f)
	if err != nil {
		return Coverage{}, err
	}
	if reading != nil {
		select {
		case <-reading.done:
		case <-waited:
		}
		var failure error
		c.Reading, failure = reading.state()
		if failure != nil {
			c.Problems = append(c.Problems, fmt.Sprintf("The sitemaps' pages could not be kept: %v.", failure))
		}
	}

	var unlisted []count
	err = h.read(ctx, &question{topic: topicTexts, Filter: f}, func(s *snapshot) { unlisted = s.compare(&fetched.counts, boundLimit(limit), &c) })
	if err != nil {
		fetched.gaps.add([]MissingNode{{h.node, "it cannot read its history: " + err.Error()}})
	}
	c.Unlisted, err = h.namePages(ctx, unlisted, fetched)
	c.Gaps, c.Truncated = fetched.gaps, fetched.truncated
	return c, cmp.Or(err, ctx.Err())
}

// countFetched has a count for each URL that was answered with a status below 400. Only whole pages add to its visits.
func (s *snapshot) countFetched() counts {
	worth := make([]uint32, len(s.kinds))
	for id, k := range s.kinds {
		s.chosen[id] = s.chosen[id] && k.status < http.StatusBadRequest
		if s.chosen[id] && k.isPage && (k.status == http.StatusOK || k.status == http.StatusNotModified) {
			worth[id] = 1
		}
	}
	fetched := counts{kinds: s.kinds}
	for records := range s.records {
		fetched.addAll(records, worth)
	}
	return fetched
}

// compare fills in c from the stored reading, and returns the most visited pages that it does not list.
// Until there is a reading, no page counts as unlisted.
func (s *snapshot) compare(fetched *counts, limit int, c *Coverage) (unlisted []count) {
	stored := readStoredReading(s.Conn, s.question.HostID)
	c.Sitemaps, c.Problems = append(c.Sitemaps, stored.Sitemaps...), append(c.Problems, stored.Problems...)
	if stored.readAt == 0 {
		return nil
	}
	c.ReadAt = timeOf(stored.readAt)
	var never []uint64
	query := s.SQL("SELECT urls FROM sitemap_pages WHERE host_id = ? AND read_at = ? ORDER BY id")
	for row := range query.Int(int64(s.question.HostID), stored.readAt).Rows {
		for id := range idList(row.ColumnRawBlob(0)).all {
			c.Listed++
			visited := fetched.find(id)
			switch {
			case visited != nil:
				visited.visits = 0 // leaves it out of top
			case s.url == 0 || s.url == id:
				c.NeverFetchedTotal++
				never = append(never, id)[:min(c.NeverFetchedTotal, limit)]
			}
		}
	}
	urls := map[uint64]string{}
	s.readTexts(never, urls)
	for _, id := range never {
		c.NeverFetched = append(c.NeverFetched, urls[id])
	}
	unlisted, c.UnlistedTotal = fetched.top(limit)
	return unlisted
}
