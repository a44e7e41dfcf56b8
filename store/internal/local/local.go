// Package local keeps this node's copies of pages. A copy is a record in the
// embedded index, its files, and perhaps a variant in the hot tier. This package
// changes the three together, under the lock of their key.
//
// Copies is that shared state. A Writer adds to it, a Loader reads bodies from
// it, and a Cleaner takes from it. None of them calls Redis, S3 or a peer. The
// package imports hot, disk, index and purge.
package local

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/disk"
	"github.com/pagekiln/pagekiln/store/internal/hot"
	"github.com/pagekiln/pagekiln/store/internal/index"
	"github.com/pagekiln/pagekiln/store/internal/purge"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

var (
	// ErrMissing means that this node has no sound copy of a body.
	ErrMissing = errors.New("no sound copy on this node")
	// ErrPurged means that an entry was purged while it was on its way.
	ErrPurged = errors.New("purged meanwhile")
	// ErrNoRoom means that neither disk nor memory could take an entry.
	ErrNoRoom = errors.New("no room on disk or in memory")
)

// Options are the parts of Copies.
type Options struct {
	Hot      *hot.Tier
	Files    *disk.Files
	Index    *index.Embedded
	History  *purge.History
	Warnings *work.Warnings
	// Clustered says that other nodes' copies can be had, so that hot pages list them too.
	Clustered bool
}

// Copies is safe for concurrent use.
type Copies struct {
	// Lost is told of copies that were damaged, evicted or cleaned up, with no
	// lock held. Replace it before the first use, if at all.
	Lost func(ctx context.Context, gone []record.Item)

	hot       *hot.Tier
	files     *disk.Files
	index     *index.Embedded
	history   *purge.History
	warnings  *work.Warnings
	clustered bool
	opened    time.Time

	slots       [4096]slot
	sweepWanted work.Signal

	evicted, diskErrors, damaged atomic.Uint64
}

// slot holds the locks of the many keys that fall into it.
type slot struct {
	// Mutex covers a key's record, files and hot page, and removals. It is never
	// held across a call to Redis, S3 or a peer.
	sync.Mutex
	removals removals
	loading  sync.Mutex // taken before Mutex
}

// New returns the copies that the index lists. It reads none of them.
func New(o Options) *Copies {
	return &Copies{
		hot: o.Hot, files: o.Files, index: o.Index, history: o.History, warnings: o.Warnings, clustered: o.Clustered,
		Lost: func(context.Context, []record.Item) {}, opened: time.Now(), sweepWanted: work.NewSignal(),
	}
}

func (c *Copies) slot(k page.Key) *slot { return &c.slots[record.Spread(k)%uint64(len(c.slots))] }

// lock returns the slot of k, locked.
func (c *Copies) lock(k page.Key) *slot {
	slot := c.slot(k)
	slot.Lock()
	return slot
}

// Drop deletes the copies on disk that drop picks, and returns them. It keeps the
// changes that drop makes to Expires and Epoch of the others.
func (c *Copies) Drop(k page.Key, drop func(*record.Item) bool) []record.Item {
	defer c.lock(k).Unlock()
	before := c.index.Read(k)
	after, gone := before.Without(drop)
	if slices.EqualFunc(before.Items, after.Items, func(a, b record.Item) bool { return a.Epoch == b.Epoch && a.Expires.Equal(b.Expires) }) {
		return nil
	}
	c.index.Write(k, after)
	c.removeFiles(gone)
	c.hot.Drop(k, record.Record{Items: gone}.Has)
	return gone
}

func (c *Copies) removeFiles(items []record.Item) {
	for i := range items {
		c.files.Remove(&items[i])
	}
}

func (c *Copies) diskFault(cause error) {
	c.diskErrors.Add(1)
	c.warnings.Warn("cannot write to the cache folder; pages are kept in memory only", cause)
}

// Stats counts what has befallen the copies since the start.
type Stats struct{ Evicted, DiskErrors, Damaged uint64 }

// Stats is cheap enough for every scrape.
func (c *Copies) Stats() Stats { return Stats{c.evicted.Load(), c.diskErrors.Load(), c.damaged.Load()} }
