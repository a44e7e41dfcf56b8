package http2

import (
	"slices"

	h2 "golang.org/x/net/http2"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
)

// sender is the part of a Conn that shares the socket among the streams. A stream
// posts what it has to its outbox, and waits. Whoever flushes moves frames from the
// outboxes to out, a frame of each in turn, and from there to the socket. If the
// socket is full, a writer goroutine takes over, so that nobody else waits for it.
//
// What does not take Conn.mu in this file runs under it.
type sender struct {
	out     *link.Buffer // frames that are next to leave, or nil
	queue   []*stream    // those with something in their outbox
	turn    int          // in queue
	writing bool         // the writer is running

	window       int64 // the connection's
	streamWindow int64 // what each stream starts with
	tableChanged bool  // the next header block must state the size of hpack's table
	lastAdmitted uint32
}

// outbox is what a stream has still to send, in this order. The bytes belong to
// the goroutine that has posted them, which keeps a mapped body pinned meanwhile.
type outbox struct {
	head, data, trailer []byte
	last                bool // the answer ends with these
}

func (o *outbox) isEmpty() bool { return len(o.head)+len(o.data)+len(o.trailer) == 0 && !o.last }

// post returns once o has been copied or the stream has closed, and reports whether it is open.
func (s *stream) post(o outbox) bool {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.closed || o.isEmpty():
	case s.inLoop:
		s.postAtOnce(o)
	default:
		s.outbox, c.queue = o, append(c.queue, s)
		for c.flush(); !s.outbox.isEmpty(); {
			s.changed.Wait()
		}
	}
	return !s.closed
}

// sendNext moves one frame or header block from the stream's outbox to c.out. It
// reports false if there is no window for that.
func (c *Conn) sendNext(s *stream) bool {
	o := &s.outbox
	var flags h2.Flags
	// endIf marks the answer's last frame, given how many bytes follow this one.
	endIf := func(following int) {
		if following == 0 && o.last && !s.malformed {
			flags = h2.FlagDataEndStream // the same bit in HEADERS
		}
	}
	switch {
	case len(o.head) > 0:
		endIf(len(o.data) + len(o.trailer))
		c.sendBlock(s.id, flags, o.head)
		o.head = nil
	case len(o.data) == 0 && len(o.trailer) > 0:
		endIf(0)
		c.sendBlock(s.id, flags, o.trailer)
		o.trailer = nil
	default:
		n := int(max(min(int64(len(o.data)), frameSize, s.window(), c.window), 0))
		if n == 0 && len(o.data) > 0 {
			return false
		}
		endIf(len(o.data) - n + len(o.trailer))
		c.sendFrame(h2.FrameData, flags, s.id, o.data[:n])
		o.data, s.stall = o.data[n:], stall{}
		s.windowChange, c.window = s.windowChange-int64(n), c.window-int64(n)
	}
	if len(o.data)+len(o.trailer) == 0 {
		c.sentAll(s)
	}
	return true
}

// sentAll follows the last frame of an outbox.
func (c *Conn) sentAll(s *stream) {
	if !s.malformed {
		c.allowance.earn(earnedPerPiece)
	}
	switch {
	case !s.outbox.last:
		c.queue = slices.DeleteFunc(c.queue, func(other *stream) bool { return other == s })
		s.changed.Broadcast()
	case s.malformed:
		s.reset(h2.ErrCodeProtocol)
	case !s.requestEnded:
		s.close()
		c.stopUpload(s.id)
	default:
		s.close()
	}
}

// fill takes frames from the outboxes until there is a batch, or none can move.
func (c *Conn) fill() {
	for stuck := 0; stuck < len(c.queue) && c.unsent() < link.BatchSize; {
		c.turn %= len(c.queue)
		waiting := len(c.queue)
		if stuck++; c.sendNext(c.queue[c.turn]) {
			stuck = 0
		}
		if len(c.queue) == waiting { // or else the next stream has moved up
			c.turn++
		}
	}
}

func (c *Conn) unsent() int {
	if c.out == nil {
		return 0
	}
	return len(c.out.Bytes)
}

// flush sends one batch without waiting, and starts the writer if more is to be done.
func (c *Conn) flush() {
	if c.writing || !c.queueBatch() {
		return
	}
	done, err := c.link.TryFlush()
	if err != nil {
		c.end()
	} else if !done || slices.ContainsFunc(c.queue, (*stream).canSend) {
		c.writing = true
		c.writer.Go(c.write)
	}
}

func (s *stream) canSend() bool {
	return len(s.outbox.head) > 0 || !s.lacksWindow()
}

// queueBatch hands the link what is ready, and reports whether there was anything.
func (c *Conn) queueBatch() bool {
	if c.fill(); c.out == nil {
		return false
	}
	if c.link.Queue(c.out.Bytes) != nil {
		c.end()
	}
	c.out.GiveBack()
	c.out = nil
	return true
}

// write is the writer goroutine. The socket's patience ends it if the visitor does not read.
func (c *Conn) write() {
	defer func() { c.reportPanic(recover()) }()
	for c.afterWrite(c.link.Flush()) {
	}
}

// afterWrite queues the writer's next batch, and reports whether there is one.
func (c *Conn) afterWrite(err error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.end() // c.writing stays set, as nothing may follow a failed write
		return false
	}
	c.writing = c.queueBatch()
	return c.writing
}
