package shardnet

import (
	"context"
	"sync"
)

// tasks owns the cluster's goroutines.
type tasks struct {
	ctx    context.Context // ends when the cluster closes
	cancel context.CancelFunc

	// mu orders spawn against stop. Without it, a goroutine could start after stop
	// had found none to wait for.
	mu      sync.Mutex
	running sync.WaitGroup
}

func newTasks() *tasks {
	ctx, cancel := context.WithCancel(context.Background())
	return &tasks{ctx: ctx, cancel: cancel}
}

// spawn runs work in a goroutine that stop waits for. After stop it does nothing.
func (t *tasks) spawn(work func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() == nil {
		t.running.Go(work)
	}
}

func (t *tasks) stop() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.running.Wait()
}
