package chaos

import (
	"bytes"
	"context"
	"math"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// streamWindow is far less than the largest pages, so the gateway is in the middle
// of one until the visitor reads on.
const streamWindow = 32 << 10

// multiplexer is a client of HTTP/2. Its visitors share one connection, as they do behind a balancer.
type multiplexer struct {
	addr string

	mu      sync.Mutex
	current *http.ClientConn
	opened  []*http.ClientConn // in a drain, one that takes no new request still has answers to come
}

func (m *multiplexer) close() {
	for _, conn := range m.opened {
		conn.Close()
	}
}

func (m *multiplexer) connect(ctx context.Context) (*http.ClientConn, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current == nil {
		transport := gatewaytest.HTTP2.Transport(nil)
		transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: streamWindow}
		conn, err := transport.NewClientConn(ctx, "http", m.addr)
		if err != nil {
			return nil, err
		}
		m.current, m.opened = conn, append(m.opened, conn)
	}
	return m.current, nil
}

func (m *multiplexer) retire(conn *http.ClientConn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current == conn {
		m.current = nil
	}
}

func (m *multiplexer) get(path, agent string, zipped bool) answer {
	return m.read(path, agent, zipped, math.MaxInt64)
}

// cancel reads the start of a page, and resets the stream.
func (m *multiplexer) cancel(path string, after int) answer {
	a := m.read(path, gatewaytest.Browser, false, int64(after))
	a.cancelled = len(a.body) == after
	return a
}

func (m *multiplexer) read(path, agent string, zipped bool, most int64) (a answer) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://127.0.0.1"+path, nil)
	if err != nil {
		return answer{err: err}
	}
	req.Header = http.Header{"User-Agent": {agent}, "Accept-Encoding": {coding(zipped)}}
	conn, err := m.connect(ctx)
	if err != nil {
		return answer{err: err}
	}
	defer func() {
		if a.err != nil {
			m.retire(conn)
		}
	}()
	res, err := conn.RoundTrip(req)
	if err != nil {
		return answer{err: err}
	}
	return readAnswer(res, most)
}

// streams returns the start of an HTTP/2 connection that asks for a page so many times.
func streams(path string, times int) string {
	var block, frames bytes.Buffer
	fields, framer := hpack.NewEncoder(&block), http2.NewFramer(&frames, nil)
	_ = framer.WriteSettings() // a buffer takes every write
	for i := range times {
		block.Reset()
		for _, f := range [][2]string{{":method", "GET"}, {":scheme", "http"}, {":authority", "127.0.0.1"}, {":path", path}, {"user-agent", gatewaytest.Browser}} {
			_ = fields.WriteField(hpack.HeaderField{Name: f[0], Value: f[1]})
		}
		_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: uint32(2*i + 1), BlockFragment: block.Bytes(), EndStream: true, EndHeaders: true})
	}
	return http2.ClientPreface + frames.String()
}
