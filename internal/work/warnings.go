package work

import (
	"log/slog"
	"sync"
	"time"
)

// Warnings logs faults that may come with every request, each at most once in ten seconds.
type Warnings struct {
	log  *slog.Logger
	mu   sync.Mutex
	last map[string]time.Time // by message, of which there are a fixed few
}

// NewWarnings returns Warnings that write to log.
func NewWarnings(log *slog.Logger) *Warnings {
	return &Warnings{log: log, last: map[string]time.Time{}}
}

// Warn logs a fault. The message must be a constant.
func (w *Warnings) Warn(message string, cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.last[message]) > 10*time.Second {
		w.last[message] = time.Now()
		w.log.Warn(message, "error", cause)
	}
}
