package history

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	writeInterval = time.Second
	// rowsPerSecond bounds the writer's share of a processor, to a few percent. Visits that come
	// faster fill the buffers, and are then only counted.
	rowsPerSecond = 10_000
	// rowsInAFlood holds while they do. The rows have gaps then anyway, and the node needs its processors for serving.
	rowsInAFlood = 1000
	closeWait    = 5 * time.Second // for another program's lock
)

var (
	errClosed      = errors.New("the node is stopping")
	errBuffersFull = errors.New("its buffers were full")
)

// writer is the one goroutine that changes the file.
type writer struct {
	options  Options
	keeper   *sqlfile.Keeper
	buffers  *buffers
	gateways *knownGateways
	jobs     chan func()
	stopped  chan struct{}
	written  atomic.Uint64
	failed   atomic.Uint64 // visits that it took, and could not write
	warnings *work.Warnings

	// These belong to the goroutine.
	file      *file           // as it was last open
	batch     []*pendingVisit // taken from the buffers, and not written yet
	untidy    work.Signal
	restUntil time.Time // keeps it to rowsPerSecond

	// droppedMu is held while counts move into the file, so that a question finds each in exactly one place.
	droppedMu sync.Mutex
	dropped   droppedCounts
}

func newWriter(o Options, path string, gateways *knownGateways) *writer {
	return &writer{
		options: o, keeper: sqlfile.NewKeeper(path, format, o.Log), buffers: newBuffers(), gateways: gateways, warnings: work.NewWarnings(o.Log),
		jobs: make(chan func()), stopped: make(chan struct{}), untidy: work.NewSignal(),
	}
}

func (w *writer) run(ctx context.Context) {
	defer close(w.stopped)
	tick := time.NewTicker(writeInterval)
	defer tick.Stop()
	var rested <-chan time.Time
	w.tidy()
	for {
		select {
		case <-ctx.Done():
			w.finish()
			return
		case <-tick.C:
			w.gateways.current()
			w.writeIfRested()
			w.tidy()
		case <-w.buffers.filling:
			if !w.writeIfRested() {
				rested = time.After(time.Until(w.restUntil))
			}
		case <-rested:
			w.writeIfRested()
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

// writeIfRested is write within rowsPerSecond. Questions and Close do not wait for that.
func (w *writer) writeIfRested() bool {
	if time.Now().Before(w.restUntil) {
		return false
	}
	_ = w.write() // its faults are in the log and in Stats
	return true
}

// tidy takes one step, and asks for the next turn if there may be more.
func (w *writer) tidy() {
	if !w.keeper.HasFile() {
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
		time.Sleep(sqlfile.LockWait / 10) // some locks are refused without a wait
	}
	w.dropBatch()
	w.takeBatch()
	w.dropBatch()
	var lost int64
	for _, count := range w.dropped {
		lost += count.visits
	}
	if lost > 0 {
		w.options.Log.Warn("visits are lost, as the history could not be written before the stop", "visits", lost, "file", w.keeper.Path)
	}
	if w.keeper.IsOpen() {
		_ = w.withFile(w.gateways.save)
	}
	w.keeper.Close()
}
