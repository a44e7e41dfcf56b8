package http1

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
	"github.com/pagekiln/pagekiln/internal/socket"
)

// Conn is one visitor's connection. Only the goroutine that runs Serve closes it.
type Conn struct {
	server *Server
	link   *link.Link
	sock   *socket.Conn // the link's

	work *workspace // nil between requests
	idle atomic.Bool
	// answered is about when the last answer ended, and idleSet when the idle
	// deadline was last moved. idleSet is zero while another deadline is in force.
	answered, idleSet time.Time
	// idleUntil is the true idle deadline while an earlier one is set: see becomeIdle.
	idleUntil time.Time
	skipped   int  // bytes of empty lines since the last request
	starved   bool // the last read found nothing
	closing   bool // no further request is read
	unread    bool // the visitor may still be sending
}

// NewConn takes over a link. A surplus connection gets one refusal, and is closed.
func (s *Server) NewConn(l *link.Link) *Conn { return &Conn{server: s, link: l, sock: l.Socket} }

// Serve answers requests until the connection ends.
func (c *Conn) Serve() {
	defer c.close()
	defer func() { // The gateway recovers a panic in its stages. This is for one before or after them.
		if cause := recover(); cause != nil {
			_ = c.server.Panics.Report("a request", "", cause)
		}
	}()
	c.idle.Store(true)
	c.readWithin(c.server.Settings.HeaderTimeout)
	answerArrived := c.answerArrived
	if c.link.Facts.TLS {
		answerArrived = c.answerUntilStarved
	}
	for !c.closing {
		if c.work == nil {
			err := c.sock.Serve(answerArrived)
			if errors.Is(err, os.ErrDeadlineExceeded) && !c.idleUntil.IsZero() {
				c.readWithin(time.Until(c.idleUntil))
				continue
			}
			if err != nil || c.closing {
				return
			}
		}
		c.awaitAndAnswer()
	}
}

// maxSkipped bounds the bytes of empty lines between two requests.
const maxSkipped = 16

// requestHasBegun reports whether any byte of a request has been read. It drops
// the empty lines that some clients send after a body (RFC 9112, section 2.2).
func (c *Conn) requestHasBegun() bool {
	in := c.work.reader.in
	for ; in.Buffered() > 0; c.skipped++ {
		if next, _ := in.Peek(1); next[0] != '\r' && next[0] != '\n' || c.skipped == maxSkipped {
			return true
		}
		_, _ = in.Discard(1) // it is in the buffer
	}
	return false
}

// answerArrived answers the requests that have arrived whole. It runs inside
// socket.Conn.Serve, where a read cannot wait. So it returns false to hand a
// request that needs more reading to awaitAndAnswer, or to end the connection.
func (c *Conn) answerArrived() bool {
	r := &c.borrow().reader
	if _, err := r.in.Peek(1); err != nil {
		c.giveBack()
		c.starved = errors.Is(err, socket.ErrWouldBlock)
		c.closing = !c.starved
		return c.starved
	}
	if !c.requestHasBegun() {
		c.giveBack()
		return true
	}
	c.idle.Store(false)
	if !r.headHasArrived() {
		return false
	}
	for c.requestHasBegun() {
		if !c.readHead() || r.head.Length != 0 || r.head.Upgrade != "" {
			return false
		}
		c.answer()
		if c.closing {
			return false
		}
	}
	c.becomeIdle()
	return true
}

// answerUntilStarved is answerArrived for TLS, which may hold further requests
// that it has read from the socket.
func (c *Conn) answerUntilStarved() bool {
	for c.starved = false; !c.starved; {
		if !c.answerArrived() {
			return false
		}
	}
	return true
}

// awaitAndAnswer answers one request, waiting for its bytes as they are needed.
func (c *Conn) awaitAndAnswer() {
	r := &c.borrow().reader
	if r.head == nil {
		if _, err := r.in.Peek(1); err != nil {
			c.closing = true
			return
		}
		if !c.requestHasBegun() {
			c.restIfAllIsRead()
			return
		}
		c.idle.Store(false)
		if !r.headHasArrived() {
			c.readWithin(c.server.Settings.HeaderTimeout)
		}
		if !c.readHead() {
			return
		}
	}
	c.answer()
	c.restIfAllIsRead()
}

// restIfAllIsRead gives back the buffers, unless they hold the start of a further request.
func (c *Conn) restIfAllIsRead() {
	switch {
	case c.closing || c.requestHasBegun() || c.work.reader.small.Buffered() > 0:
	case c.idle.Load(): // only empty lines came, and they do not put off the timeout
		c.giveBack()
	default:
		c.becomeIdle()
	}
}

// readHead returns false if the request has been refused, and the connection is closing.
func (c *Conn) readHead() bool {
	w := c.work
	w.responder.started, c.skipped = false, 0
	status, why := w.reader.readHead(w.exchange.Begin(&c.link.Facts))
	if status != 0 {
		c.closing, c.unread = true, true
		w.exchange.Reject(status, why)
	}
	return status == 0
}

// answer has the gateway answer the request whose head has been read.
func (c *Conn) answer() {
	c.answered = c.work.exchange.Serve()
	if wholly := c.work.reader.finish(); !wholly {
		// The rest of its body would be taken for the next request.
		c.closing, c.unread = true, true
	}
}

// becomeIdle gives back the buffers, and starts the idle timeout. Moving a
// deadline costs a timer, so a busy connection does that only now and then.
//
// socket.Conn.Serve misses the end of a stream that arrives together with a
// request. So its deadline comes early, and makes Serve above read once more.
func (c *Conn) becomeIdle() {
	now, limit := c.answered, c.server.Settings.IdleTimeout
	c.giveBack()
	if step := min(limit/16, time.Second); now.Sub(c.idleSet) > step {
		c.idleSet, c.idleUntil = now, now.Add(limit+step)
		c.readUntil(now.Add(2 * step))
	}
	c.idle.Store(true)
}

func (c *Conn) readWithin(d time.Duration) {
	c.idleSet, c.idleUntil = time.Time{}, time.Time{}
	c.readUntil(time.Now().Add(d))
}

// readUntil may be called from any goroutine.
func (c *Conn) readUntil(deadline time.Time) { c.link.ReadUntil(deadline) }

// Drain ends a connection that is waiting for a request. Any goroutine may call it.
func (c *Conn) Drain() {
	if c.idle.Load() {
		c.link.Interrupt()
	}
}

func (c *Conn) borrow() *workspace {
	if c.work == nil {
		c.work = c.server.workspaces.Get().(*workspace)
		c.work.lend(c)
	}
	return c.work
}

func (c *Conn) giveBack() {
	c.work.lend(nil)
	c.server.workspaces.Put(c.work)
	c.work = nil
}

func (c *Conn) close() {
	if c.unread {
		c.link.Linger(0)
	}
	c.link.Close()
	if c.work != nil {
		c.giveBack()
	}
}
