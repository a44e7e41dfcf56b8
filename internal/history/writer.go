package history

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	writeInterval = time.Second
	closeWait     = 5 * time.Second // for another program's lock
)

var (
	errClosed      = errors.New("the node is stopping")
	errBuffersFull = errors.New("its buffers were full")
)

// writer is the one goroutine that changes the file.
type writer struct {
	options  Options
	path     string
	buffers  *buffers
	gateways *knownGateways
	jobs     chan func()
	stopped  chan struct{}
	written  atomic.Uint64
	warnings *work.Warnings
	faults

	// These belong to the goroutine.
	file   *file           // nil while it is closed
	batch  []*pendingVisit // taken from the buffers, and not written yet
	untidy work.Signal

	// droppedMu is held while counts move into the file, so that a question finds each in exactly one place.
	droppedMu sync.Mutex
	dropped   droppedCounts
}

func newWriter(o Options, path string, gateways *knownGateways) *writer {
	target, err := filepath.EvalSymlinks(path) // SQLite keeps its log beside the target
	if err == nil {
		path = target
	}
	return &writer{
		options: o, path: path, buffers: newBuffers(), gateways: gateways, warnings: work.NewWarnings(o.Log),
		jobs: make(chan func()), stopped: make(chan struct{}), untidy: work.NewSignal(),
	}
}

func (w *writer) run(ctx context.Context) {
	defer close(w.stopped)
	tick := time.NewTicker(writeInterval)
	defer tick.Stop()
	w.tidy()
	for {
		select {
		case <-ctx.Done():
			w.finish()
			return
		case <-tick.C:
			w.gateways.current()
			_ = w.write() // its faults are in the log and in Stats
			w.tidy()
		case <-w.buffers.filling:
			_ = w.write()
		case <-w.untidy:
			w.tidy()
		case job := <-w.jobs:
			job()
		}
	}
}

// do runs job on the writer's goroutine. If ctx ends first, job may still run.
func (w *writer) do(ctx context.Context, job func() error) error {
	result := make(chan error, 1)
	select {
	case w.jobs <- func() { result <- job() }:
	case <-w.stopped:
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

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
	var overflow droppedCounts
	w.batch, overflow = w.buffers.take()
	if len(overflow) > 0 {
		w.warnings.Warn("visits came faster than the history could write them, and some were only counted", errBuffersFull)
	}
	w.droppedMu.Lock()
	defer w.droppedMu.Unlock()
	for key, count := range overflow {
		w.dropped.add(key, count)
	}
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
		w.noteWorking()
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
	w.buffers.dropped.Add(uint64(len(w.batch)))
	w.batch = nil
}

// tidy takes one step, and asks for the next turn if there may be more.
func (w *writer) tidy() {
	if w.file == nil && !exists(w.path) {
		return
	}
	_ = w.withFile(func(f *file) error {
		worked, err := f.tidy()
		if err == nil {
			err = w.gateways.saveIfDue(f)
		}
		if errors.Is(err, sqlite3.BUSY) {
			return nil // this can wait
		}
		if worked && err == nil {
			work.Wake(w.untidy)
		}
		return err
	})
}

func (w *writer) finish() {
	deadline := time.Now().Add(closeWait)
	for w.write() != nil && time.Now().Before(deadline) {
		time.Sleep(lockWait / 10) // some locks are refused without a wait
	}
	w.dropBatch()
	w.takeBatch()
	w.dropBatch()
	var lost int64
	for _, count := range w.dropped {
		lost += count.visits
	}
	if lost > 0 {
		w.options.Log.Warn("visits are lost, as the history could not be written before the stop", "visits", lost, "file", w.path)
	}
	if w.file != nil {
		_ = w.withFile(w.gateways.save)
	}
	w.closeFile()
}
