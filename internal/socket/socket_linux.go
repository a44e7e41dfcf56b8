//go:build amd64 || arm64

package socket

import (
	"io"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rawLimit is the most that is sent without telling the scheduler. A call on a
// non-blocking socket is short, and announcing it costs more than it is worth;
// a long copy is announced so that other goroutines can have the processor.
const rawLimit = 256 << 10

// calls holds the arguments of the write in progress. The function that the
// runtime calls back is bound once, so that using it allocates nothing.
type calls struct {
	writeFunc  func(fd uintptr) bool
	head, body []byte
	file       int
	offset     int64
	fileLeft   int64
	writeErr   error
	armed      bool // a write deadline is set
	hurried    bool // see TrySend
	unsent     int
}

func (c *Conn) bind() { c.calls.writeFunc = c.write }

func recv(fd uintptr, p []byte, flags int) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), uintptr(flags), 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

// Unread returns how many bytes have arrived and wait to be read.
func (c *Conn) Unread() int { return c.queued(unix.SIOCINQ) }

// Undelivered returns how many of the bytes sent the other end has not acknowledged.
func (c *Conn) Undelivered() int { return c.queued(unix.SIOCOUTQ) }

func (c *Conn) queued(queue uint) (n int) {
	_ = c.raw.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), queue) }) // after a failure, there are none
	return n
}

// LimitBacklog makes a write wait while about n bytes have not yet left the kernel.
func (c *Conn) LimitBacklog(n int) {
	_ = c.raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, n) // without it, only latency suffers
	})
}

// HungUp reports whether the other end has stopped sending, even behind bytes
// that are unread, such as TLS's goodbye.
func (c *Conn) HungUp() bool {
	var state [1]unix.PollFd
	err := c.raw.Control(func(fd uintptr) {
		state[0] = unix.PollFd{Fd: int32(fd), Events: unix.POLLRDHUP}
		_, _ = unix.Poll(state[:], 0) // a failure reports nothing, and the caller asks again
	})
	return err != nil || state[0].Revents != 0
}

// Send writes head and body, in one system call if the socket has room.
func (c *Conn) Send(head, body []byte) error {
	c.calls.head, c.calls.body, c.calls.fileLeft = head, body, 0
	return c.flush()
}

// TrySend writes as much of p as the socket has room for, and never waits.
func (c *Conn) TrySend(p []byte) (int, error) {
	s := &c.calls
	s.hurried = true
	err := c.Send(p, nil)
	s.hurried = false
	return len(p) - s.unsent, err
}

// SendFile writes head, then the bytes that file holds at offset, of which
// mapped is a view. The descriptor's own offset is not used, so it can be shared.
func (c *Conn) SendFile(head, mapped []byte, file int, offset int64) error {
	s := &c.calls
	s.head, s.body, s.file, s.offset, s.fileLeft = head, nil, file, offset, int64(len(mapped))
	return c.flush()
}

func (c *Conn) flush() error {
	s := &c.calls
	s.writeErr = nil
	err := c.raw.Write(s.writeFunc)
	s.head, s.body, s.unsent = nil, nil, len(s.head)
	if s.armed {
		s.armed = false
		_ = c.SetWriteDeadline(time.Time{}) // a closed socket fails the next write
	}
	if err != nil {
		return err
	}
	return s.writeErr
}

func (c *Conn) write(fd uintptr) (done bool) {
	s := &c.calls
	moved := false
	for len(s.head)+len(s.body) > 0 || s.fileLeft > 0 {
		var n int
		var errno syscall.Errno
		if len(s.head)+len(s.body) > 0 {
			n, errno = s.sendBytes(fd)
		} else {
			n, errno = s.sendFile(fd)
		}
		switch {
		case errno == unix.EINTR:
		case errno == unix.EAGAIN && s.hurried:
			return true
		case errno == unix.EAGAIN:
			if c.patience > 0 && (moved || !s.armed) {
				s.armed = true
				_ = c.SetWriteDeadline(time.Now().Add(c.patience))
			}
			return false
		case errno != 0:
			s.writeErr = os.NewSyscallError("send", errno)
			return true
		case n == 0:
			s.writeErr = io.ErrShortWrite
			return true
		default:
			moved = true
		}
	}
	return true
}

func (s *calls) sendBytes(fd uintptr) (int, syscall.Errno) {
	parts := [2]unix.Iovec{{Base: unsafe.SliceData(s.head)}, {Base: unsafe.SliceData(s.body)}}
	parts[0].SetLen(len(s.head))
	parts[1].SetLen(len(s.body))
	msg := unix.Msghdr{Iov: &parts[0]}
	msg.SetIovlen(len(parts))
	flags := uintptr(unix.MSG_NOSIGNAL)
	if s.fileLeft > 0 {
		flags |= unix.MSG_MORE // the head shares a packet with the body
	}
	var sent uintptr
	var errno syscall.Errno
	if len(s.head)+len(s.body) <= rawLimit {
		sent, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&msg)), flags)
	} else {
		sent, _, errno = unix.Syscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&msg)), flags)
	}
	if errno != 0 {
		return 0, errno
	}
	n := int(sent)
	ofHead := min(n, len(s.head))
	s.head, s.body = s.head[ofHead:], s.body[n-ofHead:]
	return n, 0
}

// sendFile is never announced: the file is in memory, and nothing is copied.
func (s *calls) sendFile(fd uintptr) (int, syscall.Errno) {
	sent, _, errno := unix.RawSyscall6(unix.SYS_SENDFILE, fd, uintptr(s.file),
		uintptr(unsafe.Pointer(&s.offset)), uintptr(min(s.fileLeft, 4<<20)), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	s.fileLeft -= int64(sent)
	return int(sent), 0
}
