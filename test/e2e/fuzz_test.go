package e2e

import (
	"io"
	"net"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// Whatever bytes arrive, the listener answers in HTTP or not at all, ends the
// connection when the visitor does, and does not panic.
func FuzzListener(f *testing.F) {
	const rest = " HTTP/1.1\r\nHost: shop.test\r\n"
	for _, seed := range []string{
		"GET /a?b=%zz" + rest + "Range: bytes=1-\r\nAccept-Encoding: br\r\n\r\nHEAD /a" + rest + "\r\n",
		"GET /render?url=http%3A%2F%2Fshop.test%2F%2" + rest + "X-Render-Key: secret\r\n\r\n",
		"GET /HTTPS://shop.test?_escaped_fragment_=a" + rest + "X-Prerender-Token: secret\r\n\r\n",
		"POST http://shop.test" + rest + "Transfer-Encoding: chunked\r\nForwarded: for=\"[::1]:1\";proto=https\r\n\r\n1\r\na\r\n0\r\n\r\n",
		"\r\n\r\nOPTIONS * HTTP/1.0\r\n\r\n",
	} {
		f.Add(seed)
	}
	origin := httptest.NewServer(answer(200, prose(500), fresh))
	f.Cleanup(origin.Close)
	g := gatewaytest.Start(f, proxied(origin.URL, "mode: http")+"client_ip: {headers: [Forwarded, X-Forwarded-For]}")
	f.Fuzz(func(t *testing.T, request string) {
		l := dial(t, g.Addr)
		_, _ = io.WriteString(l, request) // a refusal may come before the end
		_ = l.Conn.(*net.TCPConn).CloseWrite()
		got, err := io.ReadAll(l.in)
		if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // straight from the socket
			t.Fatal("the connection was left open")
		}
		if len(got) > 0 && !strings.HasPrefix(string(got), "HTTP/1.1 ") || strings.Contains(g.Log(), "panicked") {
			t.Fatalf("got %q\n%s", got, g.Log())
		}
	})
}
