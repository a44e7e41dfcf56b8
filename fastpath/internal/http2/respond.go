package http2

import (
	"errors"
	"io"
	"net/http"

	h2 "golang.org/x/net/http2"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
)

// This file makes a stream a gateway.Responder.

func (s *stream) Send(h *gateway.Head, body gateway.Content) {
	s.post(outbox{head: s.encodeHead(h), data: body.Bytes, last: true})
}

func (s *stream) Stream(h *gateway.Head, res gateway.Arriving) (total int64) {
	head := s.encodeHead(h)
	if !res.Ready() { // the head does not wait for a body that is slow to begin
		if !s.post(outbox{head: head}) {
			return 0
		}
		head = nil
	}
	if s.piece == nil {
		s.piece = make([]byte, s.conn.server.Settings.WriteBufferSize)
	}
	for ; ; head = nil {
		n, err := res.Read(s.piece)
		total += int64(n)
		o := outbox{head: head, data: s.piece[:n], last: errors.Is(err, io.EOF)}
		if o.last {
			o.trailer = appendFields(nil, res.Trailer())
		}
		if !s.post(o) {
			return total
		}
		if err != nil {
			s.Abort()
			return total
		}
	}
}

// Tunnel is never called, as no request has an Upgrade. We do not offer WebSockets
// over HTTP/2 (RFC 8441), so a browser opens an HTTP/1.1 connection for each.
func (s *stream) Tunnel(*gateway.Head, *origin.Response) int64 { return 0 }

func (s *stream) Abort() {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if s.started {
		s.reset(h2.ErrCodeInternal)
		s.conn.flush()
	}
}

func (s *stream) OpenBody() origin.Body {
	if s.body == nil {
		return newBody(s, 0)
	}
	return s.body
}

// Interim does not wait, since other visitors may share the fetch that calls it. So
// a visitor who is behind with reading gets no hints.
func (s *stream) Interim(status int, h page.Header) {
	c, block := s.conn, appendFields(appendStatus(nil, status), h)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.closed && (status == http.StatusContinue || c.unsent() < link.BatchSize) {
		c.sendBlock(s.id, 0, block)
		c.flush()
	}
}

func (s *stream) Gone() bool {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.closed
}

func (s *stream) Interrupt() {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	if s.body != nil {
		s.body.endWith(errClosed)
	}
}

func (s *stream) encodeHead(h *gateway.Head) []byte {
	b := appendFields(appendStatus(s.block[:0], h.Status), h.Fields)
	if h.Length != gateway.UnknownLength {
		b = appendLength(b, h.Length)
	}
	s.block, s.started = appendFields(b, h.Added), true
	return s.block
}
