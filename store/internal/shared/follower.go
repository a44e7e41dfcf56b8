package shared

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
	"github.com/pagekiln/pagekiln/store/internal/purge"
)

// followInterval is how often the purge log is read when Redis reports no purge.
const followInterval = 500 * time.Millisecond

var errLogLost = errors.New("Redis has lost it, by a restart, a flush or an eviction") //nolint:staticcheck // a name

// Follower keeps up with the purge log, and with the changes that Redis reports.
type Follower struct {
	Options
	log     *purge.Log
	records *Records
	purged  work.Signal           // Redis has reported a purge
	lastErr atomic.Pointer[error] // of the last reading of the log
	unwatch func()
}

// Start learns of the purges that this node missed. It comes before anything is served, and Run follows it.
func (f *Follower) Start(ctx context.Context) {
	f.unwatch = f.Conn.Watch(f.changed)
	if listening, read := f.readLog(redisconn.Patient(ctx)); !listening || !read {
		f.records.unconfirmed.Store(true)
	}
	work.Wake(f.purged)
}

// Run follows the log until ctx ends.
func (f *Follower) Run(ctx context.Context) {
	defer f.unwatch()
	ctx = redisconn.Patient(ctx)
	epoch, inDoubt := f.log.Epoch(), false
	work.Every(ctx, followInterval, f.purged, func() {
		listening, read := f.readLog(ctx)
		if why := f.Doubt(); ctx.Err() == nil && inDoubt != (why != "") {
			inDoubt = !inDoubt
			if inDoubt {
				f.Logger.Warn("this node may not know of every purge", "why", why)
			} else {
				f.Logger.Info("this node knows of every purge again")
			}
		}
		if !read {
			return
		}
		if now := f.log.Epoch(); now != epoch {
			if epoch != 0 {
				f.Warnings.Warn("the purge log is being written back", errLogLost)
			}
			epoch = now
			f.records.MarkUnpublished()
		}
		if err := f.log.WriteBack(ctx); err != nil {
			f.Warnings.Warn("cannot write purges back to Redis", err)
		}
		if listening && f.records.unconfirmed.Swap(false) {
			f.Hot.ReconfirmAll()
		}
	})
}

// readLog reads to the head of the purge log, whether or not Redis will report
// the next purge. One that denies client-side caching will not.
func (f *Follower) readLog(ctx context.Context) (listening, read bool) {
	listening = f.log.Listen(ctx) == nil
	var err error
	for !read && err == nil {
		read, err = f.log.ReadOn(ctx)
		if err == nil && !read && f.History.Size() > 2*purge.MaxScopes {
			err = f.Cleaner.Sweep(ctx) // a long log would not fit in memory
		}
	}
	f.lastErr.Store(&err)
	return listening, read
}

// Up reports whether Redis answers, and lets this node read the log.
func (f *Follower) Up() bool { return f.Conn.Up() && *f.lastErr.Load() == nil }

// Doubt says why this node may be serving a purged page, or "" if it is not.
func (f *Follower) Doubt() string {
	switch err := *f.lastErr.Load(); {
	case !f.Conn.Up():
		return "Redis cannot be reached, so purges made on other nodes do not arrive"
	case err != nil:
		return "purges cannot be read: " + err.Error()
	case f.History.Doubt() != 0:
		return "Redis lost the purge log while this node was stopped. Its older pages only stand in for failed fills, " +
			"until a node that kept running writes the log back, or until they are replaced or purged"
	}
	return ""
}

// changed hears from Redis of keys that were read through the client-side cache.
// nil stands for all of them, after a flush or a lost connection.
func (f *Follower) changed(names []string) {
	if names == nil {
		f.Hot.ReconfirmAll()
		work.Wake(f.purged)
	}
	for _, name := range names {
		if k, ok := redisconn.ParseEntryKey(name); ok {
			f.Hot.Reconfirm(k)
		} else if name == purge.BellKey {
			work.Wake(f.purged)
		}
	}
}

// Enforce implements purge.Node.
func (f *Follower) Enforce(m *purge.Mark) bool { return f.Copies.Enforce(m) }

// TrustChanged implements purge.Node.
func (f *Follower) TrustChanged() {
	f.Hot.ReconfirmAll()
	if f.History.Doubt() != 0 {
		f.Copies.WantSweep() // which ends the doubt if no copy is that old
	} else {
		f.records.MarkUnpublished()
	}
}

// DoubtEnded implements purge.Node.
func (f *Follower) DoubtEnded() {
	f.TrustChanged()
	f.Copies.UndoDemotions(f.log.Started())
}
