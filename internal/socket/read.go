package socket

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// ErrWouldBlock is what a read inside Serve returns when nothing has arrived. It
// is a temporary net.Error, so crypto/tls goes on where it was at the next read.
var ErrWouldBlock error = unix.EAGAIN

// reads holds the arguments of the read in progress. The functions that the
// runtime calls back are bound once, so that using them allocates nothing.
type reads struct {
	readFunc func(fd uintptr) bool
	into     []byte
	question []byte // see Ask
	got      int
	err      error
	serving  bool // inside Serve's callback, where fd is valid
	fd       uintptr
	drained  bool // the last read has left the socket empty

	quietFunc func(fd uintptr)
	quiet     bool
}

// Serve calls ready each time bytes may have arrived, until it returns false or
// the read deadline passes. Inside ready, Read does not wait.
//
// The runtime forgets what the poller has reported each time a read begins, so
// a plain Read must first ask the kernel, in vain. Within one Serve nothing is
// forgotten, and that system call is saved on every request.
func (c *Conn) Serve(ready func() bool) error {
	s := &c.reads
	first := true
	return c.raw.Read(func(fd uintptr) bool {
		s.serving, s.fd = true, fd
		defer func() { s.serving = false }()
		for {
			s.drained = false
			if !ready() {
				return true
			}
			// A short read has emptied the socket, but the end of the stream may
			// have come with it. That is usual only after a first request.
			if s.drained && (!first || s.got == 0) {
				first = first && s.got == 0
				return false
			}
			first = false
		}
	})
}

// Ask sends question no later than with the next Read, and a failure may show
// only there. Sent from inside the read, it saves the system call with which a
// Read finds that no answer has come yet. question must not change until then.
func (c *Conn) Ask(question []byte) error {
	c.reads.question = question
	return nil
}

func (c *Conn) Read(p []byte) (int, error) {
	s := &c.reads
	if len(p) == 0 {
		return 0, nil
	}
	s.into = p
	var err error
	if !s.serving {
		err = c.raw.Read(s.readFunc)
	} else if s.drained && s.err == nil || !c.read(s.fd) {
		err = ErrWouldBlock
	}
	s.into = nil
	if err != nil {
		return 0, err
	}
	return s.got, s.err
}

func (c *Conn) read(fd uintptr) (done bool) {
	s := &c.reads
	if question := s.question; question != nil {
		s.question, s.got = nil, 0
		s.err = c.Send(question, nil)
		return s.err != nil
	}
	n, errno := recv(fd, s.into, 0)
	s.got, s.err, s.drained = 0, nil, true
	switch {
	case errno == unix.EAGAIN:
		return false
	case errno != 0:
		s.err = os.NewSyscallError("recv", errno)
	case n == 0:
		s.err = io.EOF
	default:
		s.got, s.drained = n, n < len(s.into)
	}
	return true
}

// Peek copies what has arrived to buf, and leaves it to be read. It waits until
// buf is full, or enough is true of the bytes so far.
func (c *Conn) Peek(buf []byte, enough func([]byte) bool) (arrived []byte, err error) {
	waitErr := c.raw.Read(func(fd uintptr) bool {
		n, errno := recv(fd, buf, unix.MSG_PEEK)
		switch {
		case errno == unix.EAGAIN:
			return false
		case errno != 0:
			err = os.NewSyscallError("recv", errno)
		case n == 0:
			err = io.EOF
		default:
			arrived = buf[:n]
		}
		return err != nil || n == len(buf) || enough(arrived)
	})
	if waitErr != nil {
		return arrived, waitErr
	}
	return arrived, err
}

// Quiet reports whether a read would have to wait: no byte has arrived, and the
// stream has not ended.
func (c *Conn) Quiet() bool { return c.raw.Control(c.reads.quietFunc) == nil && c.reads.quiet }

func (c *Conn) findQuiet(fd uintptr) {
	var one [1]byte
	_, errno := recv(fd, one[:], unix.MSG_PEEK)
	c.reads.quiet = errno == unix.EAGAIN
}
