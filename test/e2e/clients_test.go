package e2e

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// arriving is an answer of which the head has come.
type arriving struct {
	*http.Response
	t *testing.T
}

func begin(t *testing.T, v *gatewaytest.Visitor, req *http.Request) arriving {
	t.Helper()
	res, err := v.Begin(req)
	testkit.Must(t, err)
	t.Cleanup(func() { res.Body.Close() })
	return arriving{res, t}
}

// wantNext reads the next part of the body.
func (a arriving) wantNext(text string) {
	a.t.Helper()
	got := make([]byte, len(text))
	if _, err := io.ReadFull(a.Body, got); err != nil || string(got) != text {
		a.t.Fatalf("the body goes on with %q (error %v), want %q", got, err, text)
	}
}

// rest returns the answer with what is left of its body.
func (a arriving) rest() gatewaytest.Reply { return gatewaytest.Read(a.Response, nil) }

// abandon sends a request, and gives it up once the origin has it. That closes an
// HTTP/1.1 connection, and resets an HTTP/2 stream.
func abandon(t *testing.T, g *gatewaytest.Local, s *site, method, path string) {
	t.Helper()
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	req := g.Request(method, path, nil).WithContext(ctx)
	left := crowd(1, func(int) gatewaytest.Reply { return g.Send(req) })
	awaitAsked(t, s, path, 1)
	leave()
	if r := left()[0]; r.Err == nil {
		t.Fatalf("%s was answered with %d before its visitor left", path, r.Status)
	}
}

// ofUnknownLength keeps net/http from stating the length of a request's body.
func ofUnknownLength(body string) io.Reader { return io.MultiReader(strings.NewReader(body)) }

// line is a connection on which a test writes HTTP/1 requests byte for byte.
type line struct {
	net.Conn
	in *bufio.Reader
	t  testing.TB
}

func dial(t testing.TB, addr string) *line {
	t.Helper()
	if gatewaytest.ProtocolOf(t) != gatewaytest.HTTP1 {
		t.Fatal("a scenario that writes HTTP/1 bytes cannot run over HTTP/2")
	}
	c, err := net.Dial("tcp", addr)
	if err == nil {
		err = c.SetDeadline(time.Now().Add(time.Minute))
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return &line{c, bufio.NewReader(c), t}
}

func (l *line) write(text string) *line {
	l.t.Helper()
	if _, err := io.WriteString(l, text); err != nil {
		l.t.Fatal(err)
	}
	return l
}

func (l *line) reply() gatewaytest.Reply {
	return gatewaytest.Read(http.ReadResponse(l.in, nil)) //nolint:bodyclose // Read closes it
}

// until reads up to and including text.
func (l *line) until(text string) string {
	l.t.Helper()
	var got []byte
	for !strings.HasSuffix(string(got), text) {
		c, err := l.in.ReadByte()
		if err != nil {
			l.t.Fatalf("waiting for %q after %q: %v", text, got, err)
		}
		got = append(got, c)
	}
	return string(got)
}
