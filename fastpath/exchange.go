package fastpath

import (
	"bufio"
	"crypto/rand"
	"encoding/hex"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/valyala/fasthttp"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// exchange is a request being answered, with every buffer that it needs. The
// pool keeps one for each processor, so a hit allocates nothing and works in
// memory that is in that processor's cache.
type exchange struct {
	srv *Server
	c   *conn
	// stripe spreads counters and reference counts over cache lines.
	stripe int

	in, small, large *bufio.Reader // in is one of the other two
	parser           fasthttp.RequestHeader
	request

	// Scratch space, kept from one request to the next.
	fields, forwarded page.Header
	key, spelling     []byte
	decoded           []byte
	target, chain     []byte
	out, joined, id   []byte
	piece             []byte

	body        wire.Body
	interrupted atomic.Bool

	idPrefix   []byte
	idCount    uint64
	dateLine   []byte
	dateSecond int64
	nameLine   []byte
}

// request is the part of an exchange that starts from zero each time. Its
// strings are views of the exchange's buffers.
type request struct {
	now time.Time
	cfg *config.Config

	// From the head.
	headRead      bool
	method, uri   string
	http11        bool
	header        page.Header
	host          string
	userAgent     string
	callerID      string
	renderKey     string
	hasKey        bool
	prerenderForm bool // the key came as X-Prerender-Token
	fromRenderer  bool
	conditional   bool // it has a condition or a Range
	expects       bool
	upgrade       string
	length        int64 // of the body; may be wire.Chunked
	framed        bool  // it has Content-Length or Transfer-Encoding
	readingBody   bool
	last          bool // the connection ends with this answer

	// From routing and classifying.
	trusted      bool   // the peer is a trusted proxy
	publicHost   string // the visitor's Host, where the origin gets another
	url          urlkey.URL
	pathAt       int // in exchange.key
	baseEnd      int
	fill         fill.Request
	skipCache    page.Reason
	forwardedSet bool

	started bool // a part of the answer has been sent
	event   telemetry.Event
}

func newExchange(s *Server) *exchange {
	x := &exchange{srv: s, stripe: int(s.stripes.Add(1) & 0xffff)}
	x.small = bufio.NewReaderSize(x, int(s.settings.ReadBufferSize))
	var random [8]byte
	rand.Read(random[:])
	x.idPrefix = hex.AppendEncode(nil, random[:])
	x.nameLine = page.AppendField(nil, "Server", s.settings.Name)
	return x
}

func (x *exchange) attach(c *conn) {
	x.c, x.in, x.headRead, x.readingBody = c, x.small, false, false
	x.small.Reset(x)
}

// Read feeds x.in. A body may take any time, as long as it keeps coming.
func (x *exchange) Read(p []byte) (int, error) {
	if x.readingBody {
		_ = x.c.sock.SetReadDeadline(time.Now().Add(x.srv.settings.Timeout)) // a closed socket fails the read
		if x.interrupted.Load() {
			return 0, os.ErrDeadlineExceeded
		}
	}
	return x.c.stream.Read(p)
}

// Interrupt implements origin.Visitor.
func (x *exchange) Interrupt() {
	x.interrupted.Store(true)
	_ = x.c.sock.SetReadDeadline(time.Unix(1, 0)) // a closed socket fails the read
}

// Gone implements origin.Visitor. A drain counts, as an endless answer would outlast it.
func (x *exchange) Gone() bool { return x.srv.draining.Load() || x.c.sock.HungUp() }

// Interim implements origin.Visitor.
func (x *exchange) Interim(status int, h page.Header) {
	if x.http11 && x.event.Door == page.Proxy {
		x.out = append(h.Append(page.AppendStatusLine(x.out[:0], status)), "\r\n"...)
		x.c.send(x.out, nil)
	}
}

// view returns b as a string, without a copy. b must not change while it is in use.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// raw returns s as bytes, without a copy. They must not be written to.
func raw(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
