// Package work holds the few ways in which packages run things in the background,
// and tell of what fails there. It imports nothing of this module.
package work

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Signal wakes one loop. Wake-ups that come while the loop is busy count as one.
type Signal chan struct{}

// NewSignal returns a signal that has not been given.
func NewSignal() Signal { return make(Signal, 1) }

// Wake gives the signal, without waiting.
func Wake(s Signal) {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Every calls do after each interval and each wake-up, until ctx ends. woken may be nil.
func Every(ctx context.Context, interval time.Duration, woken Signal, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-woken:
		}
		do()
	}
}

// InParallel calls do for each item, on enough goroutines to keep the connection
// to Redis or S3 busy. It stops at the first error.
func InParallel[T any](items []T, do func(T) error) error {
	if len(items) == 1 {
		return do(items[0])
	}
	var next atomic.Int64
	var group errgroup.Group
	for range min(len(items), 16) {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(len(items)); i = next.Add(1) - 1 {
				if err := do(items[i]); err != nil {
					next.Store(int64(len(items)))
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
