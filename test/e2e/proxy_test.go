package e2e

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// mirror answers each request with its head, as it arrived.
func mirror(in *bufio.Reader, c net.Conn) {
	for head := readHead(in); head != ""; head = readHead(in) {
		fmt.Fprintf(c, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(head), head)
	}
}

func TestTheOriginGetsTheRequestAsItWasSent(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(rawSite(t, mirror), "")+"client_ip: {trusted_proxies: [192.0.2.1]}")
	l := dial(t, g.Addr)
	for _, start := range []string{"GET /a//b/../c%2fd%zz?b=%26&a=+&&utm_source=x", "PROPFIND /é?", "OPTIONS *", "DELETE /x;y=1"} {
		r := l.write(start + " HTTP/1.1\r\nhOST: Shop.test:81\r\nx-twice: 1\r\nCookie: a=1\r\nX-Twice: 2\r\nCookie: b=2\r\nX-Empty:\r\n" +
			"Connection: keep-alive, X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\nTE: trailers\r\nProxy-Authorization: x\r\n" +
			"X-Forwarded-For: 10.0.0.1\r\nX_Forwarded_Host: evil\r\nX-Forwarded-Proto: https\r\nForwarded: for=x\r\nX-Real-IP: 10.0.0.1\r\nX_Real_IP: 10.0.0.1\r\n\r\n").reply()
		want(t, r, 200, "bypass bypass", start+" HTTP/1.1\r\nHost: Shop.test:81\r\nx-twice: 1\r\nCookie: a=1\r\nX-Twice: 2\r\nCookie: b=2\r\nX-Empty: \r\n"+
			"Via: 1.1 pagekiln\r\nX-Forwarded-For: 127.0.0.1\r\nX-Forwarded-Proto: http\r\n\r\n")
	}
}

func TestTheOriginGetsABrowsersRequest(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "<p>trailers, u=0, i", fresh))
	g := gatewaytest.Start(t, proxied(s.URL, "mode: ttl")+"client_ip: {trusted_proxies: [192.0.2.1]}")
	const target = "/a%2fb;c?b=%26&a=+"
	r := g.Get(target, atShop, "Priority: u=0, i", "TE: trailers", "X-Twice: 1", "X-Twice: 2", "X-Forwarded-For: 10.0.0.1", overHTTPS, "X-Real-IP: 10.0.0.1")
	want(t, r, 200, "bypass new", "<p>trailers, u=0, i")
	got := s.last("/a/b;c")
	if got.Host+got.RequestURI != "shop.test"+target {
		t.Errorf("the origin was asked for %s%s", got.Host, got.RequestURI)
	}
	for name, value := range map[string]string{
		"Priority": "u=0, i", "TE": "", "X-Twice": "1 | 2", "X-Forwarded-For": "127.0.0.1", "X-Forwarded-Proto": "http", "X-Real-IP": "",
	} {
		wantHeader(t, got.Header, name, value)
	}
	// The page holds the values of Priority and TE, and is not keyed on them.
	want(t, g.Get(target, atShop), 200, "bypass_cache hit", r.Body)
}

func TestATrustedProxyIsBelieved(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "page"))
	gatewaytest.Start(t, proxied(s.URL, "")).Get("/", "X-Forwarded-For: 203.0.113.9", overHTTPS, "X-Forwarded-Host: www.shop.test")
	s.wantAsked(t, "/", 1)
	for name, value := range map[string]string{"X-Forwarded-For": "203.0.113.9, 127.0.0.1", "X-Forwarded-Proto": "https", "X-Forwarded-Host": "www.shop.test"} {
		wantHeader(t, s.last("/").Header, name, value)
	}
}

// withEveryPart answers with hints, fields for this hop alone, chunks and a trailer.
func withEveryPart(in *bufio.Reader, c net.Conn) {
	readHead(in)
	fmt.Fprint(c, "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n",
		"HTTP/1.1 299 Quite Fine\r\nSet-Cookie: a=1\r\nset-cookie: b=2\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nConnection: X-Hop\r\nX-Hop: 1\r\n",
		"Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n")
}

