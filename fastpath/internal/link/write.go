package link

import (
	"errors"
	"sync"

	"github.com/pagekiln/pagekiln/internal/socket"
)

// BatchSize is about how much is worth gathering for one system call.
const BatchSize = 64 << 10

// recordSize is the most that one TLS record holds.
const recordSize = 16 << 10

// Buffer is memory that a connection borrows while it has something to send.
type Buffer struct{ Bytes []byte }

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// Borrow returns an empty buffer.
func Borrow() *Buffer { return buffers.Get().(*Buffer) }

// GiveBack ends the use of b.
func (b *Buffer) GiveBack() {
	b.Bytes = b.Bytes[:0]
	buffers.Put(b)
}

// batch is the socket as TLS sees it. From Queue to the end of the flush, it keeps what is written.
type batch struct {
	*socket.Conn
	// mu covers the rest, and the socket's writing. TLS also writes from inside a
	// read, to answer a key update, and its records must leave in their order.
	mu   sync.Mutex
	kept *Buffer
	sent int // of kept
}

func (b *batch) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.kept == nil {
		return b.Conn.Write(p)
	}
	b.kept.Bytes = append(b.kept.Bytes, p...)
	return len(p), nil
}

// Queue encrypts p and keeps it for a flush, which must follow even after an error.
func (l *Link) Queue(p []byte) error {
	b := &l.batch
	b.mu.Lock()
	if b.kept == nil {
		b.kept, b.sent = Borrow(), 0
	}
	b.mu.Unlock()
	_, err := l.stream().Write(p)
	return err
}

// TryFlush sends as much of what is queued as the socket has room for. Unless
// that is all, or there is an error, Flush must follow.
func (l *Link) TryFlush() (done bool, err error) {
	b := &l.batch
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sent, err = b.TrySend(b.kept.Bytes)
	if err == nil && b.sent < len(b.kept.Bytes) {
		return false, nil
	}
	b.release()
	return true, err
}

// Flush sends whatever is queued.
func (l *Link) Flush() error {
	b := &l.batch
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.kept == nil {
		return nil
	}
	defer b.release()
	return b.Send(b.kept.Bytes[b.sent:], nil)
}

func (b *batch) release() {
	b.kept.GiveBack()
	b.kept = nil
}

// Send writes head and body, in as few system calls as it can.
func (l *Link) Send(head, body []byte) error {
	if l.tls == nil {
		return l.Socket.Send(head, body)
	}
	// The start of the body shares the head's record.
	first, n := Borrow(), min(len(body), max(recordSize-len(head), 0))
	first.Bytes = append(append(first.Bytes, head...), body[:n]...)
	err := l.Queue(first.Bytes)
	first.GiveBack()
	for body = body[n:]; len(body) > 0 && err == nil; body = body[n:] {
		n = min(len(body), BatchSize)
		err = errors.Join(l.Queue(body[:n]), l.Flush())
	}
	return errors.Join(err, l.Flush())
}

func (l *Link) Write(p []byte) (int, error) { return l.stream().Write(p) }
