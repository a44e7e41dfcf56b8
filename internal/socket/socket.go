// Package socket is a TCP or Unix connection with the few system calls that serving
// from memory needs: gathered writes, sendfile, and waiting for a request
// without holding a buffer. Linux has its own code for writing; other
// systems use the standard library. It imports nothing of this module.
package socket

import (
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Stream is a *net.TCPConn or a *net.UnixConn.
type Stream interface {
	net.Conn
	syscall.Conn
	CloseRead() error
	CloseWrite() error
}

// Conn is a connection. One goroutine may read while another writes, and
// any may call Close or Sever.
type Conn struct {
	Stream
	raw      syscall.RawConn
	patience time.Duration
	reads    reads
	calls    calls
}

// New wraps s. The result can be closed even if there is an error.
func New(s Stream) (*Conn, error) {
	raw, err := s.SyscallConn()
	c := &Conn{Stream: s, raw: raw}
	c.reads.readFunc, c.reads.quietFunc = c.read, c.findQuiet
	c.bind()
	return c, err
}

// SetPatience sets how long a write may go without progress. It takes the place
// of write deadlines, which would cost a timer for each response.
func (c *Conn) SetPatience(d time.Duration) { c.patience = d }

// Local returns this end's address. A Unix connection has the zero value at both ends.
func (c *Conn) Local() netip.AddrPort { return Address(c.LocalAddr()) }

// Remote returns the other end's address.
func (c *Conn) Remote() netip.AddrPort { return Address(c.RemoteAddr()) }

// Address returns a TCP address in its plain form, in which IPv4 is not mapped to IPv6.
func Address(a net.Addr) netip.AddrPort {
	tcp, _ := a.(*net.TCPAddr)
	ap := tcp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

// Sever ends traffic both ways without waiting for the connection's owner, who
// still has to Close it.
func (c *Conn) Sever() {
	_ = c.CloseRead() // these fail only where the connection has ended already
	_ = c.CloseWrite()
}

// ResetOnClose makes Close end a TCP connection with a reset.
func (c *Conn) ResetOnClose() {
	if tcp, ok := c.Stream.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // fails only where the connection has ended already
	}
}

func (c *Conn) Write(p []byte) (int, error) {
	if err := c.Send(p, nil); err != nil {
		return 0, err
	}
	return len(p), nil
}