func TestTheVisitorGetsHintsFieldsAndTrailers(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(rawSite(t, withEveryPart), ""))
	var hints string
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		hints += fmt.Sprint(status, h)
		return nil
	}})
	r := g.Send(g.Request("GET", "/", nil).WithContext(ctx))
	if want(t, r, 299, "bypass bypass", "hi"); hints != "103 map[Link:[</a.css>]]" {
		t.Errorf("the hints are %q", hints)
	}
	for name, value := range map[string]string{"Set-Cookie": "a=1 | b=2", "Date": "Sun, 06 Nov 1994 08:49:37 GMT", "Link": "", "Connection": "", "X-Hop": ""} {
		wantHeader(t, r.Header, name, value)
	}
	wantHeader(t, r.Trailer, "X-Sum", "7")
}

func TestTheVisitorGetsTheAnswerAsItWasSent(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(rawSite(t, withEveryPart), ""))
	got := dial(t, g.Addr).write("GET / HTTP/1.1\r\nHost: shop.test\r\nX-Request-ID: a<b> 1\r\n\r\n").until("X-Sum: 7\r\n\r\n")
	wanted := "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n" +
		"HTTP/1.1 299 Quite Fine\r\nSet-Cookie: a=1\r\nset-cookie: b=2\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\n" +
		"X-Render-Source: bypass\r\nX-Render-Cache: bypass\r\nCache-Status: pagekiln; fwd=bypass; detail=disabled\r\n" +
		"Server: pagekiln\r\nX-Request-ID: ab1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n"
	if got != wanted {
		t.Fatalf("got\n%q, want\n%q", got, wanted)
	}
}

// sumsUp answers with what it has read of a request's body.
func sumsUp(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	fmt.Fprintf(w, "%x %d %s %v", sha256.Sum256(body), r.ContentLength, r.Trailer.Get("X-Sum"), err)
}

func wantSum(t *testing.T, r gatewaytest.Reply, body string, statedLength int, trailer string) {
	t.Helper()
	want(t, r, 200, "bypass bypass", fmt.Sprintf("%x %d %s <nil>", sha256.Sum256([]byte(body)), statedLength, trailer))
}

func TestBodiesPassInEveryFraming(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(newSite(t, sumsUp).URL, "mode: http"))
	v, _ := g.Connect()
	big := strings.Repeat("0123456789", 300_000)
	wantSum(t, v.Do("POST", "/", big), big, len(big), "")
	wantSum(t, v.Do("POST", "/", ""), "", 0, "")
	wantSum(t, v.Do("POST", "/", "hi", "Expect: 100-continue"), "hi", 2, "")
	req := v.Request("POST", "/", ofUnknownLength(big[:100_000]))
	req.Trailer = http.Header{"X-Sum": {"7"}}
	wantSum(t, v.Send(req), big[:100_000], -1, "7")
}

func TestABodyEndsWhereItsFramingSays(t *testing.T) {
	t.Parallel()
	s := newSite(t, sumsUp)
	l := dial(t, gatewaytest.Start(t, proxied(s.URL, "mode: http")).Addr)
	const start = "POST / HTTP/1.1\r\nHost: shop.test\r\n"
	wantSum(t, l.write(start+"Transfer-Encoding: chunked\r\nTrailer: X-Sum\r\n\r\n1\r\na\r\n2;x=y\r\nbc\r\n0\r\nX-Sum: 7\r\n\r\n").reply(), "abc", -1, "7")

	// Pipelined, with a body that looks like a request.
	inner := "GET /smuggled HTTP/1.1\r\nHost: shop.test\r\n\r\n"
	l.write(fmt.Sprintf("%sContent-Length: %d\r\n\r\n%sGET / HTTP/1.1\r\nHost: shop.test\r\n\r\n", start, len(inner), inner))
	wantSum(t, l.reply(), inner, len(inner), "")
	wantSum(t, l.reply(), "", 0, "")
	s.wantAsked(t, "/smuggled", 0)
}

