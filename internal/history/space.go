package history

import (
	"errors"
	"fmt"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/config"
)

// limits divides max_size between the database and its write-ahead log.
type limits struct {
	keep  time.Duration
	total int64
	// step is the most that a transaction adds to the log. The log has room for three: it is emptied
	// once it holds one, and the third is for its index and for estimates that fall short.
	step      int64
	database  int64
	evictFrom int64 // bytes in use at which the oldest visits go
	sitemaps  int64 // for the pages of all hosts' sitemaps
	blockRows int64 // smaller blocks are joined
}

func limitsOf(c config.History) limits {
	l := limits{keep: c.Keep, total: c.MaxSize, step: min(c.MaxSize/8, 4<<20)}
	l.database = l.total - 3*l.step
	l.evictFrom = l.database - max(l.step, l.database/16)
	l.sitemaps = l.database / 4
	l.blockRows = min(l.step/256, 2048)
	return l
}

var (
	errNoRoom  = errors.New("there is no room within crawlers.history.max_size: raise it")
	errLogHeld = fmt.Errorf("a long read by another program keeps its write-ahead log from being emptied: %w", sqlite3.BUSY)
)

// size returns the bytes of the database, and how many of them are in use.
func (f *file) size() (all, used int64) {
	all = f.sql("PRAGMA page_count").number() * pageSize
	return all, all - f.sql("PRAGMA freelist_count").number()*pageSize
}

// grow runs a transaction that adds to the file. It first tidies until there is room.
// Just after max_size was lowered, all free pages count as room.
func (f *file) grow(add func()) error {
	for {
		all, used := f.size()
		if f.err != nil || used+f.limits.step <= max(f.limits.database, all) {
			return f.transact(add)
		}
		worked, err := f.tidy()
		if err != nil {
			return err
		}
		if !worked {
			return errNoRoom
		}
	}
}

// boundLog empties the write-ahead log when that is due. While a reader prevents it, the log may
// grow into the room that the database does not use. Past that, it sets err.
func (f *file) boundLog() {
	logged := fileSize(f.path + "-wal")
	if logged <= f.limits.step || f.emptyLog(0) {
		return
	}
	all, _ := f.size()
	needed := max(all, fileSize(f.path)) + logged + fileSize(f.path+"-shm") + 2*f.limits.step
	if needed > f.limits.total && !f.emptyLog(lockWait) {
		f.fail(errLogHeld)
	}
}

// emptyLog moves the log into the database, unless a reader still needs it after wait.
func (f *file) emptyLog(wait time.Duration) bool {
	f.fail(f.conn.BusyTimeout(wait))
	_, _, err := f.conn.WALCheckpoint("main", sqlite3.CHECKPOINT_TRUNCATE)
	f.fail(f.conn.BusyTimeout(lockWait))
	if !errors.Is(err, sqlite3.BUSY) {
		f.fail(err)
	}
	return err == nil
}

// wantsShrinking reports whether free pages should go back to the file system. Some are worth keeping for new visits.
func (f *file) wantsShrinking() bool {
	all, used := f.size()
	tooLarge := all > f.limits.database && all > used
	return (tooLarge || all-used > all/4+f.limits.step) && f.sql("PRAGMA auto_vacuum").number() != 0
}

func (f *file) shrink() {
	const pagesChangedByAMove = 4
	f.script(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", f.allowance/pageSize/pagesChangedByAMove))
}
