package history

import (
	"runtime"
	"time"
)

// pauser keeps the writer from holding up requests on a machine with one processor. There Go looks for
// new requests only every 10 ms while a goroutine can run, and runtime.Gosched does not change that.
type pauser struct{ last time.Time }

// pauseIfDue lets waiting requests be served, if the writer has worked for a while.
func (p *pauser) pauseIfDue() {
	const workFor, pauseFor = 500 * time.Microsecond, 20 * time.Microsecond
	if time.Since(p.last) < workFor {
		return
	}
	if runtime.GOMAXPROCS(0) == 1 {
		time.Sleep(pauseFor)
	}
	p.last = time.Now()
}
