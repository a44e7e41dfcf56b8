package gatewaytest

import (
	"log/slog"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// StartWithVisits is Start for a gateway whose history already holds these visits.
func StartWithVisits(t testing.TB, yaml string, visits ...telemetry.Event) *Local {
	t.Helper()
	l := &Local{Gateway: New(t)}
	cfg := l.Parse(yaml)
	h := history.New(history.Options{Config: func() *config.Config { return cfg }, Log: slog.New(slog.DiscardHandler)})
	for _, e := range visits {
		h.Add(0, &e)
	}
	h.Close()
	l.Restart(yaml)
	t.Cleanup(func() { l.Node.Close() })
	return l
}
