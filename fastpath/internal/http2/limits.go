package http2

import (
	"time"

	h2 "golang.org/x/net/http2"

	"github.com/pagekiln/pagekiln/internal/config"
)

// docs/limits.md states these.
const (
	// maxContinuations bounds the small CONTINUATION frames of one header block.
	maxContinuations = 32
	// maxFields bounds a request's fields, since one byte can stand for a field that takes far more memory.
	maxFields = 1000
	// maxUnsent bounds the frames that wait for a visitor who does not read.
	maxUnsent = 1 << 20

	// An upload starts with firstWindow. Once the origin reads it, it gets
	// extraWindow more, as long as its connection has given out less than spareWindow.
	extraWindow = 512 << 10
	spareWindow = 4 * extraWindow
	// connectionWindow is renewed as data arrives, not as it is passed on. The streams'
	// windows bound the memory, and an upload that is stuck takes nothing from the others.
	connectionWindow = 16 << 20

	// A frame that brings no work of use costs one unit of the connection's
	// allowance: a reset, a ping, settings, a priority, an empty or refused frame,
	// or a window update below smallUpdate. Time and answers earn it back.
	maxAllowance    = 1000
	earnedPerSecond = 100
	earnedPerPiece  = 4 // of an answer
	smallUpdate     = 64
)

// maxBlock is the size at which a header block ends the connection. One that is
// only somewhat over the limits gets 414 or 431, as in HTTP/1.1.
func maxBlock(l *config.Limits) int { return 2 * int(l.URL+l.RequestHeaders) }

// allowance keeps a visitor from spending the processor without asking for pages.
type allowance struct {
	spent  int
	earned time.Time // until when time has been counted
}

func (a *allowance) earn(units int) { a.spent = max(a.spent-units, 0) }

var (
	errFlood  = &fault{h2.ErrCodeEnhanceYourCalm, "too many resets and control frames"}
	errUnread = &fault{h2.ErrCodeEnhanceYourCalm, "the answers are not being read"}
)

func (a *allowance) spend(now time.Time) *fault {
	const unit = time.Second / earnedPerSecond
	if passed := now.Sub(a.earned); passed >= unit {
		a.earn(int(min(passed/unit, maxAllowance)))
		a.earned = now.Add(-(passed % unit))
	}
	if a.spent++; a.spent > maxAllowance {
		return errFlood
	}
	return nil
}

// stall is a wait for the visitor. It is timed from the first check that finds it,
// so that progress needs no look at the clock.
type stall struct{ since time.Time }

func (s *stall) outlasts(limit time.Duration, now time.Time) bool {
	if s.since.IsZero() {
		s.since = now
	}
	return now.Sub(s.since) >= limit
}

// fault is why a connection is ended. The visitor gets both parts in a GOAWAY.
type fault struct {
	code h2.ErrCode
	why  string
}

func protocolFault(why string) *fault { return &fault{h2.ErrCodeProtocol, why} }
