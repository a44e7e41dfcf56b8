//go:build !(linux && (amd64 || arm64))

package socket

import (
	"errors"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// piece is how much is written under one deadline.
const piece = 256 << 10

type calls struct{}

func (c *Conn) bind() {}

func recv(fd uintptr, p []byte, flags int) (int, syscall.Errno) {
	for {
		var errno syscall.Errno
		n, _, err := unix.Recvfrom(int(fd), p, flags)
		if !errors.As(err, &errno) || errno != unix.EINTR {
			return n, errno
		}
	}
}

// HungUp reports whether the other end has stopped sending.
func (c *Conn) HungUp() (gone bool) {
	err := c.raw.Control(func(fd uintptr) {
		n, errno := recv(fd, make([]byte, 1), unix.MSG_PEEK)
		gone = n <= 0 && errno != unix.EAGAIN
	})
	return gone || err != nil
}

// TrySend writes as much of p as the socket has room for, and never waits.
func (c *Conn) TrySend(p []byte) (n int, err error) {
	if closed := c.raw.Control(func(fd uintptr) { n, err = unix.Write(int(fd), p) }); closed != nil {
		return 0, closed
	}
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
		err = nil
	}
	return max(n, 0), err
}

// Send writes head and body.
func (c *Conn) Send(head, body []byte) error {
	for len(head)+len(body) > 0 {
		if c.patience > 0 {
			_ = c.SetWriteDeadline(time.Now().Add(c.patience)) // a closed socket fails the write
		}
		n := min(len(body), piece)
		parts := net.Buffers{head, body[:n]}
		if _, err := parts.WriteTo(c.Stream); err != nil {
			return err
		}
		head, body = nil, body[n:]
	}
	return nil
}

// SendFile writes head, then the mapped view of the file.
func (c *Conn) SendFile(head, mapped []byte, _ int, _ int64) error { return c.Send(head, mapped) }

// Unread returns how many bytes are known to wait to be read, which here is none.
func (c *Conn) Unread() int { return 0 }

// Undelivered returns how many bytes are known to be on their way, which here is none.
func (c *Conn) Undelivered() int { return 0 }

// LimitBacklog has an effect on Linux only.
func (c *Conn) LimitBacklog(int) {}
