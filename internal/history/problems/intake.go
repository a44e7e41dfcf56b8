package problems

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	maxQueued      = 1024
	maxQueuedBytes = 32 << 20 // one render may go past it
	closeWait      = 5 * time.Second
)

var errQueueFull = errors.New("its queue was full")

// intake holds renders between Add and their check.
type intake struct {
	queue chan queued
	bytes atomic.Int64
}

// queued is a render, or else a mark whose channel is closed when its turn comes.
type queued struct {
	render  page.Rendered
	bytes   int64
	reached chan struct{}
}

// Add has a render checked and recorded. It never waits: a render that finds no room is counted in Stats.
func (b *Book) Add(r page.Rendered) {
	if b.keeper == nil {
		return
	}
	q := queued{render: r}
	if r.Snapshot != nil {
		q.bytes = int64(len(r.Snapshot.Body) + len(r.Snapshot.Markdown) + len(r.Snapshot.Visible))
	}
	before := b.intake.bytes.Add(q.bytes) - q.bytes
	if before < maxQueuedBytes {
		select {
		case b.intake.queue <- q:
			return
		default:
		}
	}
	b.intake.bytes.Add(-q.bytes)
	b.dropped.Add(1)
	b.warnings.Warn("renders came faster than they could be checked for problems, and some were left out", errQueueFull)
}

// checkQueued runs until ctx ends, and then for as long as it takes to empty the queue, within closeWait.
func (b *Book) checkQueued(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case q := <-b.intake.queue:
			b.check(q)
		case <-ctx.Done():
		}
	}
	deadline := time.Now().Add(closeWait)
	for len(b.intake.queue) > 0 && time.Now().Before(deadline) {
		b.check(<-b.intake.queue)
	}
}

func (b *Book) check(q queued) {
	if q.reached != nil {
		close(q.reached)
		return
	}
	r := q.render
	defer b.intake.bytes.Add(-q.bytes)
	defer func() {
		cause := recover()
		if cause != nil {
			b.dropped.Add(1)
			b.warnings.Warn("the check of a page ended in a panic", fmt.Errorf("%s: %v", r.URL, cause))
		}
	}()
	facts, own := audit.Check(r)
	facts.URL = r.URL
	_ = b.Record(context.Background(), r.Host, r.Dim, r.Time, facts, own) // its faults are in the log and in Stats
}

// Record keeps what audit.Check said of a render of f.URL, and judges the page against the others.
func (b *Book) Record(ctx context.Context, host, dim int, at time.Time, f audit.Facts, own []audit.Problem) error {
	err := b.record(ctx, host, dim, at, f, own)
	if err != nil {
		b.dropped.Add(1)
		return fmt.Errorf("the problems of %s cannot be kept: %w", f.URL, err)
	}
	b.checked.Add(1)
	return nil
}

func (b *Book) record(ctx context.Context, hostID, dim int, at time.Time, facts audit.Facts, own []audit.Problem) (err error) {
	host := b.options.Config().HostByID(hostID)
	if host == nil {
		return fmt.Errorf("no host has the id %d", hostID)
	}
	facts.URL, _, err = host.Resolve(facts.URL)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(own, func(p audit.Problem) bool { return p.Kind == audit.OriginError }) {
		facts.Status = 0 // like a failed render, it says nothing of the page, and closes none of its problems
	}
	e := newEntry(host, dim, at, facts)
	return b.grow(ctx, func(f *file) { f.recordRender(e, own) })
}

// Settle returns once all that was added has been judged, against the other pages too.
func (b *Book) Settle(ctx context.Context) error {
	if b.keeper == nil {
		return nil
	}
	mark := queued{reached: make(chan struct{})}
	// The mark is sent, and then waited for.
	for queue := b.intake.queue; mark.reached != nil; {
		select {
		case queue <- mark:
			queue = nil
		case <-mark.reached:
			mark.reached = nil
		case <-b.writerStopped:
			return errClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	for {
		var worked bool
		err := b.do(ctx, func() (err error) {
			worked, err = b.takeStep()
			return err
		})
		if err != nil || !worked {
			return err
		}
	}
}
