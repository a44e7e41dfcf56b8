package history

import (
	"context"
	"maps"
	"slices"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

// maxListed bounds the limit of a list of pages or impostors.
const maxListed = 100_000

func boundLimit(limit int) int { return min(max(limit, 1), maxListed) }

// clusterCounts is the sum of every node's counts.
type clusterCounts struct {
	counts
	nodes []string // those that had any, and so have their texts
	gaps  Gaps
}

func (h *History) countAll(ctx context.Context, topic topic, f Filter) (all *clusterCounts, err error) {
	all = &clusterCounts{}
	all.gaps, err = h.askAll(ctx, &question{topic: topic, Filter: f}, func(p *part) {
		if p.counts.used > 0 {
			all.nodes = append(all.nodes, p.node)
			all.merge(&p.counts)
		}
	})
	return all, err
}

// Pages returns the URLs with the most visits in the cluster.
func (h *History) Pages(ctx context.Context, f Filter, limit int) (PageList, error) {
	all, err := h.countAll(ctx, topicPages, f)
	if err != nil {
		return PageList{}, err
	}
	best, total := all.top(boundLimit(limit))
	items, err := h.namePages(ctx, best, all)
	return PageList{Items: items, Total: total, Truncated: all.truncated, Gaps: all.gaps}, err
}

// namePages finds the URLs of some of the counts. If a node has failed since it gave them,
// its pages are left out, and all.gaps says so.
func (h *History) namePages(ctx context.Context, some []count, all *clusterCounts) ([]PageCount, error) {
	pages := []PageCount{}
	for chunk := range slices.Chunk(some, maxItems) {
		q, urls := &question{topic: topicTexts}, map[uint64]string{}
		for _, c := range chunk {
			q.texts = append(q.texts, c.id)
		}
		gaps, err := h.ask(ctx, all.nodes, q, func(p *part) { maps.Copy(urls, p.texts) })
		if err != nil {
			return nil, err
		}
		all.gaps.add(gaps.Missing)
		for _, c := range chunk {
			url, found := urls[c.id]
			if found {
				k := all.kinds[c.kind]
				pages = append(pages, PageCount{URL: url, HostID: k.host, Visits: int64(c.visits), Last: timeOf(c.last), Crawler: k.crawler, Status: k.status})
			}
		}
	}
	return pages, nil
}

func (s *snapshot) countPages() counts {
	pages := counts{kinds: s.kinds}
	worth := slices.Repeat([]uint32{1}, len(s.kinds))
	for records := range s.records {
		pages.addAll(records, worth)
	}
	return pages
}

// Impostors returns the networks from which the most impostors came, for each name that they used.
func (h *History) Impostors(ctx context.Context, f Filter, limit int) (ImpostorList, error) {
	all, err := h.countAll(ctx, topicImpostors, f)
	best, total := all.top(boundLimit(limit))
	list := ImpostorList{Items: []Impostor{}, Total: total, Truncated: all.truncated, Gaps: all.gaps}
	for _, c := range best {
		name := all.kinds[c.kind].crawler
		from := network(c.id ^ textID([]byte(name)))
		list.Items = append(list.Items, Impostor{Network: from.String(), Crawler: name, Visits: int64(c.visits), Last: timeOf(c.last)})
	}
	return list, err
}

// countImpostors counts under the exclusive or of the network and the id of the crawler's name.
// The kind gives the name, and so the network comes back out.
func (s *snapshot) countImpostors() counts {
	names := make([]uint64, len(s.kinds))
	for id, k := range s.kinds {
		s.chosen[id] = s.chosen[id] && k.verdict == crawler.Impostor
		if s.chosen[id] {
			names[id] = textID([]byte(k.crawler))
		}
	}
	impostors := counts{kinds: s.kinds}
	for b := range s.blocks {
		for i, from := range b.impostors {
			r := b.record(i)
			if s.chooses(&r) {
				impostors.add(count{uint64(from) ^ names[r.kind], r.time, 1, r.kind})
			}
		}
	}
	return impostors
}