func TestAnEarlyAnswerReachesAVisitorWhoIsStillSending(t *testing.T) {
	t.Parallel()
	origin := rawSite(t, func(in *bufio.Reader, c net.Conn) {
		readHead(in)
		fmt.Fprint(c, "HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno")
		readHead(in)
	})
	g := gatewaytest.Start(t, proxied(origin, ""))
	body, sender := io.Pipe()
	defer sender.Close()
	go fmt.Fprint(sender, "the start")
	req := g.Request("PUT", "/", body)
	req.ContentLength = 1_000_000
	want(t, g.Send(req), 413, "bypass bypass", "no")
}

func TestOnlyARequestWithoutEffectIsSentAgain(t *testing.T) {
	t.Parallel()
	var arrived atomic.Int32
	origin := rawSite(t, func(in *bufio.Reader, c net.Conn) { // answers once, then hangs up on a request
		readHead(in)
		fmt.Fprint(c, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")
		if strings.HasPrefix(readHead(in), "POST") {
			arrived.Add(1)
		}
	})
	v, _ := gatewaytest.Start(t, proxied(origin, "")).Connect()
	for range 2 {
		want(t, v.Get("/"), 200, "bypass bypass", "ok")
	}
	wantText(t, v.Do("POST", "/", ""), 502, "origin")
	if arrived.Load() != 1 {
		t.Fatalf("the POST arrived %d times", arrived.Load())
	}
}

func TestAnOriginsStrayBytesReachNoOtherVisitor(t *testing.T) {
	t.Parallel()
	origin := rawSite(t, func(in *bufio.Reader, c net.Conn) {
		for readHead(in) != "" {
			fmt.Fprint(c, "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nmine"+"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray")
		}
	})
	v, _ := gatewaytest.Start(t, proxied(origin, "")).Connect()
	for range 3 {
		want(t, v.Get("/"), 200, "bypass bypass", "mine")
	}
}

func TestAConnectionThatWasSignedInServesNoOtherVisitor(t *testing.T) {
	t.Parallel()
	origin := rawSite(t, func(in *bufio.Reader, c net.Conn) {
		who := "all"
		for head := readHead(in); head != ""; head = readHead(in) {
			if strings.Contains(head, "NTLM") {
				who = "ann"
			}
			fmt.Fprint(c, "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n", who)
		}
	})
	v, _ := gatewaytest.Start(t, proxied(origin, "")).Connect()
	want(t, v.Get("/", "Authorization: NTLM abc"), 200, "bypass bypass", "ann")
	want(t, v.Get("/"), 200, "bypass bypass", "all")
}

func TestEachEventPassesAtOnceInEveryMode(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"ttl", "http", "opt_in"} {
		next := make(chan string)
		s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
			answer(200, "", "Content-Type: text/event-stream", "Cache-Control: max-age=60", "X-Odac-Cache: 60")(w, r)
			for w.(http.Flusher).Flush(); ; w.(http.Flusher).Flush() {
				select {
				case event := <-next:
					fmt.Fprint(w, event)
				case <-r.Context().Done():
					close(next)
					return
				}
			}
		})
		g := gatewaytest.Start(t, proxied(s.URL, "mode: "+mode))
		events := begin(t, g.Visitor, g.Request("GET", "/", nil))
		for _, event := range []string{"data: 1\n\n", "data: 2\n\n"} {
			next <- event
			events.wantNext(event)
		}
		events.Body.Close()
		defer func() { <-next }() // the origin hears that the visitor has gone, which takes a second
	}
}

