package http2

import (
	"errors"
	"io"
	"os"
	"time"

	h2 "golang.org/x/net/http2"

	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/page"
)

// body is a request's body. The loop adds to it, and the origin client reads it
// on a goroutine of its own. The connection's mu covers all but ended.
type body struct {
	stream  *stream
	buffer  []byte // what has arrived and has not been read
	memory  []byte // that buffer lies in
	err     error  // what follows the buffer, once that is known
	trailer page.Header
	ended   bool // Read has returned the end

	missing int64 // of the stated length, or UnknownLength
	size    int   // of the window, which bounds the buffer
	granted int   // what the visitor may still send
	awaited bool
	stall   stall // while it is awaited
}

var errClosed = errors.New("the stream was closed")

func newBody(s *stream, length int64) *body {
	b := &body{stream: s, missing: length, size: firstWindow, granted: firstWindow, ended: length == 0}
	if b.ended {
		b.err = io.EOF
	}
	return b
}

// AwaitsContinue makes it an origin.ExpectingBody.
func (b *body) AwaitsContinue() bool { return b.stream.reader.expects }

func (b *body) Ended() bool { return b.ended }

func (b *body) Trailer() page.Header { return b.trailer }

func (b *body) Read(p []byte) (int, error) {
	if b.ended {
		return 0, io.EOF
	}
	c := b.stream.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	b.await()
	n := copy(p, b.buffer)
	b.buffer = b.buffer[n:]
	if b.err == nil && b.size == firstWindow && c.extraLent < spareWindow {
		b.size, c.extraLent = b.size+extraWindow, c.extraLent+extraWindow
	}
	b.renewWindow()
	c.flush()
	if len(b.buffer) > 0 || b.err == nil {
		return n, nil
	}
	b.drop()
	b.ended = errors.Is(b.err, io.EOF)
	return n, b.err
}

// turnsOutEmpty waits for the body's first byte, or its end.
func (b *body) turnsOutEmpty() bool {
	c := b.stream.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	b.await()
	return len(b.buffer) == 0 && errors.Is(b.err, io.EOF)
}

// What follows runs under the connection's mu.

func (b *body) await() {
	for b.awaited = true; len(b.buffer) == 0 && b.err == nil; {
		b.stream.changed.Wait()
	}
	b.awaited, b.stall = false, stall{}
}

func (b *body) checkProgress(now time.Time, limit time.Duration) {
	if b.awaited && b.stall.outlasts(limit, now) {
		b.endWith(os.ErrDeadlineExceeded)
	}
}

func (b *body) endWith(err error) {
	if b.err == nil {
		b.err = err
		b.stream.changed.Broadcast()
	}
}

// add never takes more memory than the window's size, as append might.
func (b *body) add(data []byte) {
	if need := len(b.buffer) + len(data); need > cap(b.buffer) {
		if size := min(2*need, b.size); size > cap(b.memory) {
			b.memory = make([]byte, 0, size)
		}
		b.buffer = append(b.memory, b.buffer...)
	}
	b.buffer = append(b.buffer, data...)
}

// drop frees a body that has been read, or whose stream has closed.
func (b *body) drop() {
	if b.err == nil || len(b.buffer) > 0 {
		b.err = errClosed
	}
	b.buffer, b.memory = nil, nil
	b.stream.conn.extraLent -= b.size - firstWindow
	b.size = firstWindow
}

// renewWindow lets the visitor send as much as the buffer has room for, once that is worth a frame.
func (b *body) renewWindow() {
	if free := b.size - len(b.buffer) - b.granted; b.err == nil && free >= b.size/4 {
		b.granted += free
		b.stream.conn.sendWindowUpdate(b.stream.id, free)
	}
}

// receiveData adds a frame to the body. It returns the code to reset the stream with, if any.
func (s *stream) receiveData(f *h2.DataFrame) h2.ErrCode {
	b, data := s.body, f.Data()
	if b.granted -= int(f.Length); b.granted < 0 {
		return h2.ErrCodeFlowControl
	}
	if b.missing != gateway.UnknownLength {
		if b.missing -= int64(len(data)); b.missing < 0 {
			return h2.ErrCodeProtocol
		}
	}
	if b.err == nil {
		b.add(data)
		s.changed.Broadcast()
	}
	if f.StreamEnded() && !s.endRequest(nil) {
		return h2.ErrCodeProtocol
	}
	if b.missing == 0 {
		b.endWith(io.EOF)
	}
	b.renewWindow() // padding uses it up too
	return h2.ErrCodeNo
}

// endRequest reports false if the body is shorter than was stated.
func (s *stream) endRequest(trailer page.Header) bool {
	b := s.body
	if b.missing > 0 {
		return false
	}
	if s.requestEnded = true; b.err == nil {
		b.trailer = trailer
		b.endWith(io.EOF)
	}
	return true
}
