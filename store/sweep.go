package store

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

const (
	// markLife is how long a purge is remembered after it was carried out: for
	// fills still running, and to be written back if Redis loses its log.
	markLife = 24 * time.Hour
	// scrubDelay lets a burst of purges share one scrub.
	scrubDelay = 2 * time.Second
)

var errOverBudget = errors.New("storage.max_size leaves no room")

func (s *Store) askScrub() { nudge(s.scrubWanted) }

// maintain is the clean-up worker.
func (s *Store) maintain(ctx context.Context, recount bool) {
	if recount {
		s.recount(ctx)
	}
	var due <-chan time.Time
	if s.config.Cleanup.Enabled {
		ticker := time.NewTicker(s.config.Cleanup.Interval)
		defer ticker.Stop()
		due = ticker.C
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-due:
			s.cleanUp(ctx, time.Now())
		case <-s.scrubWanted:
			select {
			case <-ctx.Done():
			case <-time.After(scrubDelay):
				_, _ = s.scrub(ctx, time.Time{}) // fails only when the store closes
			}
		}
	}
}

// cleanUp removes what has outlived its stale period by the safety margin, and
// then the folders as old as that in which no entry is left.
func (s *Store) cleanUp(ctx context.Context, now time.Time) {
	cutoff := now.Add(-s.config.Cleanup.SafetyMargin)
	folders := s.files.folders()
	used, err := s.scrub(ctx, cutoff)
	if err != nil {
		return
	}
	for _, d := range folders {
		if _, inUse := used[d]; !inUse && d.minute*60 < cutoff.Unix() {
			s.files.eachFile(d, func(path, name string) bool {
				s.removeOrphan(d, path, name)
				return ctx.Err() == nil
			})
			_ = os.Remove(s.files.path(d)) // fails if a file has just arrived
		}
	}
	s.recount(ctx)
}

// scrub carries out the ledger's marks on all that this node holds, and drops
// the entries whose Keep lies before cutoff. It returns the folders still in use.
func (s *Store) scrub(ctx context.Context, cutoff time.Time) (map[folder]struct{}, error) {
	s.scrubbing.Lock()
	defer s.scrubbing.Unlock()
	ctx = redisconn.Patient(ctx)
	marks, used := s.ledger.snapshot(), map[folder]struct{}{}
	drop := func(it *item) bool { return s.ledger.purged(it) || it.Keep.Before(cutoff) }

	err := s.local.walk(ctx, func(records []record) error {
		var touched []page.Key
		for _, rec := range records {
			for _, it := range rec.items {
				expires := it.Expires
				dropped := drop(&it)
				if dropped || !it.Expires.Equal(expires) {
					touched = append(touched, it.Key)
				}
				if !dropped {
					used[folder{it.Key.Host, it.filed}] = struct{}{}
				}
			}
		}
		for _, k := range touched {
			s.withdraw(ctx, s.dropLocal(k, drop))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.memory.table.each(func(p *Page) {
		if p.checked.Load() != s.doubt.Load() || outlived(p) {
			defer s.lock(p.key).Unlock()
			s.compose(p.key, s.local.read(p.key), nil, nil)
		}
	})
	s.ledger.retire(marks, time.Now().Add(-markLife))
	return used, nil
}

// removeOrphan deletes a file unless the index knows it, or it is still being written.
func (s *Store) removeOrphan(d folder, path, name string) {
	k, ours := keyOfFile(d.host, name)
	if !ours {
		return
	}
	if strings.HasSuffix(name, tempSuffix) {
		if info, err := os.Lstat(path); err == nil && (info.ModTime().Before(s.opened) || time.Since(info.ModTime()) > time.Hour) {
			s.files.unlink(path)
		}
		return
	}
	defer s.lock(k).Unlock()
	if !slices.ContainsFunc(s.local.read(k).items, func(it item) bool { return s.owns(&it, path) }) {
		s.files.unlink(path)
	}
}

func (s *Store) owns(it *item, path string) bool {
	return strings.HasPrefix(path, s.files.stem(&it.Entry, it.filed)+".")
}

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
