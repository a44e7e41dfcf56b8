package local

import (
	"cmp"
	"context"
	"slices"

	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

func (cl *Cleaner) used() int64 {
	used, _ := cl.copies.files.Used()
	return used
}

func (cl *Cleaner) hasRoom(size int64) bool {
	return cl.settings.MaxSize == 0 || cl.used()+disk.Blocks(size) <= cl.settings.MaxSize
}

// evictAhead goes from 95% of max_size down to 90%.
func (cl *Cleaner) evictAhead(ctx context.Context) {
	if budget := cl.settings.MaxSize; !cl.hasRoom(budget / 20) {
		cl.evict(ctx, budget-budget/10)
	}
}

// makeRoom reports whether a body fits under max_size. Eviction starts in the
// background before the budget is spent; a writer who outruns it has to help.
func (cl *Cleaner) makeRoom(size int64) bool {
	budget := cl.settings.MaxSize
	if budget == 0 || disk.Blocks(size) > budget {
		return budget == 0
	}
	if !cl.hasRoom(size + budget/20) {
		work.Wake(cl.roomWanted)
	}
	if !cl.hasRoom(size) {
		cl.evict(context.Background(), budget-disk.Blocks(size)-min(budget/20, 16<<20))
	}
	return cl.hasRoom(size)
}

// evict deletes entries until the disk holds at most target bytes: those that
// expire first, sparing those that are being hit for as long as it can.
func (cl *Cleaner) evict(ctx context.Context, target int64) {
	c := cl.copies
	enough := func() bool { return cl.used() <= max(target, 0) || ctx.Err() != nil }
	if enough() {
		return
	}
	folders := c.files.Folders()
	slices.SortFunc(folders, func(a, b disk.Folder) int { return cmp.Compare(a.Minute, b.Minute) })
	for _, spareHot := range [...]bool{true, false} {
		for _, d := range folders {
			c.files.EachFile(d, func(path, name string) bool {
				if k, ours := disk.KeyOfFile(d.Host, name); ours && (!spareHot || !c.hot.BeingHit(k)) {
					gone := c.Drop(k, func(it *record.Item) bool { return c.files.Owns(it, path) })
					c.evicted.Add(uint64(len(gone)))
					c.Lost(ctx, gone)
					if len(gone) == 0 {
						cl.removeOrphan(d, path, name)
					}
				}
				return !enough()
			})
			c.files.RemoveIfEmpty(d)
			if enough() {
				return
			}
		}
	}
	c.files.Recount(ctx) // nothing is left to evict, so the count was wrong
}
