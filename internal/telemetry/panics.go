package telemetry

import (
	"cmp"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// Panics is where every recovered panic is logged and counted. The zero value
// writes to the default log, and counts nothing.
type Panics struct {
	Log   *slog.Logger
	Count func()
}

// Panics returns the gateway's own log and counter.
func (r *Recorder) Panics() Panics { return Panics{Log: r.logger, Count: r.panics.Inc} }

// Report takes what recover returned, and gives it back as an error. Call it from
// the deferred function, while the stack still shows where the panic began.
// work says what failed, as in "a render". url may be empty.
func (p Panics) Report(work, url string, cause any) error {
	cmp.Or(p.Log, slog.Default()).Error(work+" panicked", "cause", cause, "url", url, "stack", string(debug.Stack()))
	if p.Count != nil {
		p.Count()
	}
	return fmt.Errorf("%s panicked: %v", work, cause)
}
