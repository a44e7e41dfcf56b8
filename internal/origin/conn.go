package origin

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/socket"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// glance is how often a waiting read looks at its timeout and its visitor. The
// socket's deadline is a timer, too dear to move for every request.
const glance = time.Second

var errVisitorGone = errors.New("the visitor hung up")

// conn is one connection to an origin. It carries one exchange at a time.
type conn struct {
	pool   *pool
	route  route
	socket *socket.Conn
	tls    *tls.Conn // nil for plain HTTP
	stream net.Conn  // tls or socket
	in     *bufio.Reader
	out    []byte
	fields page.Header

	armed    time.Time // the socket's read deadline
	lastRead time.Time

	// The rest belongs to the current exchange.
	timeout  time.Duration
	visitor  Visitor
	answered bool // a byte has arrived
	endless  bool // silence is normal: read for as long as the visitor stays
	upload   *upload
}

// upload is a request body on its way, sent beside the wait for the answer
// because an origin may answer before it has read everything.
type upload struct {
	moved atomic.Int64 // when a piece last went, in Unix nanoseconds
	done  chan struct{}
	err   error // valid once done is closed
}

func newConn(p *pool, tcp *net.TCPConn) (*conn, error) {
	s, err := socket.New(tcp)
	cn := &conn{pool: p, socket: s, stream: s, route: route{s.Local(), s.Remote()}}
	cn.in = bufio.NewReaderSize(cn, 16<<10)
	p.client.open.Store(cn.route, cn)
	return cn, err
}

func (cn *conn) close() {
	cn.pool.client.open.Compute(cn.route, removeIf(cn))
	cn.socket.Close()
}

// quiet reports whether nothing at all waits to be read.
func (cn *conn) quiet() bool {
	if cn.tls != nil {
		// TLS may hold a record that it has read ahead; a read past its deadline
		// gives that up without waiting.
		cn.armed = time.Unix(1, 0)
		_ = cn.socket.SetReadDeadline(cn.armed)
		var one [1]byte
		if _, err := cn.tls.Read(one[:]); !errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		}
	}
	return cn.socket.Peek() == socket.Nothing
}

// Read feeds cn.in, within the exchange's timeout.
func (cn *conn) Read(p []byte) (int, error) {
	start := time.Now()
	for now := start; ; now = time.Now() {
		limit := cn.limit(start, now)
		if !now.Before(limit) {
			return 0, os.ErrDeadlineExceeded
		}
		if cn.armed.After(limit) || cn.armed.Sub(now) < glance/2 {
			cn.armed = now.Add(min(glance, limit.Sub(now)))
			_ = cn.socket.SetReadDeadline(cn.armed) // a closed socket fails the read too
		}
		n, err := cn.stream.Read(p)
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			cn.answered, cn.lastRead = cn.answered || n > 0, now
			return n, err
		}
		if cn.endless && cn.visitor.Gone() {
			return 0, errVisitorGone
		}
	}
}

// limit says when a read that began at start has waited too long.
func (cn *conn) limit(start, now time.Time) time.Time {
	if cn.endless {
		return now.Add(2 * glance)
	}
	if u := cn.upload; u != nil {
		if !u.ended() {
			return now.Add(2 * glance) // its own reads and writes have deadlines
		}
		if moved := time.Unix(0, u.moved.Load()); moved.After(start) {
			start = moved
		}
	}
	return start.Add(cn.timeout)
}

// exchange sends req and reads the head of the answer. On failure the
// connection is closed.
func (cn *conn) exchange(req *Request) (*Response, error) {
	cn.timeout, cn.visitor = req.Timeout, req.Visitor
	cn.answered, cn.endless, cn.upload = false, false, nil
	cn.socket.SetPatience(req.Timeout)
	cn.out = appendHead(cn.out[:0], req)
	if _, err := cn.stream.Write(cn.out); err != nil {
		cn.close()
		return nil, err
	}
	if req.Length != 0 {
		cn.startUpload(req.Body, req.Length == wire.Chunked)
	}
	res, err := cn.readResponse(req)
	if err != nil {
		if u := cn.upload; u != nil && u.ended() && errors.Is(u.err, ErrUpload) {
			err = u.err
		}
		cn.finish(false)
	}
	return res, err
}

// finish ends the exchange, and keeps the connection if it is fit for another.
func (cn *conn) finish(reusable bool) {
	if u := cn.upload; u != nil {
		if !u.endsWithin(reusable) {
			cn.close()
			cn.visitor.Interrupt()
			<-u.done
			return
		}
		reusable = reusable && u.err == nil
	}
	cn.visitor = nil
	if reusable && cn.in.Buffered() == 0 {
		cn.pool.put(cn)
	} else {
		cn.close()
	}
}

func appendHead(b []byte, req *Request) []byte {
	b = append(append(b, req.Method...), ' ')
	b = append(append(b, req.Target...), " HTTP/1.1\r\n"...)
	b = req.Header.Append(page.AppendField(b, "Host", req.Host))
	switch {
	case req.Length == wire.Chunked:
		b = append(b, "Transfer-Encoding: chunked\r\n"...)
	case req.Body != nil:
		b = page.AppendNumber(b, "Content-Length", req.Length)
	}
	if req.Upgrade != "" {
		b = page.AppendField(append(b, "Connection: Upgrade\r\n"...), "Upgrade", req.Upgrade)
	}
	return append(b, "\r\n"...)
}

func (cn *conn) startUpload(body *wire.Body, chunked bool) {
	u := &upload{done: make(chan struct{})}
	cn.upload = u
	go func() {
		u.err = u.copy(cn.stream, body, chunked)
		close(u.done)
		if errors.Is(u.err, ErrUpload) {
			cn.close() // the origin must not take half a body for a whole one
		}
	}()
}

func (u *upload) copy(w io.Writer, body *wire.Body, chunked bool) error {
	buf := uploadBuffers.Get().(*[uploadPiece]byte)
	defer uploadBuffers.Put(buf)
	var framed []byte
	for !body.Ended() {
		n, err := body.Read(buf[:])
		if err != nil && !body.Ended() {
			return fmt.Errorf("%w: %w", ErrUpload, err)
		}
		piece := buf[:n]
		if chunked {
			if framed = framed[:0]; n > 0 {
				framed = append(append(wire.AppendChunkSize(framed, n), piece...), "\r\n"...)
			}
			if body.Ended() {
				framed = wire.AppendLastChunk(framed, body.Trailer)
			}
			piece = framed
		}
		if _, err := w.Write(piece); err != nil {
			return err
		}
		u.moved.Store(time.Now().UnixNano())
	}
	return nil
}

func (u *upload) ended() bool {
	select {
	case <-u.done:
		return true
	default:
		return false
	}
}

// endsWithin reports whether the upload is over. An answer can overtake the
// goroutine that has just written the last byte, so that one gets a moment.
func (u *upload) endsWithin(aMoment bool) bool {
	if u.ended() || !aMoment {
		return u.ended()
	}
	select {
	case <-u.done:
		return true
	case <-time.After(50 * time.Millisecond):
		return false
	}
}
