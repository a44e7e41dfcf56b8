package gatewaytest

import (
	"crypto/tls"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// Protocol is a version of HTTP, as net/http names it.
type Protocol string

// The protocols that visitors speak.
const (
	HTTP1 Protocol = "HTTP/1.1"
	HTTP2 Protocol = "HTTP/2.0"
)

// Transport speaks this protocol alone, and unpacks nothing. Without TLS, it speaks HTTP/2 by prior knowledge.
func (p Protocol) Transport(secure *tls.Config) *http.Transport {
	var only http.Protocols
	only.SetHTTP1(p == HTTP1)
	only.SetHTTP2(p == HTTP2)
	only.SetUnencryptedHTTP2(p == HTTP2)
	return &http.Transport{
		Protocols: &only, TLSClientConfig: secure.Clone(), DisableCompression: true,
		MaxIdleConnsPerHost: 64, IdleConnTimeout: 2 * time.Second, ExpectContinueTimeout: time.Minute,
	}
}

// overHTTP2 holds the names of the top-level tests that have called UseHTTP2.
var overHTTP2 sync.Map

// UseHTTP2 has the gateways of a top-level test and of its subtests accept HTTP/2
// in clear text, and has their Visitor speak it.
func UseHTTP2(t *testing.T) { overHTTP2.Store(t.Name(), true) }

// ProtocolOf returns the protocol by which a test visits its gateways.
func ProtocolOf(t testing.TB) Protocol {
	top, _, _ := strings.Cut(t.Name(), "/")
	if _, ok := overHTTP2.Load(top); ok {
		return HTTP2
	}
	return HTTP1
}

// Visitor sends requests to one listener, from any goroutine. An answer that
// comes by another protocol than its own fails the test.
type Visitor struct {
	t            testing.TB
	protocol     Protocol
	scheme, addr string
	pool         *http.Transport
	client       *http.Client
}

// NewVisitor returns a visitor who opens connections as needed, with TLS unless secure is nil.
func NewVisitor(t testing.TB, addr string, protocol Protocol, secure *tls.Config) *Visitor {
	v := &Visitor{t: t, protocol: protocol, scheme: "http", addr: addr, pool: protocol.Transport(secure)}
	if secure != nil {
		v.scheme = "https"
	}
	v.client = newClient(v.pool)
	t.Cleanup(v.pool.CloseIdleConnections)
	return v
}

// Connect returns a visitor who has one new connection, opens no other and repeats no request.
func (v *Visitor) Connect() (*Visitor, *http.ClientConn) {
	v.t.Helper()
	conn, err := v.pool.NewClientConn(v.t.Context(), v.scheme, v.addr)
	testkit.Must(v.t, err)
	v.t.Cleanup(func() { conn.Close() })
	connected := *v
	connected.client = newClient(conn)
	return &connected, conn
}

// Get asks for a path. Headers are given as "Name: value".
func (v *Visitor) Get(path string, headers ...string) Reply {
	return v.Do(http.MethodGet, path, "", headers...)
}

// Do is Get for any method.
func (v *Visitor) Do(method, path, body string, headers ...string) Reply {
	req, err := newRequest(method, v.scheme+"://"+v.addr+path, strings.NewReader(body), headers)
	if err != nil {
		return Reply{Err: err}
	}
	return v.Send(req)
}

// Request returns a request for Send or Begin. Its target is sent as it is, whether valid or not.
func (v *Visitor) Request(method, target string, body io.Reader, headers ...string) *http.Request {
	v.t.Helper()
	req, err := newRequest(method, v.scheme+"://"+v.addr, body, headers)
	testkit.Must(v.t, err)
	req.URL.Opaque = target
	return req
}

// Send returns the whole answer.
func (v *Visitor) Send(req *http.Request) Reply { return Read(v.Begin(req)) }

// Begin returns as soon as the answer's head has come.
func (v *Visitor) Begin(req *http.Request) (*http.Response, error) {
	res, err := v.client.Do(req)
	if err == nil && res.Proto != string(v.protocol) {
		v.t.Errorf("the answer to %s came by %s, want %s", req.URL, res.Proto, v.protocol)
	}
	return res, err
}
