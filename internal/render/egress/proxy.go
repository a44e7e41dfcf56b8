package egress

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const handshakeTimeout = 10 * time.Second

// Proxy serves one tab. Between visits it refuses everything.
type Proxy struct {
	tls     *tls.Config
	server  *http.Server
	addr    string
	tunnels *tunnels
	visit   atomic.Pointer[Visit]
	serving sync.WaitGroup
}

// secureKey holds, in a request's context, whether it came over TLS.
type secureKey struct{}

// NewProxy listens on a free loopback port.
func (c *Client) NewProxy() (*Proxy, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("opening a tab's proxy: %w", err)
	}
	p := &Proxy{
		tls:     c.tls,
		addr:    l.Addr().String(),
		tunnels: &tunnels{addr: l.Addr(), conns: make(chan net.Conn), closed: make(chan struct{})},
	}
	p.server = &http.Server{
		Handler:   http.HandlerFunc(p.serve),
		Protocols: new(http.Protocols),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, secureKey{}, c.(*escapingConn).secure)
		},
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError), // tabs hang up all the time
	}
	// tunnel decrypts TLS itself, so to the server every connection is unencrypted.
	p.server.Protocols.SetHTTP1(true)
	p.server.Protocols.SetUnencryptedHTTP2(true)
	p.serving.Go(func() { _ = p.server.Serve(escapingListener{l}) })
	p.serving.Go(func() { _ = p.server.Serve(p.tunnels) })
	return p, nil
}

// Addr returns the proxy's host and port.
func (p *Proxy) Addr() string { return p.addr }

// Close ends the proxy and its connections.
func (p *Proxy) Close() {
	p.server.Close()
	p.serving.Wait()
}

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	switch v := p.visit.Load(); {
	case r.Method == http.MethodConnect:
		p.tunnel(w)
	case v == nil:
		refuse(w)
	default:
		var err error
		if r.URL, err = ParseURL(addressOf(r)); err != nil {
			refuse(w)
			return
		}
		v.serve(w, r)
	}
}

// addressOf returns the URL that the tab asked for.
func addressOf(r *http.Request) string {
	target := unescapeTarget(r.RequestURI)
	switch secure, _ := r.Context().Value(secureKey{}).(bool); {
	case r.URL.Host != "": // not from inside a tunnel
		return target
	case secure:
		return "https://" + r.Host + target
	}
	return "http://" + r.Host + target
}

// tunnel dials nothing. It hands the connection back to the server, so that what
// is sent through it, over TLS or for a websocket, is judged request by request.
func (p *Proxy) tunnel(w http.ResponseWriter) {
	conn, buffer, err := http.NewResponseController(w).Hijack()
	if err != nil {
		refuse(w)
		return
	}
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
	first, err := buffer.Peek(1)
	if err != nil {
		conn.Close()
		return
	}
	_ = conn.SetDeadline(time.Time{})
	early, _ := buffer.Peek(buffer.Reader.Buffered())
	conn = &peeked{Conn: conn, early: early}
	const tlsHandshake = 0x16
	secure := first[0] == tlsHandshake
	if secure {
		conn = tls.Server(conn, p.tls)
	}
	select {
	case p.tunnels.conns <- newEscapingConn(conn, secure):
	case <-p.tunnels.closed:
		conn.Close()
	}
}

// refuse makes the request fail in the page as a network error. Chrome rejects an
// answer with two Locations outright, whereas after a hang-up it would try again.
func refuse(w http.ResponseWriter) {
	w.Header()["Location"] = []string{"/refused", "/by-the-renderer"}
	w.WriteHeader(http.StatusBadGateway)
}

// peeked is a connection with the bytes that were read from it too soon.
type peeked struct {
	net.Conn
	early []byte
}

func (c *peeked) Read(p []byte) (int, error) {
	if len(c.early) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.early)
	c.early = c.early[n:]
	return n, nil
}

// tunnels is a listener for the connections that CONNECT has opened.
type tunnels struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (t *tunnels) Accept() (net.Conn, error) {
	select {
	case conn := <-t.conns:
		return conn, nil
	case <-t.closed:
		return nil, net.ErrClosed
	}
}

func (t *tunnels) Addr() net.Addr { return t.addr }

func (t *tunnels) Close() error {
	t.once.Do(func() { close(t.closed) })
	return nil
}
