package problems

import (
	"math"
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// takeStep runs the next transaction that is due, and reports whether there was one.
func (f *file) takeStep() (worked bool, err error) {
	step := f.nextStep()
	if step == nil {
		return false, f.TakeError()
	}
	return true, f.transact(step)
}

func (f *file) nextStep() func() {
	_, used := f.Size()
	expired := time.Now().Add(-f.config.Problems.Keep).UnixMicro()
	forgotten := time.Now().Add(-remembered).UnixMicro()
	switch {
	case used > f.Room.EvictFrom && f.hasRenderBefore(math.MaxInt64):
		return func() { f.freeSome() }
	case f.hasRenderBefore(expired):
		return func() { f.forgetBefore(expired) }
	case f.SQL("SELECT 1 FROM due LIMIT 1").Number() == 1:
		return f.judgeDue
	case f.SQL("SELECT 1 FROM groups WHERE closed_at != 0 AND closed_at < ? LIMIT 1").Int(forgotten).Number() == 1:
		return func() {
			f.SQL("DELETE FROM groups WHERE id IN (SELECT id FROM groups WHERE closed_at != 0 AND closed_at < ? LIMIT ?)").Int(forgotten, batchOf(f.config)).Run()
		}
	case f.WantsShrinking():
		return f.Shrink
	case sqlfile.DiskBytes(f.Path) > f.Room.Total:
		f.EmptyLog(0) // only then does the file get shorter
	}
	return nil
}

func (f *file) hasRenderBefore(at int64) bool {
	return f.SQL("SELECT 1 FROM renders WHERE rendered_at < ? LIMIT 1").Int(at).Number() == 1
}

// forgetBefore forgets some of the pages that were last rendered before a time, the oldest first.
func (f *file) forgetBefore(at int64) {
	f.forget(numbers(f.SQL("SELECT id FROM renders WHERE rendered_at < ? ORDER BY rendered_at LIMIT ?").Int(at, batchOf(f.config))))
}

// freeSome takes a step towards a smaller file, and reports whether there was one to take.
func (f *file) freeSome() bool {
	if f.mergeDependents() {
		return true
	}
	hadAny := f.hasRenderBefore(math.MaxInt64)
	f.forgetBefore(math.MaxInt64)
	return hadAny
}

// makeRoom forgets pages until a transaction may add to the file.
func (f *file) makeRoom() error {
	for !f.HasRoom() && f.Err == nil {
		var freed bool
		err := f.transact(func() { freed = f.freeSome() })
		if err != nil {
			return err
		}
		if !freed {
			return errNoRoom
		}
	}
	return f.TakeError()
}
