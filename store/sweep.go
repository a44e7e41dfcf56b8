package store

import (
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
	doubt, doubted := s.ledger.unverified.Load(), false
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
					doubted = doubted || s.ledger.isUnverified(&it)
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
	if !doubted {
		s.ledger.verify(doubt)
	}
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
