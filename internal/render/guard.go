package render

import (
	"fmt"
	"log/slog"
	"runtime/debug"
)

// guard keeps a panic to the render that caused it.
type guard struct {
	log      *slog.Logger
	panicked func() // may be nil
}

// contain is deferred on each goroutine that handles what a page sends.
func (g guard) contain(fail func(error)) {
	cause := recover()
	if cause == nil {
		return
	}
	g.log.Error("a render panicked", "cause", cause, "stack", string(debug.Stack()))
	if g.panicked != nil {
		g.panicked()
	}
	fail(fmt.Errorf("the renderer panicked: %v", cause))
}
