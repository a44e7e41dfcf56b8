package history

import (
	"errors"
	"time"

	"github.com/ncruces/go-sqlite3"
)

// write moves every visit that was added so far to the file. If the file fails they are counted as
// dropped. If it is only locked they wait, and the error says so.
func (w *writer) write() error {
	if len(w.batch) > 0 { // held up by a lock
		err := w.writeBatch()
		if err != nil {
			return err
		}
	}
	w.takeBatch()
	return w.writeBatch()
}

func (w *writer) takeBatch() {
	var counted droppedCounts
	w.batch, counted = w.buffers.take()
	w.restUntil = time.Now().Add(restAfter(w.batch, len(counted) > 0))
	if len(counted) > 0 {
		w.warnings.Warn("visits came faster than the history could write them, and some were only counted", errBuffersFull)
	}
	w.droppedMu.Lock()
	defer w.droppedMu.Unlock()
	for key, count := range counted {
		w.dropped.add(key, count)
	}
}

// restAfter returns how long a batch keeps the writer from taking the next.
func restAfter(batch []*pendingVisit, overflowed bool) time.Duration {
	rows := time.Duration(len(batch))
	rest := rows * time.Second / rowsPerSecond
	if overflowed && rows > 0 && time.Duration(batch[rows-1].time-batch[0].time)*time.Microsecond < rest {
		return rows * time.Second / rowsInAFlood
	}
	return rest
}

func (w *writer) writeBatch() error {
	if len(w.batch) == 0 && len(w.dropped) == 0 {
		return nil
	}
	rest := w.batch
	err := w.withFile(func(f *file) (err error) {
		for len(rest) > 0 && err == nil {
			var n int
			err = f.grow(func() { n = f.insertVisits(rest) })
			if err == nil {
				rest = rest[n:]
				w.written.Add(uint64(n))
			}
		}
		for len(w.dropped) > 0 && err == nil {
			err = w.writeDropped(f)
		}
		return err
	})
	w.batch = rest
	if errors.Is(err, sqlite3.BUSY) {
		return err
	}
	if err == nil {
		w.keeper.NoteWorking()
	}
	w.dropBatch()
	return nil
}

func (w *writer) writeDropped(f *file) error {
	w.droppedMu.Lock()
	defer w.droppedMu.Unlock()
	var done []droppedKey
	err := f.grow(func() { done = f.insertDropped(w.dropped) })
	if err != nil {
		return err
	}
	for _, key := range done {
		delete(w.dropped, key)
	}
	return nil
}

func (w *writer) dropBatch() {
	w.droppedMu.Lock()
	defer w.droppedMu.Unlock()
	for _, v := range w.batch {
		w.dropped.addVisit(v)
	}
	w.failed.Add(uint64(len(w.batch)))
	w.batch = nil
}
