package link

import (
	"errors"
	"net"
	"sync"
	"time"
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

// maxKept is far more than a protocol queues. Only a flood of key updates reaches it.
const maxKept = 4 << 20

var errUnread = errors.New("the visitor asks for more than it reads")

// batch is the socket as TLS sees it. After the handshake it keeps what is written,
// for the next flush. TLS also writes from inside a read, to answer a key update,
// and so a read never waits for a visitor who does not read.
type batch struct {
	net.Conn
	handshaking bool

	mu   sync.Mutex // covers kept
	kept *Buffer
}

func (b *batch) Write(p []byte) (int, error) {
	if b.handshaking {
		return b.Conn.Write(p)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.kept == nil {
		b.kept = Borrow()
	} else if len(b.kept.Bytes) > maxKept {
		return 0, errUnread
	}
	b.kept.Bytes = append(b.kept.Bytes, p...)
	return len(p), nil
}

// SetWriteDeadline does nothing, as TLS would set one that ends before the flush.
func (b *batch) SetWriteDeadline(time.Time) error { return nil }

// take returns what is kept, or nil.
func (b *batch) take() (kept *Buffer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	kept, b.kept = b.kept, nil
	return kept
}

// Queue encrypts p, and keeps it for the next flush.
func (l *Link) Queue(p []byte) (err error) {
	if l.tls != nil {
		_, err = l.tls.Write(p)
	} else {
		_, err = l.batch.Write(p)
	}
	return err
}

// TryFlush sends as much of what is queued as the socket has room for. Unless
// that is all, or there is an error, Flush must follow.
func (l *Link) TryFlush() (done bool, err error) {
	b := l.batch.take()
	if b == nil {
		return true, nil
	}
	n, err := l.Socket.TrySend(b.Bytes)
	if err == nil && n < len(b.Bytes) {
		l.begun, l.sent = b, n
		return false, nil
	}
	b.GiveBack()
	return true, err
}

// Flush sends whatever is queued.
func (l *Link) Flush() error {
	var rest, queued []byte
	if b := l.begun; b != nil {
		defer b.GiveBack()
		rest, l.begun = b.Bytes[l.sent:], nil
	}
	if b := l.batch.take(); b != nil {
		defer b.GiveBack()
		queued = b.Bytes
	}
	if len(rest)+len(queued) == 0 {
		return nil
	}
	return l.Socket.Send(rest, queued)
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

func (l *Link) Write(p []byte) (int, error) {
	if err := l.Send(nil, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
