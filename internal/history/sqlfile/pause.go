package sqlfile

import (
	"runtime"
	"time"
)

// pauser keeps the writer from holding up requests on a machine with one processor. There Go looks for
// new requests only every 10 ms while a goroutine can run, and runtime.Gosched does not change that.
type pauser struct{ last time.Time }

// PauseIfDue lets waiting requests be served, if the writer has worked for a while.
func (p *pauser) PauseIfDue() {
	// When the pause ends, the writer goes ahead of whatever still waits. So it must be long enough for all of them.
	const workFor, pauseFor = 200 * time.Microsecond, 500 * time.Microsecond
	if time.Since(p.last) < workFor {
		return
	}
	if runtime.GOMAXPROCS(0) == 1 {
		time.Sleep(pauseFor)
	}
	p.last = time.Now()
}
