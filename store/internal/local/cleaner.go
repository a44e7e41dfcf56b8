package local

import (
	"context"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

const (
	// markLife is how long a purge is remembered after it was carried out: for
	// fills still running, and to be written back if Redis loses its log.
	markLife = 24 * time.Hour
	// sweepDelay lets a burst of purges share one sweep.
	sweepDelay = 2 * time.Second
)

// Cleaner deletes the copies that are purged or too old, and in evict.go those
// for which storage.max_size has no room.
type Cleaner struct {
	copies     *Copies
	settings   config.Storage
	roomWanted work.Signal
	sweeping   sync.Mutex
}

// NewCleaner returns a cleaner that does nothing by itself until Run.
func NewCleaner(c *Copies, settings config.Storage) *Cleaner {
	return &Cleaner{copies: c, settings: settings, roomWanted: work.NewSignal()}
}

// Run cleans up until ctx ends.
func (cl *Cleaner) Run(ctx context.Context) {
	var evicting sync.WaitGroup
	defer evicting.Wait()
	evicting.Go(func() { work.Every(ctx, time.Minute, cl.roomWanted, func() { cl.evictAhead(ctx) }) })

	if _, counted := cl.copies.files.Used(); !counted {
		cl.copies.files.Recount(ctx)
	}
	var due <-chan time.Time
	if cl.settings.Cleanup.Enabled {
		ticker := time.NewTicker(cl.settings.Cleanup.Interval)
		defer ticker.Stop()
		due = ticker.C
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-due:
			cl.CleanUp(ctx, time.Now())
		case <-cl.copies.sweepWanted:
			select {
			case <-ctx.Done():
			case <-time.After(sweepDelay):
				_ = cl.Sweep(ctx) // fails only when ctx ends
			}
		}
	}
}

// CleanUp removes what has outlived its stale period by the safety margin, and
// then the folders as old as that in which no entry is left.
func (cl *Cleaner) CleanUp(ctx context.Context, now time.Time) {
	files, cutoff := cl.copies.files, now.Add(-cl.settings.Cleanup.SafetyMargin)
	folders := files.Folders()
	used, err := cl.sweep(ctx, cutoff)
	if err != nil {
		return
	}
	for _, d := range folders {
		if _, inUse := used[d]; !inUse && d.Minute*60 < cutoff.Unix() {
			files.EachFile(d, func(path, name string) bool {
				cl.removeOrphan(d, path, name)
				return ctx.Err() == nil
			})
			files.RemoveIfEmpty(d)
		}
	}
	files.Recount(ctx)
}

// Sweep carries out the known purges on all that this node holds. After that the
// history can forget the older ones.
func (cl *Cleaner) Sweep(ctx context.Context) error {
	_, err := cl.sweep(ctx, time.Time{})
	return err
}

// sweep also drops the entries whose Keep lies before cutoff. It returns the folders still in use.
func (cl *Cleaner) sweep(ctx context.Context, cutoff time.Time) (map[disk.Folder]struct{}, error) {
	cl.sweeping.Lock()
	defer cl.sweeping.Unlock()
	c, history := cl.copies, cl.copies.history
	marks, used := history.Marks(), map[disk.Folder]struct{}{}
	doubt, anyInDoubt := history.Doubt(), false
	drop := func(it *record.Item) bool { return history.Purged(it) || it.Keep.Before(cutoff) }

	err := c.index.Walk(ctx, func(records []record.Record) error {
		var touched []page.Key
		for _, rec := range records {
			for _, it := range rec.Items {
				expires := it.Expires
				dropped := drop(&it)
				if dropped || !it.Expires.Equal(expires) {
					touched = append(touched, it.Key)
				}
				if !dropped {
					used[disk.Folder{Host: it.Key.Host, Minute: it.Minute}] = struct{}{}
					anyInDoubt = anyInDoubt || history.InDoubt(&it)
				}
			}
		}
		for _, k := range touched {
			c.Lost(ctx, c.Drop(k, drop))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.hot.Each(func(p *hot.Page) {
		if k := p.Variants[0].Key; !c.hot.IsApproved(p) || hot.HasOutlivedKeep(p) {
			defer c.lock(k).Unlock()
			c.compose(k, c.index.Read(k), nil, nil)
		}
	})
	if !anyInDoubt {
		history.EndDoubt(doubt)
	}
	history.Forget(marks, time.Now().Add(-markLife))
	return used, nil
}

// removeOrphan deletes a file unless the index knows it, or it is still being written.
func (cl *Cleaner) removeOrphan(d disk.Folder, path, name string) {
	c := cl.copies
	k, ours := disk.KeyOfFile(d.Host, name)
	if !ours {
		return
	}
	if strings.HasSuffix(name, disk.TempSuffix) {
		if info, err := os.Lstat(path); err == nil && (info.ModTime().Before(c.opened) || time.Since(info.ModTime()) > time.Hour) {
			c.files.Unlink(path)
		}
		return
	}
	defer c.lock(k).Unlock()
	if !slices.ContainsFunc(c.index.Read(k).Items, func(it record.Item) bool { return c.files.Owns(&it, path) }) {
		c.files.Unlink(path)
	}
}
