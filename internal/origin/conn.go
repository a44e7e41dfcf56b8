package origin

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net"
	"os"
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
	return cn.socket.Quiet()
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
	if err := cn.send(req); err != nil {
		cn.close()
		return nil, err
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

// send sends req's head, and sets its body going.
func (cn *conn) send(req *Request) error {
	cn.out = appendHead(cn.out[:0], req)
	if req.Length == 0 && cn.tls == nil {
		return cn.socket.Ask(cn.out)
	}
	_, err := cn.stream.Write(cn.out)
	if err == nil && req.Length != 0 {
		cn.startUpload(req.Body, req.Length == wire.Chunked)
	}
	return err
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
