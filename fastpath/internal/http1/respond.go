package http1

import (
	"errors"
	"io"
	"strconv"

	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// responder is the gateway.Responder of HTTP/1.
type responder struct {
	server  *Server
	conn    *Conn
	request *reader
	started bool // the final answer's head has been written

	// Scratch space, kept from one request to the next.
	out, piece []byte
}

// Send takes one system call, or two for a body that goes by sendfile.
func (r *responder) Send(h *gateway.Head, body gateway.Content) {
	head := r.endHead(r.beginHead(h))
	if c := r.conn; body.FD < 0 || c.link.Facts.TLS || len(body.Bytes) == 0 {
		r.write(head, body.Bytes)
	} else if c.sock.SendFile(head, body.Bytes, body.FD, body.Offset) != nil {
		c.closing = true
	}
}

func (r *responder) Stream(h *gateway.Head, res gateway.Arriving) int64 {
	head, chunked := r.beginHead(h), false
	switch {
	case h.Length != gateway.UnknownLength:
	case r.request.http11:
		head, chunked = append(head, "Transfer-Encoding: chunked\r\n"...), true
	default:
		r.conn.closing = true // the end of the connection is the end of the body
	}
	head = r.endHead(head)
	if !res.Ready() { // the head does not wait for a body that is slow to begin
		if !r.write(head, nil) {
			return 0
		}
		head = head[:0]
	}
	return r.copyBody(res, head, chunked)
}

// copyBody sends the body, with pending in front of its first piece.
func (r *responder) copyBody(res gateway.Arriving, pending []byte, chunked bool) (total int64) {
	size := int(r.server.Settings.WriteBufferSize)
	if r.piece == nil {
		r.piece = make([]byte, size+len("\r\n0\r\n\r\n"))
	}
	for ended := false; !ended; pending = pending[:0] {
		n, err := res.Read(r.piece[:size])
		piece := r.piece[:n]
		ended = errors.Is(err, io.EOF)
		if chunked && n > 0 {
			pending, piece = wire.AppendChunkSize(pending, n), append(piece, "\r\n"...)
		}
		if chunked && ended {
			piece = wire.AppendLastChunk(piece, res.Trailer())
		}
		total += int64(n)
		if len(pending)+len(piece) > 0 && !r.write(pending, piece) {
			break
		}
		if err != nil && !ended {
			r.Abort()
			break
		}
	}
	return total
}

// Abort ends the connection so that the visitor cannot take its end for the end of a body.
func (r *responder) Abort() {
	c := r.conn
	c.closing = true
	if r.started && !r.request.http11 {
		c.link.ResetOnClose() // a reset is the only sign that HTTP/1.0 has
	}
}

func (r *responder) OpenBody() origin.Body { return r.request.openBody() }

func (r *responder) Interim(status int, h page.Header) {
	if r.request.http11 {
		r.out = append(h.Append(page.AppendStatusLine(r.out[:0], status)), "\r\n"...)
		r.write(r.out, nil)
	}
}

func (r *responder) Gone() bool { return r.conn.sock.HungUp() }

func (r *responder) Interrupt() { r.request.source.interrupt() }

// beginHead returns the lines of h, in r.out.
func (r *responder) beginHead(h *gateway.Head) []byte {
	b := append(r.out[:0], h.Prepared...)
	if h.Prepared == nil {
		b = strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(h.Status), 10)
		b = append(append(append(b, ' '), h.Phrase...), "\r\n"...)
		b = h.Fields.Append(b)
		if h.Length != gateway.UnknownLength {
			b = page.AppendNumber(b, "Content-Length", h.Length)
		}
	}
	for _, f := range h.Added {
		b = append(append(append(append(b, f.Name...), ':', ' '), f.Value...), '\r', '\n')
	}
	r.started = true
	return b
}

// endHead decides whether the connection outlasts this answer, and says so.
func (r *responder) endHead(b []byte) []byte {
	c, req := r.conn, r.request
	c.closing = c.closing || req.wantsClose || req.bodyIsUnread() || c.link.Facts.Surplus || r.server.draining.Load()
	switch {
	case c.closing:
		b = append(b, "Connection: close\r\n"...)
	case !req.http11:
		b = append(b, "Connection: keep-alive\r\n"...)
	}
	r.out = append(b, "\r\n"...)
	return r.out
}

// write sends a head and a body, and reports whether that worked. A failure ends the connection.
func (r *responder) write(head, body []byte) bool {
	err := r.conn.link.Send(head, body)
	if err != nil {
		r.conn.closing = true
	}
	return err == nil
}