func TestAWebSocketIsTunnelled(t *testing.T) {
	t.Parallel()
	origin := rawSite(t, func(in *bufio.Reader, c net.Conn) {
		if head := readHead(in); strings.Contains(head, "Connection: Upgrade\r\nUpgrade: websocket\r\n") && strings.Contains(head, "Sec-WebSocket-Key: k") {
			fmt.Fprint(c, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: a\r\n\r\nhello")
			_, _ = io.CopyN(c, in, 8) // the test sees any failure
		}
	})
	l := dial(t, gatewaytest.Start(t, proxied(origin, "mode: ttl")).Addr)
	head := l.write("GET / HTTP/1.1\r\nHost: shop.test\r\n" + asBot + "\r\nConnection: keep-alive, Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: k\r\n\r\n").until("\r\n\r\nhello")
	if !strings.HasPrefix(head, "HTTP/1.1 101") || !strings.Contains(head, "Sec-WebSocket-Accept: a\r\n") || !strings.Contains(head, "Upgrade: websocket\r\n") {
		t.Fatalf("the head is %q", head)
	}
	l.write("ping").until("ping")
	l.write("pong").until("pong")
	if _, err := l.in.ReadByte(); err != io.EOF {
		t.Fatalf("after the origin's end: %v", err)
	}
}

func breaksOff(in *bufio.Reader, c net.Conn) {
	readHead(in)
	fmt.Fprint(c, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n")
}

func TestABodyThatBreaksOffDoesNotLookWhole(t *testing.T) {
	t.Parallel()
	if r := gatewaytest.Start(t, proxied(rawSite(t, breaksOff), "")).Get("/"); r.Err == nil {
		t.Errorf("%q was taken for a whole body", r.Body)
	}
}

func TestABodyThatBreaksOffDoesNotLookWholeInHTTP10(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, proxied(rawSite(t, breaksOff), ""))
	if r := dial(t, g.Addr).write("GET / HTTP/1.0\r\nHost: shop.test\r\n\r\n").reply(); r.Err == nil {
		t.Errorf("%q was taken for a whole body", r.Body)
	}
}

func TestAnOriginOnIPv6(t *testing.T) {
	t.Parallel()
	l, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &httptest.Server{Listener: l, Config: &http.Server{Handler: answer(200, "six")}}
	s.Start()
	defer s.Close()
	want(t, gatewaytest.Start(t, proxied(fmt.Sprintf("%q", s.URL), "")).Get("/"), 200, "bypass bypass", "six")
}

func TestASilentOriginGives504AndAMissingOne502(t *testing.T) {
	t.Parallel()
	silent := rawSite(t, func(in *bufio.Reader, _ net.Conn) { readHead(in); readHead(in) })
	g := gatewaytest.Start(t, proxied(silent, "")+"    bypass: {timeout: 50ms}")
	wantText(t, g.Get("/"), 504, "bypass.timeout (50ms)")
	wantText(t, gatewaytest.Start(t, proxied("http://"+gatewaytest.FreeAddr(t), "")).Get("/"), 502, "could not be reached")
}

func TestAGatewayThatIsItsOwnOriginSaysSo(t *testing.T) {
	t.Parallel()
	wantText(t, gatewaytest.Start(t, proxied("http://{addr}", "mode: ttl")).Get("/"), 508, "its own origin")
}

func TestTheGatewayNamesItselfAndCountsAsAHop(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, "the origin's"))
	g := gatewaytest.Start(t, proxied(s.URL, "")+`    url_rules:
      - {match: /always, action: bypass, bypass: {via: always}}
      - {match: /never, action: bypass, bypass: {via: never}}
`)
	const gzip = "Accept-Encoding: gzip"
	ours := strings.TrimPrefix(string(gatewaytest.ProtocolOf(t)), "HTTP/") + " pagekiln"
	for _, c := range []struct {
		path   string
		fields []string
		via    string
	}{
		{"/", nil, ours},
		{"/", []string{gzip}, ""},
		{"/", []string{gzip, "Via: 2 cdn"}, "2 cdn | " + ours},
		{"/always", []string{gzip}, ours},
		{"/never", nil, ""},
	} {
		g.Get(c.path, c.fields...)
		wantHeader(t, s.last(c.path).Header, "Via", c.via)
	}
	wantText(t, g.Do("OPTIONS", "/", "", "Max-Forwards: 0"), 200, "the gateway has answered")
	wantText(t, g.Do("TRACE", "/", "", "Max-Forwards: 0"), 501, "Max-Forwards is 0")
	for method, left := range map[string]string{"OPTIONS": "2", "GET": "3"} {
		wantText(t, g.Do(method, "/", "", "Max-Forwards: 3"), 200, "the origin's")
		wantHeader(t, s.last("/").Header, "Max-Forwards", left)
	}
}
