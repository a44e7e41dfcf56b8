package history

import (
	"bytes"
	"cmp"
	"math"
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// tidying is how far the removal of old data has got. It goes in steps, and visits are written between them.
type tidying struct {
	expiredAt time.Time // when expiry last found nothing more
	cutoff    int64     // of the expiry under way, or 0; it stands still, so that expiry ends
	toEvict   int64     // rows that have yet to go for lack of room
	sweep     *sweep    // nil unless one is under way
	sweptAt   time.Time
	// needsSweep is set if something was removed since the last sweep began.
	needsSweep bool
	// stuckAt is the size at which eviction last found no visit left to remove.
	stuckAt int64
}

// tidy takes the next step, and reports whether there was one.
func (f *file) tidy() (worked bool, err error) {
	step := f.nextTidyStep()
	if step == nil {
		return false, f.TakeError()
	}
	err = f.transact(step)
	if err != nil {
		f.tidying = tidying{needsSweep: true} // it may count on what was rolled back
	}
	return true, err
}

func (f *file) nextTidyStep() func() {
	t := &f.tidying
	_, used := f.Size()
	switch {
	case t.toEvict > 0:
		return f.evict
	case t.sweep != nil:
		return f.sweepSome
	case time.Since(t.expiredAt) >= min(f.limits.keep/4, time.Minute):
		return f.expire
	case t.needsSweep && (used > f.Room.EvictFrom || time.Since(t.sweptAt) >= min(f.limits.keep/4, time.Hour)):
		return f.beginSweep
	case used > f.Room.EvictFrom && used != t.stuckAt:
		return f.beginEviction
	case f.WantsShrinking():
		return f.Shrink
	case sqlfile.DiskBytes(f.Path) > f.Room.Total:
		f.EmptyLog(0) // only then does the file get shorter
	}
	return nil
}

// expire removes some of what is older than keep.
func (f *file) expire() {
	// keep may have been raised since the first step.
	cutoff := min(cmp.Or(f.tidying.cutoff, math.MaxInt64), time.Now().Add(-f.limits.keep).UnixMicro())
	f.tidying.cutoff = cutoff
	var lastRow, expired int64
	for row := range f.SQL("SELECT " + blockColumns + " FROM blocks INDEXED BY blocks_by_time WHERE oldest < ?").Int(cutoff).Rows {
		b := readBlock(f.Conn, row)
		for lastRow = b.lastRow; expired < int64(b.len()) && b.record(int(expired)).time < cutoff; {
			expired++
		}
		if expired > 0 {
			break
		}
	}
	if expired > 0 {
		f.removeFromBlock(lastRow, expired)
		return
	}
	if f.removeDropped(cutoff) || f.removeOldSitemapPages() {
		f.tidying.needsSweep = true
		return
	}
	f.tidying.expiredAt, f.tidying.cutoff = time.Now(), 0
}

// removeDropped removes some of the counts from before a time, and reports whether there were any.
func (f *file) removeDropped(before int64) bool {
	return f.SQL("DELETE FROM dropped WHERE (hour, kind) IN (SELECT hour, kind FROM dropped WHERE hour < ?1 AND newest < ?1 LIMIT ?2)").
		Int(before, f.allowance/rowBytes).Run() > 0
}

// beginEviction decides how many rows must go, supposing that each takes the same room with its texts.
// If that frees too little, another round follows.
func (f *file) beginEviction() {
	if f.forgetSitemapsIfTooLarge() {
		f.tidying.expiredAt = time.Time{}
		return
	}
	_, used := f.Size()
	rows := f.SQL("SELECT (SELECT max(id) FROM visit_rows) - (SELECT min(id) FROM visit_rows) + 1").Number()
	wanted := f.Room.EvictFrom / 16 * 15
	f.tidying.toEvict = 1 + int64(float64(rows)*float64(used-wanted)/float64(used))
}

// evict removes some of the oldest rows, and the counts of dropped visits that are older than all that remain.
func (f *file) evict() {
	t := &f.tidying
	first := f.SQL("SELECT min(last_row) FROM blocks").Number()
	if first == 0 {
		_, t.stuckAt = f.Size()
		t.toEvict = 0
	} else {
		t.toEvict -= f.removeFromBlock(first, t.toEvict)
	}
	oldest := f.SQL("SELECT coalesce((SELECT oldest FROM blocks ORDER BY last_row LIMIT 1), ?)").Int(time.Now().UnixMicro()).Number()
	if f.removeDropped(oldest) {
		t.needsSweep, t.stuckAt = true, 0
	}
}

// removeFromBlock removes up to n rows from the front of a block, and returns how many.
func (f *file) removeFromBlock(lastRow, n int64) int64 {
	var b block
	for row := range f.SQL("SELECT " + blockColumns + " FROM blocks WHERE last_row = ?").Int(lastRow).Rows {
		b = readBlock(f.Conn, row)
		b.records, b.networks = bytes.Clone(b.records), bytes.Clone(b.networks)
	}
	if b.len() == 0 {
		f.Fail(sqlfile.ErrDamaged) // the index has a block that the table has not
		return 0
	}
	n = min(n, int64(b.len()))
	f.SQL("DELETE FROM visit_rows WHERE id >= ?1 AND id < ?1 + ?2").Int(b.firstRow(), n).Run()
	b.records = b.records[n*recordSize:]
	for len(b.networks) > 0 && int64(little.Uint64(b.networks)) < b.firstRow() {
		b.networks = b.networks[networkSize:]
	}
	if b.len() == 0 {
		f.SQL("DELETE FROM blocks WHERE last_row = ?").Int(lastRow).Run()
	} else {
		b.agents = f.agentsOfRows(b.firstRow(), lastRow)
		f.putBlock(&b)
	}
	f.tidying.needsSweep = true
	return n
}

func (f *file) agentsOfRows(first, last int64) (packed []byte) {
	for row := range f.SQL("SELECT DISTINCT agent FROM visit_rows WHERE id BETWEEN ? AND ?").Int(first, last).Rows {
		packed = little.AppendUint64(packed, uint64(row.ColumnInt64(0)))
	}
	return packed
}
