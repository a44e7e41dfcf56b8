package shardnet

import (
	"cmp"
	"log/slog"
	"sync"
	"time"
)

// logger is a log that can hold back repeated warnings.
type logger struct {
	*slog.Logger

	mu     sync.Mutex
	warned map[string]time.Time // when each message was last written
}

func newLogger(log *slog.Logger) *logger {
	return &logger{Logger: cmp.Or(log, slog.New(slog.DiscardHandler)), warned: map[string]time.Time{}}
}

// warnRarely writes a message at most once in ten seconds. It is for faults
// that come up with every request or heartbeat.
func (l *logger) warnRarely(message string, cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.warned[message]) > 10*time.Second {
		l.warned[message] = time.Now()
		l.Warn(message, "error", cause)
	}
}
