package fastpath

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

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// readHead reads a request's head. If it returns false, the request has been
// refused and the connection is closing.
func (x *exchange) readHead() bool {
	x.request = request{cfg: x.srv.o.Config()}
	x.parser.DisableSpecialHeader() // scan reads the framing and Connection itself
	err := x.parser.Read(x.in)
	if err != nil && overflows(err) && x.in == x.small {
		x.enlarge()
		err = x.parser.Read(x.in)
	}
	x.now = time.Now()
	x.event.Start, x.event.Client = x.now, x.c.peer
	var status int
	var why string
	if err != nil {
		status, why = x.unreadable(err)
	} else {
		status, why = x.scan()
	}
	if status == 0 {
		x.headRead = true
		return true
	}
	x.c.closing, x.c.unread = true, true
	x.refuse(status, why)
	x.record()
	return false
}

func overflows(err error) bool {
	var small *fasthttp.ErrSmallBuffer
	return errors.As(err, &small)
}

// enlarge puts a reader with room for the largest allowed head in front of the
// small one, which still holds the start of it.
func (x *exchange) enlarge() {
	size := int(x.cfg.Limits.URL+x.cfg.Limits.RequestHeaders) + 64
	if size <= x.small.Size() {
		return
	}
	if x.large == nil || x.large.Size() != size {
		x.large = bufio.NewReaderSize(nil, size)
	}
	x.large.Reset(x.small)
	x.in = x.large
}

func (x *exchange) unreadable(err error) (status int, why string) {
	switch {
	case overflows(err):
		arrived, _ := x.in.Peek(x.in.Buffered())
		if line, _, _ := bytes.Cut(arrived, []byte("\n")); int64(len(line)) > x.cfg.Limits.URL+32 {
			return x.urlTooLong()
		}
		return x.headersTooLarge()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return http.StatusRequestTimeout, fmt.Sprintf("the request's head took longer than server.header_timeout (%s)", x.srv.settings.HeaderTimeout)
	}
	// The parser's own message quotes the request, keys and cookies included.
	return http.StatusBadRequest, "the request is not valid HTTP/1.1: its first line, a header or its framing is malformed"
}

func (x *exchange) urlTooLong() (int, string) {
	return http.StatusRequestURITooLong, fmt.Sprintf("the URL is longer than limits.url (%d bytes)", x.cfg.Limits.URL)
}

func (x *exchange) headersTooLarge() (int, string) {
	return http.StatusRequestHeaderFieldsTooLarge,
		fmt.Sprintf("the headers are larger than limits.request_headers (%d bytes)", x.cfg.Limits.RequestHeaders)
}

// scan takes what the stages need from the head, in one pass. It refuses what
// another server in the chain might frame differently (RFC 9112, section 11.2).
func (x *exchange) scan() (status int, why string) {
	p := &x.parser
	x.method, x.uri, x.http11 = view(p.Method()), view(p.RequestURI()), p.IsHTTP11()
	block := p.RawHeaders()
	switch {
	case int64(len(x.uri)) > x.cfg.Limits.URL:
		return x.urlTooLong()
	case int64(len(block)) > x.cfg.Limits.RequestHeaders:
		return x.headersTooLarge()
	case !x.http11 && string(p.Protocol()) != "HTTP/1.0":
		return http.StatusHTTPVersionNotSupported, "only HTTP/1.0 and HTTP/1.1 are spoken here"
	}
	x.fields = x.fields[:0]
	hosts, connection := 0, false
	// The parser has checked each character. Its own list of fields is not in
	// the order sent, so they are taken from the block.
	for rest := view(block); rest != "" && rest != "\r\n"; {
		end := strings.IndexByte(rest, '\n')
		colon := strings.IndexByte(rest, ':')
		if colon <= 0 || colon > end || rest[end-1] != '\r' || rest[0] == ' ' || rest[0] == '\t' {
			return http.StatusBadRequest, "a header line is folded, or does not end in CRLF"
		}
		f := page.Field{Name: rest[:colon], Value: wire.Trim(rest[colon+1 : end-1])}
		rest = rest[end+1:]
		x.fields = append(x.fields, f)
		switch {
		case f.Is("Host"):
			x.host = f.Value
			hosts++
		case f.Is("Connection"):
			connection = true
		case strings.IndexByte(f.Name, ' ') >= 0:
			return http.StatusBadRequest, "a header's name holds a space"
		case f.Is("Content-Length") || f.Is("Transfer-Encoding"):
			if status, why := x.frame(f); status != 0 {
				return status, why
			}
		default:
			x.note(f)
		}
	}
	x.header = x.fields
	if hosts > 1 {
		return http.StatusBadRequest, "the request has more than one Host header"
	}
	if connection && wire.Lists(x.header, "Connection", "close") || !x.http11 && !wire.Lists(x.header, "Connection", "keep-alive") {
		x.last = true
	}
	// Only WebSocket is tunnelled: h2c would carry requests past every rule.
	if x.upgrade != "" && (!x.http11 || x.length != 0 || !strings.EqualFold(x.upgrade, "websocket") || !wire.Lists(x.header, "Connection", "upgrade")) {
		x.upgrade = ""
	}
	return 0, ""
}

func (x *exchange) frame(f page.Field) (status int, why string) {
	if x.framed {
		return http.StatusBadRequest, "the request's length is ambiguous: it has more than one of Content-Length and Transfer-Encoding"
	}
	x.framed = true
	if f.Is("Transfer-Encoding") {
		if x.length = wire.Chunked; !strings.EqualFold(f.Value, "chunked") {
			return http.StatusNotImplemented, "the only Transfer-Encoding spoken here is chunked"
		}
		return 0, ""
	}
	var ok bool
	if x.length, ok = wire.Digits(f.Value); !ok {
		return http.StatusBadRequest, "Content-Length is not a number"
	}
	return 0, ""
}

func (x *exchange) note(f page.Field) {
	switch f.Name[0] | 0x20 {
	case 'u':
		if f.Is("User-Agent") {
			x.userAgent = f.Value
		} else if f.Is("Upgrade") {
			x.upgrade = f.Value
		}
	case 'i', 'r':
		x.conditional = x.conditional || f.Is("If-None-Match") || f.Is("If-Modified-Since") || f.Is("Range")
	case 'e':
		x.expects = x.expects || f.Is("Expect") && strings.EqualFold(f.Value, "100-continue")
	case 'x':
		switch {
		case f.Is("X-Render-Key"):
			x.renderKey, x.hasKey, x.prerenderForm = f.Value, true, false
		case f.Is("X-Prerender-Token") && !x.hasKey:
			x.renderKey, x.hasKey, x.prerenderForm = f.Value, true, true
		case f.Is("X-Request-ID"):
			x.callerID = f.Value
		case f.Is("X-Edge-Render"), f.Is("X-Prerender"):
			x.fromRenderer = true
		}
	}
}
