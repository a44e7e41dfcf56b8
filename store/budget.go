package store

import (
	"cmp"
	"context"
	"os"
	"slices"
)

// recount measures the cache folder, in which others may have deleted files.
// What is written meanwhile may count twice until the next time.
func (s *Store) recount(ctx context.Context) {
	before, total := s.files.used.Load(), int64(0)
	for _, d := range s.files.folders() {
		s.files.eachFile(d, func(path, _ string) bool {
			if info, err := os.Lstat(path); err == nil {
				total += blocks(info.Size())
			}
			return ctx.Err() == nil
		})
	}
	if ctx.Err() == nil {
		s.files.used.Add(total - before)
		s.counted.Store(true)
	}
}

func (s *Store) hasRoom(size int64) bool {
	return s.config.MaxSize == 0 || s.files.used.Load()+blocks(size) <= s.config.MaxSize
}

// makeRoom reports whether a body fits under max_size. Eviction starts in the
// background before the budget is spent; a writer who outruns it has to help.
func (s *Store) makeRoom(size int64) bool {
	budget := s.config.MaxSize
	if budget == 0 || blocks(size) > budget {
		return budget == 0
	}
	if !s.hasRoom(size + budget/20) {
		nudge(s.roomWanted)
	}
	if !s.hasRoom(size) {
		s.evict(context.Background(), budget-blocks(size)-min(budget/20, 16<<20))
	}
	return s.hasRoom(size)
}

// evict deletes entries until the disk holds at most target bytes: those that
// expire first, sparing those that are being hit for as long as it can.
func (s *Store) evict(ctx context.Context, target int64) {
	enough := func() bool { return s.files.used.Load() <= max(target, 0) || ctx.Err() != nil }
	if enough() {
		return
	}
	folders := s.files.folders()
	slices.SortFunc(folders, func(a, b folder) int { return cmp.Compare(a.minute, b.minute) })
	for _, spareHot := range [...]bool{true, false} {
		for _, d := range folders {
			s.files.eachFile(d, func(path, name string) bool {
				if k, ours := keyOfFile(d.host, name); ours && (!spareHot || !beingHit(s.memory.table.get(k))) {
					gone := s.dropLocal(k, func(it *item) bool { return s.owns(it, path) })
					s.counts.evicted.Add(uint64(len(gone)))
					s.withdraw(ctx, gone)
					if len(gone) == 0 {
						s.removeOrphan(d, path, name)
					}
				}
				return !enough()
			})
			_ = os.Remove(s.files.path(d)) // fails unless it is empty
			if enough() {
				return
			}
		}
	}
	s.recount(ctx) // nothing is left to evict, so the count was wrong
}

func beingHit(p *Page) bool {
	for _, v := range p.variants() {
		for i := range v.bodies {
			if b := v.bodies[i].Load(); b != nil && b.used.Load() {
				return true
			}
		}
	}
	return false
}
