package fastpath_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/acmetest"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// secureEdge is an edge with a TLS listener too.
type secureEdge struct {
	*edge
	addr  string
	roots *x509.CertPool
}

// startSecureEdge takes further keys for server.tls, and then those of startEdge.
func startSecureEdge(t *testing.T, keys, server, yaml string) *secureEdge {
	pair := acmetest.Pair{Names: []string{"shop.test"}}.Write(t)
	e := &secureEdge{addr: gatewaytest.FreeAddr(t), roots: x509.NewCertPool()}
	e.roots.AddCert(pair.Leaf)
	e.edge = startEdge(t, fmt.Sprintf("tls: {enabled: true, listen: %q, %s, %s}, %s", e.addr, pair.YAML(), keys, server), yaml)
	return e
}

func (e *secureEdge) handshake(t *testing.T, c net.Conn, protocols ...string) *tls.Conn {
	t.Helper()
	secure := tls.Client(c, &tls.Config{ServerName: "shop.test", RootCAs: e.roots, NextProtos: protocols})
	testkit.Must(t, secure.Handshake())
	return secure
}

func request(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: shop.test\r\n\r\n" }

// readBody returns the body of the next answer in HTTP/1.1, or else the error's text.
func readBody(in *bufio.Reader) string {
	res, err := http.ReadResponse(in, nil)
	if err != nil {
		return err.Error()
	}
	defer res.Body.Close()
	body, _ := io.ReadAll(res.Body) // a short one is not what any test wants
	return string(body)
}

func ask(c net.Conn, text string) string {
	_, _ = io.WriteString(c, text) // a failure shows in the answer
	return readBody(bufio.NewReader(c))
}

func TestTheProtocolIsChosenByALPNOrByThePreface(t *testing.T) {
	t.Parallel()
	e := startSecureEdge(t, "", "", "")
	p := newPeer(t, e.handshake(t, dial(t, e.addr), "http/1.1", "h2")).greet(wideWindow)
	wantPart(t, p.wantAnswer(p.get("/echo"), "200"), "X-Forwarded-Proto: https")
	p.wantAnswer(p.writeBlock(p.nextID(), true, block(":method: GET", ":scheme: https", ":authority: sibling.test", ":path: /")), "421")
	wantPart(t, ask(e.handshake(t, dial(t, e.addr), "http/1.1"), request("/echo")), "Via: 1.1")
	wantPart(t, ask(e.handshake(t, dial(t, e.addr)), request("/echo")), "Via: 1.1")
	wantPart(t, ask(dial(t, e.addr), request("/echo")), "this port speaks HTTPS: use https://\r\n")

	// :scheme is the visitor's own word, and makes nothing secure.
	p = e.connect(t, wideWindow)
	id := p.writeBlock(p.nextID(), true, block(":method: GET", ":scheme: https", ":authority: shop.test", ":path: /echo"))
	wantPart(t, p.wantAnswer(id, "200"), "X-Forwarded-Proto: http\r\n")
	wantPart(t, ask(dial(t, e.Addr), "PUT / HTTP/1.0\r\n\r\n"), "no host") // shorter than the preface

	e = startSecureEdge(t, "", "http2: {enabled: false}", "")
	wantPart(t, ask(e.handshake(t, dial(t, e.addr), "h2", "http/1.1"), request("/echo")), "Via: 1.1")
	wantPart(t, ask(dial(t, e.Addr), "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), "HTTP/1.1")
}

// corked keeps what is written while it is set, so that many records leave as one segment.
type corked struct {
	net.Conn
	kept *bytes.Buffer
}

func (c *corked) Write(p []byte) (int, error) {
	if c.kept != nil {
		return c.kept.Write(p)
	}
	return c.Conn.Write(p)
}

func TestTLSRecordsAreAnsweredHoweverTheyArrive(t *testing.T) {
	t.Parallel()
	e := startSecureEdge(t, "", "", "")
	below := &corked{Conn: dial(t, e.addr)}
	c := e.handshake(t, below)
	in := bufio.NewReader(c)
	sizes := []int{0, 10, 16_300, 16_384, 40_000, 1 << 20, 10}
	for range 2 { // misses, then hits
		below.kept = new(bytes.Buffer)
		for _, size := range sizes {
			fmt.Fprint(c, request(fmt.Sprint("/page/", size)))
		}
		records := below.kept.Bytes()
		for i, size := range sizes {
			// The last record comes in two parts, with a wait for the socket between them.
			if part := map[int][]byte{0: records[:len(records)-9], len(sizes) - 1: records[len(records)-9:]}[i]; part != nil {
				_, err := below.Conn.Write(part)
				testkit.Must(t, err)
			}
			if got := readBody(in); got != page(size) {
				t.Fatalf("got %d bytes (%.60q), want the page of %d", len(got), got, size)
			}
		}
	}
}

const (
	textHeader = "PROXY TCP4 203.0.113.9 192.0.2.1 40000 443\r\n"
	signature  = "\r\n\r\n\x00\r\nQUIT\n"
	addresses  = "\xcb\x00\x71\x09\xc0\x00\x02\x01\x9c\x40\x01\xbb" // those of textHeader
)

func TestAPROXYHeaderNamesTheVisitor(t *testing.T) {
	t.Parallel()
	e := startSecureEdge(t, "proxy_protocol: true", "proxy_protocol: true", "")
	for header, visitor := range map[string]string{
		textHeader: "203.0.113.9",
		"PROXY TCP6 2001:db8::9 2001:db8::1 40000 443\r\n": "2001:db8::9",
		"PROXY TCP6 2001:db8::9 192.0.2.1 40000 443\r\n":   "2001:db8::9",
		"PROXY UNKNOWN\r\n":                        "0.0.0.0",
		signature + "\x21\x11\x00\x0c" + addresses: "203.0.113.9",
		signature + "\x21\x11\x01\x0f" + addresses + "\xea\x01\x00" + strings.Repeat("v", 256): "203.0.113.9", // with a vendor's field
		signature + "\x20\x11\x00\x0c" + addresses:                                             "0.0.0.0",     // LOCAL
		signature + "\x20\x00\x00\x00":                                                         "0.0.0.0",
	} {
		want := "X-Forwarded-For: " + visitor + "\r\n"
		wantPart(t, ask(dial(t, e.Addr), header+request("/echo")), want)

		c := dial(t, e.Addr)
		for i := range len(header) {
			fmt.Fprint(c, header[i:i+1])
		}
		p := newPeer(t, c).greet(wideWindow)
		wantPart(t, p.wantAnswer(p.get("/echo"), "200"), want)

		c = dial(t, e.addr)
		fmt.Fprint(c, header)
		p = newPeer(t, e.handshake(t, c, "h2")).greet(wideWindow)
		wantPart(t, p.wantAnswer(p.get("/echo"), "200"), want)
	}

	// The proxy is trusted, and the visitor behind it is not.
	forged := "GET /echo HTTP/1.1\r\nHost: shop.test\r\nX-Forwarded-For: 10.0.0.1\r\nX-Forwarded-Proto: https\r\n\r\n"
	wantPart(t, ask(dial(t, e.Addr), textHeader+forged), "X-Forwarded-For: 203.0.113.9\r\nX-Forwarded-Proto: http\r\n")
	wantPart(t, ask(dial(t, e.Addr), "PROXY UNKNOWN\r\n"+forged), "X-Forwarded-For: 0.0.0.0\r\nX-Forwarded-Proto: http\r\n")
}

func TestAPROXYHeaderIsTakenFromTrustedProxiesOnly(t *testing.T) {
	t.Parallel()
	const on, strangers = "proxy_protocol: true", "client_ip: {trusted_proxies: [10.0.0.0/8]}"
	for _, c := range []struct{ yaml, sent, why string }{
		{strangers, textHeader, "is not in client_ip.trusted_proxies"},
		{strangers, signature + "\x21\x11\x00\x0c" + addresses, "is not in client_ip.trusted_proxies"},
		{"", "", "sent no PROXY header"},
		{"", "PROXY TCP4 203.0.113.999 192.0.2.1 1 2\r\n", "invalid address"},
		{"", "PROXY " + strings.Repeat("long ", 30), "107 bytes"},
		{"", signature + "\x21\x11\x00\x02ab", "invalid length"},
	} {
		e := startEdge(t, on, c.yaml)
		dial(t, e.Addr).Close() // a check of the port is not worth a warning
		if got := ask(dial(t, e.Addr), c.sent+request("/echo")); e.asked.Load() != 0 {
			t.Fatalf("%q was served: %q", c.sent, got)
		}
		wantPart(t, e.Log(), c.why)
	}
	wantPart(t, ask(dial(t, startEdge(t, on, strangers).Addr), request("/echo")), "X-Forwarded-For: 127.0.0.1\r\n")
	wantPart(t, ask(dial(t, startEdge(t, "", "").Addr), textHeader+request("/echo")), "not valid HTTP/1.1")
}
