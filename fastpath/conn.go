package fastpath

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/socket"
	"github.com/pagekiln/pagekiln/store"
)

// conn is one visitor's connection. Only its own goroutine closes it.
type conn struct {
	srv    *Server
	sock   *socket.Conn
	tls    *tls.Conn // nil on the plain listener
	stream net.Conn  // tls or sock
	peer   netip.Addr

	surplus bool // past server.concurrency
	looped  bool // dialled by this very process
	served  bool // a request has been read

	// x is held from a request's first byte to the end of its answer.
	x       *exchange
	idle    atomic.Bool
	idleSet time.Time // when the idle deadline was last moved; zero if another is in force
	closing bool
	unread  bool // the visitor may still be sending
}

func newConn(s *Server, sock *socket.Conn, secure bool) *conn {
	c := &conn{srv: s, sock: sock, stream: sock, peer: sock.Remote().Addr()}
	if secure {
		c.tls = tls.Server(sock, s.tls)
		c.stream = c.tls
	}
	sock.SetPatience(s.settings.Timeout)
	return c
}

func (c *conn) serve() {
	defer c.close()
	defer func() { // finish sees to the stages; this is for what comes before and after them
		if cause := recover(); cause != nil {
			_ = c.srv.o.Telemetry.Panics().Report("a request", "", cause)
		}
	}()
	c.idle.Store(true)
	c.readWithin(c.srv.settings.HeaderTimeout)
	ready := c.ready
	for !c.closing {
		if c.x == nil && c.tls == nil && socket.CanServe {
			if err := c.sock.Serve(ready); err != nil || c.closing {
				return
			}
		}
		c.serveWaiting()
	}
}

var headEnd = []byte("\r\n\r\n")

// ready answers the requests that have arrived whole. It returns false to end
// the connection, or to hand a request that needs more reading to serveWaiting.
func (c *conn) ready() bool {
	x := c.acquire()
	if _, err := x.in.Peek(1); err != nil {
		c.release()
		c.closing = !errors.Is(err, socket.ErrWouldBlock)
		return !c.closing
	}
	c.idle.Store(false)
	if arrived, _ := x.in.Peek(x.in.Buffered()); !bytes.HasSuffix(arrived, headEnd) {
		return false
	}
	for x.in.Buffered() > 0 {
		if !x.readHead() || x.length != 0 || x.upgrade != "" {
			return false
		}
		if x.answer(); c.closing {
			return false
		}
	}
	c.rest()
	return true
}

// serveWaiting answers one request, waiting for its bytes as they are needed.
func (c *conn) serveWaiting() {
	x := c.acquire()
	if !x.headRead {
		if _, err := x.in.Peek(1); err != nil {
			c.closing = true
			return
		}
		c.idle.Store(false)
		if arrived, _ := x.in.Peek(x.in.Buffered()); !bytes.HasSuffix(arrived, headEnd) {
			c.readWithin(c.srv.settings.HeaderTimeout)
		}
		if !x.readHead() {
			return
		}
	}
	if x.answer(); !c.closing && x.in.Buffered()+x.small.Buffered() == 0 {
		c.rest()
	}
}

// rest gives back the buffers, and starts the idle timeout. The deadline is a
// timer, so a busy connection moves it only now and then.
func (c *conn) rest() {
	now, limit := c.x.now, c.srv.settings.IdleTimeout
	c.release()
	if now.Sub(c.idleSet) > limit/16 {
		c.idleSet = now
		_ = c.sock.SetReadDeadline(now.Add(limit + limit/16)) // a closed socket fails the next read
	}
	c.idle.Store(true)
}

func (c *conn) readWithin(d time.Duration) {
	c.idleSet = time.Time{}
	_ = c.sock.SetReadDeadline(time.Now().Add(d)) // a closed socket fails the next read
}

func (c *conn) acquire() *exchange {
	if c.x == nil {
		c.x = c.srv.exchanges.Get().(*exchange)
		c.x.attach(c)
	}
	return c.x
}

func (c *conn) release() {
	c.x.c = nil
	c.srv.exchanges.Put(c.x)
	c.x = nil
}

// send writes a head and a body. A failure ends the connection.
func (c *conn) send(head, body []byte) bool {
	if c.tls == nil {
		return c.sent(c.sock.Send(head, body))
	}
	// The start of the body shares the head's record.
	const record = 16 << 10
	x := c.x
	n := min(len(body), max(record-len(head), 0))
	x.joined = append(append(x.joined[:0], head...), body[:n]...)
	_, err := c.tls.Write(x.joined)
	if err == nil && n < len(body) {
		_, err = c.tls.Write(body[n:])
	}
	return c.sent(err)
}

// sendPart writes a head and a part of a pinned body.
func (c *conn) sendPart(head []byte, b *store.Body, start, length int64) bool {
	part := b.Bytes[start : start+length]
	if b.FD < 0 || c.tls != nil || length == 0 {
		return c.send(head, part)
	}
	return c.sent(c.sock.SendFile(head, part, b.FD, b.Offset+start))
}

func (c *conn) sent(err error) bool {
	c.closing = c.closing || err != nil
	return err == nil
}

// lingerFor is how long the rest of a refused request is read and dropped.
// Closing at once would reset the connection, and the answer could be lost.
const lingerFor = time.Second

func (c *conn) close() {
	if c.unread {
		c.readWithin(lingerFor)
		if c.tls != nil {
			_ = c.tls.CloseWrite() // whatever fails here, the connection is closed below
		}
		_ = c.sock.CloseWrite()
		_, _ = io.Copy(io.Discard, io.LimitReader(c.sock, 16<<20))
	}
	c.sock.SetPatience(lingerFor)
	c.stream.Close()
	if c.x != nil {
		c.release()
	}
	c.srv.forget(c)
}

// abort ends the connection so that the visitor cannot take the end for the end
// of the body.
func (c *conn) abort() {
	c.closing = true
	if !c.x.http11 {
		_ = c.sock.SetLinger(0) // a reset is the only sign that HTTP/1.0 has
		c.stream = c.sock
	}
}
