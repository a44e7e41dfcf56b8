package e2e

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// wantAnnouncedClose reads up to the final answer's head, and then to the end of the connection.
func wantAnnouncedClose(t *testing.T, l *line, status string) {
	t.Helper()
	head := l.until("\r\n\r\n")
	if strings.HasPrefix(head, "HTTP/1.1 100") { // the origin was slow
		head = l.until("\r\n\r\n")
	}
	if !strings.HasPrefix(head, "HTTP/1.1 "+status) || !strings.Contains(head, "\r\nConnection: close\r\n") {
		t.Fatalf("want a %s that announces the close, got %q", status, head)
	}
	_, err := io.Copy(io.Discard, l.in)
	testkit.Must(t, err)
}

func TestAnAnswerBeforeTheEndOfABodyAnnouncesTheClose(t *testing.T) {
	t.Parallel()
	refusing := rawSite(t, func(in *bufio.Reader, c net.Conn) {
		readHead(in)
		fmt.Fprint(c, "HTTP/1.1 401 Who\r\nContent-Length: 0\r\n\r\n")
		readHead(in)
	})
	for status, origin := range map[string]string{"401": refusing, "502": "http://" + gatewaytest.FreeAddr(t)} {
		g := gatewaytest.Start(t, proxied(origin, ""))
		for _, body := range []string{"Content-Length: 100\r\n\r\nthe start", "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n", "Expect: 100-continue\r\nContent-Length: 2\r\n\r\n"} {
			l := dial(t, g.Addr).write("POST / HTTP/1.1\r\nHost: shop.test\r\n" + body)
			wantAnnouncedClose(t, l, status)
			l.Close()
		}
	}
}

func TestAFINBehindASecondRequestFreesTheConnection(t *testing.T) {
	t.Parallel()
	slow, release := held(t, answer(200, "slow"))
	s := newSite(t, slow)
	g := gatewaytest.Start(t, proxied(s.URL, "")+"    ignore_client_abort: true\n"+`server: {listen: "{addr}", idle_timeout: 1h}`)
	const health = "GET /health HTTP/1.1\r\nHost: node\r\n\r\n"
	staying, leaving := dial(t, g.Addr), dial(t, g.Addr)
	for _, l := range []*line{staying, leaving} {
		wantText(t, l.write(health).reply(), 200, "ok")
	}
	// The last request and the FIN both arrive while the gateway is busy with this one.
	leaving.write("GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n")
	awaitAsked(t, s, "/", 1)
	testkit.Must(t, leaving.write(health).Conn.(*net.TCPConn).CloseWrite())
	release()
	wantText(t, leaving.reply(), 200, "slow")
	wantText(t, leaving.reply(), 200, "ok")
	if _, err := leaving.in.ReadByte(); err != io.EOF {
		t.Fatalf("after the last answer: %v", err)
	}
	wantText(t, staying.write(health).reply(), 200, "ok")
}

func TestAVisitorWhoStopsSendingHasLeft(t *testing.T) {
	t.Parallel()
	ended := make(chan struct{})
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/events" {
			answer(200, "data: 1\n\n", "Content-Type: text/event-stream")(w, r)
			w.(http.Flusher).Flush()
		}
		<-r.Context().Done()
		ended <- struct{}{}
	})
	g := gatewaytest.Start(t, proxied(s.URL, ""))
	l := dial(t, g.Addr).write("POST / HTTP/1.1\r\nHost: shop.test\r\n\r\n")
	awaitAsked(t, s, "/", 1)
	testkit.Must(t, l.Conn.(*net.TCPConn).CloseWrite())
	wantText(t, l.reply(), 499, "given up")
	<-ended

	l = dial(t, g.Addr).write("GET /events HTTP/1.1\r\nHost: shop.test\r\n\r\n")
	l.until("data: 1\n\n")
	l.write("goodbye").Close() // unread, as TLS's last record would be
	<-ended
}

func TestEmptyLinesAreSkippedAndBareLineFeedsRefused(t *testing.T) {
	t.Parallel()
	dir, secureAddr := t.TempDir(), gatewaytest.FreeAddr(t)
	trusted := writeCertificate(t, dir)
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }) // the test compares what came
	g := gatewaytest.Start(t, proxied(s.URL, "")+fmt.Sprintf(
		`server: {listen: "{addr}", header_timeout: 1h, tls: {enabled: true, listen: %q, cert_file: %[2]s/cert.pem, key_file: %[2]s/key.pem}}`, secureAddr, dir))
	plain := func() *line { return dial(t, g.Addr) }
	secure := func() *line {
		c := tls.Client(dial(t, secureAddr).Conn, &tls.Config{ServerName: "shop.test", RootCAs: trusted})
		return &line{c, bufio.NewReader(c), t}
	}
	const post, get = "POST / HTTP/1.1\r\nHost: shop.test\r\nContent-Length: 2\r\n\r\nhi", "GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n"
	for _, open := range []func() *line{plain, secure} {
		for _, sent := range []string{post + "\r\n", post + "\r\n\r\n", post + "\n", get + "\r\n", "\r\n" + get} {
			l := open()
			wantText(t, l.write(sent).reply(), 200, "")
			wantText(t, l.write("\r\n").write(sent).reply(), 200, "")
			testkit.Must(t, l.write("\r\n").Conn.(interface{ CloseWrite() error }).CloseWrite())
			if rest, err := io.ReadAll(l.in); len(rest) > 0 || err != nil {
				t.Errorf("%q drew %q, %v", sent, rest, err)
			}
		}
		for _, sent := range []string{
			"GET / HTTP/1.1\nHost: shop.test\n\n",
			"GET / HTTP/1.1\nHost: shop.test\r\n\r\n",
			"GET / HTTP/1.1\r\nHost: shop.test\r\n\n",
			"GET / HTTP/1.1\r\nHost: shop.test\r\nX-Long: " + strings.Repeat("a", 9000) + "\n\n",
		} {
			l := open()
			wantText(t, l.write(sent).reply(), 400, "bare line feed")
			l.Close()
		}
	}
}
