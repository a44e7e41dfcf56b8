package http1

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// reader reads a connection's requests.
type reader struct {
	settings         *config.Server
	source           source
	in, small, large *bufio.Reader // in is one of the other two
	parser           fasthttp.RequestHeader
	body             body

	// head is the request that has been read and not yet answered, or nil. Its
	// strings are views of the parser's buffers.
	head       *gateway.Request
	http11     bool
	expects    bool // the visitor waits for a 100 before it sends the body
	wantsClose bool

	searched     int // how much of an incomplete head findBareLineFeed has seen
	bareLineFeed bool
}

func (r *reader) init(settings *config.Server) {
	r.settings, r.source.timeout = settings, settings.Timeout
	r.small = bufio.NewReaderSize(&r.source, int(settings.ReadBufferSize))
}

func (r *reader) attach(c *Conn) {
	r.source.conn, r.source.inBody, r.source.headOf = c, false, nil
	r.in, r.head = r.small, nil
	r.small.Reset(&r.source)
}

var headEnd = []byte("\r\n\r\n")

// headHasArrived reports whether what has been read ends as a head does.
func (r *reader) headHasArrived() bool {
	arrived, _ := r.in.Peek(r.in.Buffered())
	return bytes.HasSuffix(arrived, headEnd)
}

var errBareLineFeed = errors.New("a line of the request ends in a bare line feed, and must end in CRLF")

// findBareLineFeed searches what has arrived of an incomplete head.
func (r *reader) findBareLineFeed() bool {
	arrived, _ := r.in.Peek(r.in.Buffered())
	for ; r.searched < len(arrived) && !r.bareLineFeed; r.searched++ {
		r.bareLineFeed = isBareLineFeed(arrived, r.searched)
	}
	return r.bareLineFeed
}

// isBareLineFeed takes -1 for no place at all.
func isBareLineFeed(text []byte, at int) bool {
	return at >= 0 && text[at] == '\n' && (at == 0 || text[at-1] != '\r')
}

// parse runs the parser, which accepts a bare line feed after the first line.
func (r *reader) parse() error {
	arrived, _ := r.in.Peek(r.in.Buffered())
	if r.bareLineFeed = isBareLineFeed(arrived, bytes.IndexByte(arrived, '\n')); r.bareLineFeed {
		return errBareLineFeed
	}
	r.searched, r.source.headOf = 0, r
	err := r.parser.Read(r.in)
	r.source.headOf = nil
	return err
}

// readHead fills in req. A status other than 0 is that of its refusal.
func (r *reader) readHead(req *gateway.Request) (status int, why string) {
	r.head, r.http11, r.expects, r.wantsClose = req, false, false, false
	limits := &req.Config.Limits
	r.parser.DisableSpecialHeader() // scan reads the framing and Connection itself
	err := r.parse()
	if err != nil && overflows(err) && r.in == r.small {
		r.enlarge(limits)
		err = r.parse()
	}
	req.Arrived, req.TakesPrepared = time.Now(), true
	if err != nil {
		return r.whyUnreadable(err, limits)
	}
	return r.scan(req, limits)
}

func overflows(err error) bool {
	var small *fasthttp.ErrSmallBuffer
	return errors.As(err, &small)
}

// enlarge puts a reader with room for the largest allowed head in front of the
// small one, which still holds the start of it.
func (r *reader) enlarge(limits *config.Limits) {
	size := int(limits.URL+limits.RequestHeaders) + 64
	if size <= r.small.Size() {
		return
	}
	if r.large == nil || r.large.Size() != size {
		r.large = bufio.NewReaderSize(nil, size)
	}
	r.large.Reset(r.small)
	r.in = r.large
}

