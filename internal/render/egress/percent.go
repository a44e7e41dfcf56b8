package egress

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"strconv"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// A browser sends a path such as /50%-off as it is, and net/http refuses that
// before any handler sees it. So each % in a request's target is escaped on its
// way to the server, and the handler takes the escapes off again.

func escapeTarget(target string) string   { return strings.ReplaceAll(target, "%", "%25") }
func unescapeTarget(target string) string { return strings.ReplaceAll(target, "%25", "%") }

// escapingConn is a connection from a tab, in HTTP/1.1 or HTTP/2, whose targets are escaped.
type escapingConn struct {
	net.Conn
	secure bool // it is the inside of a TLS connection

	in    *bufio.Reader
	ready bytes.Buffer // for the server to read

	// HTTP/1.1. Chrome sends no chunked body.
	line      []byte // read so far; it is kept because the server interrupts a read between requests
	inHead    bool
	length    int64 // of the body that follows this head
	remaining int64 // bytes to pass as they are

	// HTTP/2.
	frames  *http2.Framer
	decoder *hpack.Decoder
	encoder *hpack.Encoder
	block   bytes.Buffer
}

func newEscapingConn(c net.Conn, secure bool) *escapingConn {
	return &escapingConn{Conn: c, secure: secure, in: bufio.NewReader(c)}
}

func (c *escapingConn) Read(p []byte) (int, error) {
	for c.ready.Len() == 0 {
		var err error
		switch {
		case c.remaining > 0:
			n, err := c.in.Read(p[:min(int64(len(p)), c.remaining)])
			c.remaining -= int64(n)
			return n, err
		case c.frames != nil:
			err = c.nextFrame()
		default:
			err = c.nextLine()
		}
		if err != nil {
			return 0, err
		}
	}
	return c.ready.Read(p)
}

const (
	maxHead = 1 << 20
	// unlimited is the length of what follows the head of a tunnel or a WebSocket.
	unlimited = 1 << 62
)

func (c *escapingConn) nextLine() error {
	part, err := c.in.ReadSlice('\n')
	c.line = append(c.line, part...)
	if errors.Is(err, bufio.ErrBufferFull) && len(c.line) < maxHead {
		return nil
	}
	if err != nil {
		return err
	}
	line := string(c.line)
	c.line = c.line[:0]
	switch name, value, _ := strings.Cut(line, ":"); {
	case !c.inHead && strings.HasPrefix(http2.ClientPreface, line):
		c.startHTTP2(len(http2.ClientPreface) - len(line))
	case !c.inHead:
		line, c.inHead, c.length = escapeTarget(line), true, 0
		if strings.HasPrefix(line, "CONNECT ") {
			c.length = unlimited
		}
	case line == "\r\n":
		c.inHead, c.remaining = false, c.length
	case strings.EqualFold(name, "Upgrade"):
		c.length = unlimited
	case strings.EqualFold(name, "Content-Length"):
		length, _ := strconv.ParseInt(strings.TrimSpace(value), 10, 64) // the server refuses a bad one
		c.length = max(c.length, length)
	}
	c.ready.WriteString(line)
	return nil
}

// These are the initial settings of HTTP/2, and every server must take them (RFC 9113, section 6.5.2).
const (
	headerTableSize = 4096
	maxFrameSize    = 16 << 10
)

func (c *escapingConn) startHTTP2(restOfPreface int) {
	c.remaining = int64(restOfPreface)
	c.frames, c.decoder, c.encoder = http2.NewFramer(&c.ready, c.in), hpack.NewDecoder(headerTableSize, nil), hpack.NewEncoder(&c.block)
}

// nextFrame passes any frame as it is, except that headers are encoded anew.
func (c *escapingConn) nextFrame() error {
	const headSize = 9
	head, err := c.in.Peek(headSize)
	if err != nil {
		return err
	}
	if h, _ := http2.ReadFrameHeader(bytes.NewReader(head)); h.Type != http2.FrameHeaders {
		c.remaining = headSize + int64(h.Length)
		return nil
	}
	headers, fields, err := c.readHeaders()
	if err != nil {
		return err
	}
	for _, f := range fields {
		if f.Name == ":path" {
			f.Value = escapeTarget(f.Value)
		}
		_ = c.encoder.WriteField(f) // to a buffer
	}
	first := c.block.Next(maxFrameSize / 2) // which leaves room for the priority
	err = c.frames.WriteHeaders(http2.HeadersFrameParam{
		StreamID: headers.StreamID, EndStream: headers.StreamEnded(), Priority: headers.Priority,
		BlockFragment: first, EndHeaders: c.block.Len() == 0,
	})
	for err == nil && c.block.Len() > 0 {
		next := c.block.Next(maxFrameSize)
		err = c.frames.WriteContinuation(headers.StreamID, c.block.Len() == 0, next)
	}
	return err
}

// readHeaders reads a HEADERS frame and its continuations. Their fields are left
// for the server to judge, which fails one request for a bad one, and not all.
func (c *escapingConn) readHeaders() (headers *http2.HeadersFrame, fields []hpack.HeaderField, err error) {
	var block []byte
	for ended := false; !ended; {
		frame, err := c.frames.ReadFrame()
		if err != nil {
			return nil, nil, err
		}
		switch f := frame.(type) { // the framer lets no other come in between
		case *http2.HeadersFrame:
			headers, block, ended = f, append(block, f.HeaderBlockFragment()...), f.HeadersEnded()
		case *http2.ContinuationFrame:
			block, ended = append(block, f.HeaderBlockFragment()...), f.HeadersEnded()
		}
		if len(block) > maxHead {
			return nil, nil, http2.ErrFrameTooLarge
		}
	}
	fields, err = c.decoder.DecodeFull(block)
	return headers, fields, err
}

// escapingListener accepts a tab's connections to its proxy.
type escapingListener struct{ net.Listener }

func (l escapingListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return newEscapingConn(c, false), nil
}
