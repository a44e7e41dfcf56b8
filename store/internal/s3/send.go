package s3

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/purge"
)

// intoNotices makes groups that each fit one notice: of one host, and by rising stamp.
func intoNotices(purges []*Outgoing) (groups [][]*Outgoing) {
	slices.SortFunc(purges, func(a, b *Outgoing) int {
		return cmp.Or(cmp.Compare(a.mark.Host, b.mark.Host), cmp.Compare(a.mark.Stamp, b.mark.Stamp))
	})
	bytes := 0
	for i, p := range purges {
		if i == 0 || p.mark.Host != purges[i-1].mark.Host || bytes >= noticeBytes {
			groups, bytes = append(groups, nil), 0
		}
		last := len(groups) - 1
		groups[last], bytes = append(groups[last], p), bytes+p.bytes
	}
	return groups
}

// sendNotice names the notice after its highest stamp, so that it is listed for
// every page that any of its purges may cover.
func (o *outbox) sendNotice(ctx context.Context, group []*Outgoing) error {
	var n purge.Notice
	for _, p := range group {
		n.Marks = append(n.Marks, p.mark)
	}
	last, value := n.Marks[len(n.Marks)-1], n.Encode()
	name := fmt.Sprintf("%s-%016x", purgeName(last.Host, last.Stamp), xxhash.Sum64(value))
	if err := o.objects.put(ctx, name, value, ""); err != nil {
		return err
	}
	o.notices.Set(name, n)
	o.sent(group)
	return nil
}

// sendApart writes the last purge of each key beside its page, and deletes the page.
func (o *outbox) sendApart(ctx context.Context, purges []*Outgoing) error {
	last := map[page.Key]*purge.Mark{}
	for _, p := range purges {
		for _, k := range p.mark.Keys() {
			if last[k] == nil || last[k].Stamp < p.mark.Stamp {
				last[k] = p.mark
			}
		}
	}
	err := work.InParallel(slices.Collect(maps.Keys(last)), func(k page.Key) error {
		m := last[k]
		if err := o.objects.put(ctx, purgedName(k), purge.MarkOfKey(k, m.Stamp, m.At).Encode(), ""); err != nil {
			return err
		}
		return o.objects.deletePage(ctx, k, m.Stamp)
	})
	if err == nil {
		o.sent(purges)
	}
	return err
}
