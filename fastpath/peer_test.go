package fastpath_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	h2 "golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

const (
	firstWindow = 65535
	wideWindow  = 1 << 30
)

// peer is an HTTP/2 client that a test drives frame by frame. What it writes
// leaves, all together, when it next waits for something.
type peer struct {
	*h2.Framer
	t       testing.TB
	conn    net.Conn
	unsent  bytes.Buffer
	lastID  uint32
	answers map[uint32]*answer
	goAways []goAway
	pings   [][8]byte // that the server has sent
	pongs   int
	closed  bool
}

// answer is what has come on a stream.
type answer struct {
	status  string
	header  http.Header
	body    bytes.Buffer
	ended   bool
	reset   bool
	code    h2.ErrCode
	granted int // by WINDOW_UPDATE
}

type goAway struct {
	last uint32
	code h2.ErrCode
	why  string
}

func newPeer(t testing.TB, conn net.Conn) *peer {
	p := &peer{t: t, conn: conn, answers: map[uint32]*answer{}}
	p.Framer = h2.NewFramer(&p.unsent, conn)
	p.AllowIllegalWrites, p.ReadMetaHeaders = true, hpack.NewDecoder(4096, nil)
	p.SetMaxReadFrameSize(16 << 10)
	return p
}

// connect greets the edge, with a window for each stream and a wide one for the connection.
func (e *edge) connect(t testing.TB, window uint32) *peer {
	return newPeer(t, dial(t, e.Addr)).greet(window)
}

func (p *peer) greet(window uint32) *peer {
	p.unsent.WriteString(h2.ClientPreface)
	p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: window}))
	p.must(p.WriteWindowUpdate(0, wideWindow))
	return p
}

func (p *peer) must(err error) {
	p.t.Helper()
	testkit.Must(p.t, err)
}

// block encodes fields that are given as "name: value".
func block(fields ...string) []byte {
	var b bytes.Buffer
	encoder := hpack.NewEncoder(&b)
	for _, line := range fields {
		name, value, _ := strings.Cut(line, ": ")
		_ = encoder.WriteField(hpack.HeaderField{Name: name, Value: value, Sensitive: true}) // a Buffer takes all
	}
	return b.Bytes()
}

func head(method, path string, fields ...string) []string {
	return append([]string{":method: " + method, ":scheme: http", ":authority: shop.test", ":path: " + path}, fields...)
}

func (p *peer) nextID() uint32 {
	p.lastID = (p.lastID + 1) | 1
	return p.lastID
}

func (p *peer) writeBlock(id uint32, ends bool, b []byte) uint32 {
	const size = 16 << 10
	p.must(p.WriteHeaders(h2.HeadersFrameParam{StreamID: id, BlockFragment: b[:min(len(b), size)], EndStream: ends, EndHeaders: len(b) <= size}))
	for len(b) > size {
		b = b[size:]
		p.must(p.WriteContinuation(id, len(b) <= size, b[:min(len(b), size)]))
	}
	return id
}

func (p *peer) get(path string, fields ...string) uint32 {
	return p.writeBlock(p.nextID(), true, block(head("GET", path, fields...)...))
}

// post leaves the stream open.
func (p *peer) post(path string, fields ...string) uint32 {
	return p.writeBlock(p.nextID(), false, block(head("POST", path, fields...)...))
}

// upload writes n bytes, whatever the windows say.
func (p *peer) upload(id uint32, n int) {
	for ; n > 0; n -= 16 << 10 {
		p.must(p.WriteData(id, false, make([]byte, min(n, 16<<10))))
	}
}

func (p *peer) flush() {
	_, _ = p.unsent.WriteTo(p.conn) // a refusal may come before the end, and is read all the same
	p.unsent.Reset()
}

func (p *peer) on(id uint32) *answer {
	if p.answers[id] == nil {
		p.answers[id] = &answer{header: http.Header{}}
	}
	return p.answers[id]
}

// until reads frames until done is true.
func (p *peer) until(done func() bool) {
	p.t.Helper()
	for p.flush(); !done(); p.readFrame() {
		if p.closed {
			p.t.Fatalf("the connection has closed, after %+v", p.goAways)
		}
	}
}

func (p *peer) readFrame() {
	p.t.Helper()
	frame, err := p.ReadFrame()
	var broken *net.OpError
	if p.closed = errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, &broken); p.closed && !errors.Is(err, os.ErrDeadlineExceeded) {
		return
	}
	p.must(err)
	a := p.on(frame.Header().StreamID)
	switch f := frame.(type) {
	case *h2.MetaHeadersFrame:
		a.status, a.ended = f.PseudoValue("status"), f.StreamEnded()
		for _, field := range f.RegularFields() {
			a.header.Add(field.Name, field.Value)
		}
	case *h2.DataFrame:
		a.body.Write(f.Data())
		a.ended = f.StreamEnded()
	case *h2.RSTStreamFrame:
		a.reset, a.code = true, f.ErrCode
	case *h2.WindowUpdateFrame:
		a.granted += int(f.Increment)
	case *h2.GoAwayFrame:
		p.goAways = append(p.goAways, goAway{f.LastStreamID, f.ErrCode, string(f.DebugData())})
	case *h2.PingFrame:
		if f.IsAck() {
			p.pongs++
		} else {
			p.pings = append(p.pings, f.Data)
		}
	}
}

// sync returns once the loop has dealt with all that was written.
func (p *peer) sync() {
	p.t.Helper()
	before := p.pongs
	p.must(p.WritePing(false, [8]byte{}))
	p.until(func() bool { return p.pongs > before })
}

// wantAnswer waits for a whole answer, and returns its body.
func (p *peer) wantAnswer(id uint32, status string) string {
	p.t.Helper()
	a := p.on(id)
	p.until(func() bool { return a.ended || a.reset })
	if !a.ended || a.status != status {
		p.t.Fatalf("stream %d got %s %.200q (reset: %t, %v), want a whole %s", id, a.status, &a.body, a.reset, a.code, status)
	}
	return a.body.String()
}

func (p *peer) wantPage(id uint32, size int) {
	p.t.Helper()
	if got := p.wantAnswer(id, "200"); got != page(size) {
		p.t.Fatalf("stream %d got %d bytes that are not the page of %d", id, len(got), size)
	}
}

func (p *peer) wantReset(id uint32, code h2.ErrCode) *answer {
	p.t.Helper()
	a := p.on(id)
	if p.until(func() bool { return a.reset }); a.code != code {
		p.t.Fatalf("stream %d was reset with %v, want %v", id, a.code, code)
	}
	return a
}

// wantEnd waits for the connection to close, after a GOAWAY whose text holds why.
func (p *peer) wantEnd(code h2.ErrCode, why string) goAway {
	p.t.Helper()
	p.until(func() bool { return p.closed })
	if n := len(p.goAways); n == 0 || p.goAways[n-1].code != code || !strings.Contains(p.goAways[n-1].why, why) {
		p.t.Fatalf("got GOAWAY %+v, want %v with %q", p.goAways, code, why)
	}
	return p.goAways[len(p.goAways)-1]
}