func (r *reader) whyUnreadable(err error, limits *config.Limits) (status int, why string) {
	switch {
	case r.bareLineFeed:
		return http.StatusBadRequest, errBareLineFeed.Error()
	case overflows(err):
		arrived, _ := r.in.Peek(r.in.Buffered())
		if line, _, _ := bytes.Cut(arrived, []byte("\n")); int64(len(line)) > limits.URL+32 {
			return gateway.URLTooLong(limits)
		}
		return gateway.HeadersTooLarge(limits)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return http.StatusRequestTimeout, fmt.Sprintf("the request's head took longer than server.header_timeout (%s)", r.settings.HeaderTimeout)
	}
	// The parser's own message quotes the request, keys and cookies included.
	return http.StatusBadRequest, "the request is not valid HTTP/1.1: its first line, a header or its framing is malformed"
}

// scan goes through the parsed head once. It refuses what another server in the
// chain might frame differently (RFC 9112, section 11.2).
func (r *reader) scan(req *gateway.Request, limits *config.Limits) (status int, why string) {
	p := &r.parser
	req.Method, req.Target, r.http11 = wire.View(p.Method()), wire.View(p.RequestURI()), p.IsHTTP11()
	block := p.RawHeaders()
	switch {
	case int64(len(req.Target)) > limits.URL:
		return gateway.URLTooLong(limits)
	case int64(len(block)) > limits.RequestHeaders:
		return gateway.HeadersTooLarge(limits)
	case !r.http11 && string(p.Protocol()) != "HTTP/1.0":
		return http.StatusHTTPVersionNotSupported, "only HTTP/1.0 and HTTP/1.1 are spoken here"
	}
	hosts, connection, upgrade := 0, false, ""
	// The parser has checked each character. Its own list of fields is not in
	// the order sent, so they are taken from the block.
	for rest := wire.View(block); rest != "" && rest != "\r\n"; {
		end := strings.IndexByte(rest, '\n')
		colon := strings.IndexByte(rest, ':')
		if colon <= 0 || colon > end || rest[end-1] != '\r' || rest[0] == ' ' || rest[0] == '\t' {
			return http.StatusBadRequest, "a header line is folded, or does not end in CRLF"
		}
		f := page.Field{Name: rest[:colon], Value: wire.Trim(rest[colon+1 : end-1])}
		rest = rest[end+1:]
		req.AddField(f)
		switch {
		case f.Is("Host"):
			req.Host = f.Value
			hosts++
		case f.Is("Connection"):
			connection = true
		case strings.IndexByte(f.Name, ' ') >= 0:
			return http.StatusBadRequest, "a header's name holds a space"
		case f.Is("Content-Length") || f.Is("Transfer-Encoding"):
			if status, why := setLength(req, f); status != 0 {
				return status, why
			}
		case f.Is("Upgrade"):
			upgrade = f.Value
		case f.Is("Expect"):
			r.expects = r.expects || strings.EqualFold(f.Value, "100-continue")
		}
	}
	if hosts > 1 {
		return http.StatusBadRequest, "the request has more than one Host header"
	}
	h := req.Header()
	r.wantsClose = connection && wire.Lists(h, "Connection", "close") || !r.http11 && !wire.Lists(h, "Connection", "keep-alive")
	// Only WebSocket is tunnelled: h2c would carry requests past every rule.
	if upgrade != "" && r.http11 && req.Length == 0 && strings.EqualFold(upgrade, "websocket") && wire.Lists(h, "Connection", "upgrade") {
		req.Upgrade = upgrade
	}
	return 0, ""
}

// setLength reads a Content-Length or Transfer-Encoding field.
func setLength(req *gateway.Request, f page.Field) (status int, why string) {
	if req.StatesLength {
		return http.StatusBadRequest, "the request's length is ambiguous: it has more than one of Content-Length and Transfer-Encoding"
	}
	req.StatesLength = true
	if f.Is("Transfer-Encoding") {
		if !strings.EqualFold(f.Value, "chunked") {
			return http.StatusNotImplemented, "the only Transfer-Encoding spoken here is chunked"
		}
		req.Length = gateway.UnknownLength
		return 0, ""
	}
	var ok bool
	if req.Length, ok = wire.Digits(f.Value); !ok {
		return http.StatusBadRequest, "Content-Length is not a number"
	}
	return 0, ""
}
