package telemetry

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"gopkg.in/natefinch/lumberjack.v2"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// bufferSize is under the smallest rotation size, which bounds one write.
	bufferSize = 512 << 10
	flushEvery = 100 * time.Millisecond
)

// accessLog gathers lines in a buffer for each stripe, which one goroutine
// writes out. When the disk cannot keep up, lines are dropped and counted.
type accessLog struct {
	recorder *Recorder
	format   atomic.Pointer[lineFormat]
	buffers  []lineBuffer
	wake     chan struct{}
	stop     chan struct{}
	stopped  chan struct{}

	writing sync.Mutex // covers the fields below; requests never take it
	out     io.Writer
	file    *lumberjack.Logger // nil for standard output
	spare   []byte
	failing bool
}

type lineBuffer struct {
	mu    sync.Mutex // never held across I/O
	lines []byte
	_     [32]byte
}

// reloadAccess keeps the buffers of a log that stays on, so no line is lost.
func (r *Recorder) reloadAccess(c *config.Config) error {
	settings := c.EventLogging.File
	if !settings.Enabled {
		return r.access.Swap(nil).close()
	}
	format, err := newLineFormat(settings.Template, c.NodeID)
	if err != nil {
		return fmt.Errorf("event_logging.file.template: %w", err)
	}
	a := r.access.Load()
	if a == nil {
		a = newAccessLog(r)
	}
	a.flush()
	a.format.Store(format)
	a.setOutput(settings)
	r.access.Store(a)
	return nil
}

func newAccessLog(r *Recorder) *accessLog {
	a := &accessLog{
		recorder: r, buffers: make([]lineBuffer, len(r.stripes)), spare: make([]byte, 0, bufferSize),
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	for i := range a.buffers {
		a.buffers[i].lines = make([]byte, 0, bufferSize)
	}
	go a.run()
	return a
}

func (a *accessLog) setOutput(settings config.AccessLog) {
	a.writing.Lock()
	defer a.writing.Unlock()
	if a.file != nil {
		_ = a.file.Close() // nothing is buffered; its next write opens the path afresh
	}
	if settings.Path == "-" {
		a.out, a.file = a.recorder.options.Stdout, nil
		return
	}
	a.file = rotatingFile(a.file, settings.Path, settings.Rotation)
	a.out = a.file
}

func (a *accessLog) add(stripe int, e *Event, host *config.Host, took time.Duration) {
	format, b := a.format.Load(), &a.buffers[stripe]
	b.mu.Lock()
	fits := len(b.lines)+format.maxLength(e) <= bufferSize
	if fits {
		b.lines = format.append(b.lines, e, host, took)
	}
	filling := len(b.lines) > bufferSize/4
	b.mu.Unlock()
	if !fits {
		a.recorder.dropped.Add(1)
	}
	if filling {
		work.Wake(a.wake)
	}
}

func (a *accessLog) run() {
	defer close(a.stopped)
	tick := time.NewTicker(flushEvery)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-a.wake:
		case <-a.stop:
			return
		}
		a.flush()
	}
}

func (a *accessLog) flush() {
	a.writing.Lock()
	defer a.writing.Unlock()
	for i := range a.buffers {
		b := &a.buffers[i]
		b.mu.Lock()
		b.lines, a.spare = a.spare[:0], b.lines
		b.mu.Unlock()
		if len(a.spare) == 0 {
			continue
		}
		n, err := a.out.Write(a.spare)
		if err != nil {
			a.recorder.dropped.Add(uint64(bytes.Count(a.spare[n:], []byte("\n"))))
		}
		if err != nil && !a.failing {
			a.recorder.logger.Warn("the access log cannot be written; its lines are dropped", "error", err)
		}
		a.failing = err != nil
	}
}

func (a *accessLog) close() error {
	if a == nil {
		return nil
	}
	close(a.stop)
	<-a.stopped
	a.flush()
	if a.file == nil {
		return nil
	}
	return a.file.Close()
}
