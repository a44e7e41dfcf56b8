package http2

import (
	"bytes"
	"net/http"
	"slices"
	"sync"
	"time"

	h2 "golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
	"github.com/pagekiln/pagekiln/internal/gateway"
)

// stream is one request and its answer. It comes from a pool, with its buffers,
// and goes back when the gateway has finished with it and it is closed.
type stream struct {
	streamState
	exchange *gateway.Exchange
	request  *gateway.Request
	reader   headReader
	// changed is signalled when the outbox has emptied, some of the body has
	// arrived, or the stream has closed.
	changed sync.Cond

	block, piece []byte // scratch space for the answer
}

// streamState is covered by conn.mu.
type streamState struct {
	conn *Conn
	id   uint32

	inLoop       bool // the loop is answering it, and must not wait
	malformed    bool // it is reset after its answer (RFC 9113, section 8.1.1)
	started      bool // the final answer has been given a head
	requestEnded bool
	closed       bool
	body         *body // nil if the request ended with its head

	outbox       outbox
	windowChange int64 // what has been granted, less what has been sent
	stall        stall // for a window
}

func newStream(g *gateway.Gateway) *stream {
	s := new(stream)
	s.exchange = g.NewExchange(s)
	return s
}

// receiveRequest opens a stream. It answers the request if that can be done at once.
func (c *Conn) receiveRequest(b *headerBlock, fields []hpack.HeaderField) *fault {
	room, failed, admitted := c.admit(b)
	if !admitted {
		return failed
	}
	s := c.server.streams.Get().(*stream)
	s.streamState = streamState{conn: c, id: b.stream, requestEnded: b.endsStream}
	s.changed.L = &c.mu
	req := s.exchange.Begin(&c.link.Facts)
	s.request, req.Arrived = req, c.now
	status, why := s.reader.read(req, fields, b.endsStream)
	if !b.endsStream {
		s.body = newBody(s, req.Length)
	}

	switch {
	case status != 0:
		s.malformed = status == http.StatusBadRequest
		c.start(s, func() { s.exchange.Reject(status, why) })
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.allowance.spend(c.now)
	case room < 0 || !b.endsStream || !s.exchange.CanHurry():
		c.start(s, s.serve)
	default:
		s.answerAtOnce(room)
	}
	return nil
}

// admit decides on a new stream. room is the largest body that could be sent at
// once, or negative if the visitor is behind with reading.
func (c *Conn) admit(b *headerBlock) (room int, failed *fault, admitted bool) {
	if b.stream%2 == 0 {
		return 0, protocolFault("a client's streams have odd numbers"), false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastID, c.lastUsed = b.stream, c.now
	switch {
	case c.unsent() > maxUnsent:
		return 0, errUnread, false
	case b.circular:
		return 0, c.refuse(b.stream, h2.ErrCodeProtocol), false
	case c.closing || c.ended || len(c.streams) >= c.server.Settings.HTTP2.MaxStreams:
		return 0, c.refuse(b.stream, h2.ErrCodeRefusedStream), false
	}
	c.lastAdmitted = b.stream
	if c.link.Facts.Surplus {
		c.stopAccepting()
	}
	if c.unsent() >= link.BatchSize {
		c.flush()
	}
	if c.unsent() >= link.BatchSize {
		return -1, nil, true
	}
	return int(min(c.window, c.streamWindow, link.BatchSize)), nil, true
}

// answerAtOnce runs in the loop, and hands on whatever would have to wait.
func (s *stream) answerAtOnce(room int) {
	c := s.conn
	s.inLoop = true
	answered := s.exchange.ServeAtOnce(room)
	s.inLoop = false
	switch {
	case !answered:
		c.start(s, func() { s.exchange.Resume() })
	case !s.closed: // the window was too small after all
		rest := s.outbox
		c.start(s, func() { s.post(rest) })
	default:
		s.giveBack()
	}
}

// postAtOnce is post for the loop. It keeps a copy of what the windows have no room for.
func (s *stream) postAtOnce(o outbox) {
	for s.outbox = o; !s.outbox.isEmpty() && s.conn.sendNext(s); {
	}
	if !s.closed {
		s.outbox.data = bytes.Clone(s.outbox.data)
	}
}

// start gives the stream a goroutine, or refuses it.
func (c *Conn) start(s *stream, answer func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A request may run on for a while after its stream was reset. Counting those
	// too keeps resets from starting work without end.
	if c.running >= 2*c.server.Settings.HTTP2.MaxStreams {
		code := h2.ErrCodeRefusedStream
		if s.started {
			code = h2.ErrCodeEnhanceYourCalm
		}
		s.reset(code)
		s.giveBack()
		return
	}
	if c.streams == nil {
		c.streams = map[uint32]*stream{}
	}
	c.streams[s.id] = s
	if c.running++; c.ended {
		s.close()
	}
	c.tasks.Go(func() {
		defer s.finish()
		answer()
	})
}

func (s *stream) serve() {
	// Some clients end a GET with an empty DATA frame. It has no body for all that.
	r := s.request
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	if reads && r.Length == gateway.UnknownLength && !s.reader.expects && s.body.turnsOutEmpty() {
		r.Length = 0
	}
	s.exchange.Serve()
}

// finish ends a stream's goroutine.
func (s *stream) finish() {
	c := s.conn
	c.reportPanic(recover())
	c.mu.Lock()
	s.reset(h2.ErrCodeInternal) // unless it is closed, as it is after a whole answer
	c.flush()
	c.running--
	c.lastUsed = time.Now()
	c.wakeIfOver()
	c.mu.Unlock()
	s.giveBack()
}

func (s *stream) giveBack() {
	pool := &s.conn.server.streams
	s.streamState, s.changed.L = streamState{}, nil
	pool.Put(s)
}

// What follows runs under conn.mu.

func (s *stream) window() int64 { return s.conn.streamWindow + s.windowChange }

// close drops what the stream has not sent or passed on, and wakes whoever waits for it.
func (s *stream) close() {
	c := s.conn
	s.closed, s.outbox = true, outbox{}
	if s.inLoop {
		return
	}
	delete(c.streams, s.id)
	if at := slices.Index(c.queue, s); at >= 0 {
		c.queue = slices.Delete(c.queue, at, at+1)
	}
	if s.body != nil {
		s.body.drop()
	}
	s.changed.Broadcast()
}

// reset ends the stream from our side.
func (s *stream) reset(code h2.ErrCode) {
	if !s.closed {
		s.close()
		s.conn.sendReset(s.id, code)
	}
}

// checkProgress ends a wait for the visitor that has lasted longer than limit.
func (s *stream) checkProgress(now time.Time, limit time.Duration) {
	if s.body != nil {
		s.body.checkProgress(now, limit)
	}
	if s.lacksWindow() && s.stall.outlasts(limit, now) {
		s.reset(h2.ErrCodeCancel)
	}
}

func (s *stream) lacksWindow() bool {
	return len(s.outbox.data) > 0 && min(s.window(), s.conn.window) <= 0
}
