package http1

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/wire"
)

// source is the connection as the reader's buffers see it. A head has one
// deadline, which Conn sets. A body may take any time, as long as it keeps coming.
type source struct {
	conn        *Conn
	timeout     time.Duration
	inBody      bool
	interrupted atomic.Bool
	// headOf is set while that reader's parser reads a head.
	headOf *reader
}

func (s *source) Read(p []byte) (int, error) {
	if s.headOf != nil && s.headOf.findBareLineFeed() {
		return 0, errBareLineFeed // the parser would wait for a CRLF that never comes
	}
	if s.inBody {
		// The flag is read after the deadline is moved, and interrupt sets it
		// before. So a new deadline cannot undo an interruption.
		s.conn.readUntil(time.Now().Add(s.timeout))
		if s.interrupted.Load() {
			return 0, os.ErrDeadlineExceeded
		}
	}
	return s.conn.link.Read(p)
}

// interrupt makes another goroutine's Read return.
func (s *source) interrupt() {
	s.interrupted.Store(true)
	s.conn.link.Interrupt()
}

// body is a request's body. The origin client reads it on a goroutine of its own.
type body struct {
	wire.Body
	expected bool        // the visitor waits for a 100
	whole    atomic.Bool // Ended, for the connection's goroutine to read
}

// AwaitsContinue makes it an origin.ExpectingBody.
func (b *body) AwaitsContinue() bool { return b.expected }

func (b *body) Read(p []byte) (int, error) {
	n, err := b.Body.Read(p)
	if b.Ended() {
		b.whole.Store(true)
	}
	return n, err
}

// openBody starts on the body of the request whose head has been read.
func (r *reader) openBody() *body {
	r.body.Reset(r.in, r.head.Length)
	r.body.expected = r.expects && r.http11
	r.body.whole.Store(false)
	if r.head.Length != 0 {
		r.source.interrupted.Store(false)
		r.source.inBody, r.source.conn.idleSet = true, time.Time{}
	}
	return &r.body
}

// bodyIsUnread reports whether some of the request's body is still to be read.
// It may never be, so an answer that begins now must announce the close.
func (r *reader) bodyIsUnread() bool {
	return r.head.Length != 0 && (!r.source.inBody || !r.body.whole.Load())
}

// finish ends a request, and reports whether all of it has been read.
func (r *reader) finish() (wholly bool) {
	wholly = !r.bodyIsUnread()
	r.head, r.source.inBody = nil, false
	return wholly
}
