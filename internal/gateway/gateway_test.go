package gateway

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
	"github.com/pagekiln/pagekiln/internal/wire"
	"github.com/pagekiln/pagekiln/store"
)

// answer is what a protocol is handed.
type answer struct {
	how    string // the Responder's method
	status int
	head   string // as HTTP/1.1 lines, without Head.Added
	added  page.Header
	body   string
}

// recorder is a protocol that only takes notes.
type recorder struct {
	answers  []answer
	interims []int
	aborted  bool
	upload   string
	onSend   func()
}

func (r *recorder) note(how string, h *Head, body string) {
	head := h.Prepared
	if head == nil {
		head = h.Fields.Append(page.AppendStatusLine(nil, h.Status))
		if h.Length != UnknownLength {
			head = page.AppendNumber(head, "Content-Length", h.Length)
		}
	} else {
		how += ", prepared"
	}
	a := answer{how: how, status: h.Status, head: string(head), body: body}
	for _, f := range h.Added {
		a.added = append(a.added, page.Field{Name: f.Name, Value: strings.Clone(f.Value)})
	}
	r.answers = append(r.answers, a)
}

func (r *recorder) Send(h *Head, body Content) {
	r.note("Send", h, string(body.Bytes))
	if r.onSend != nil {
		r.onSend()
	}
}

func (r *recorder) Stream(h *Head, res Arriving) int64 {
	body, _ := io.ReadAll(res) // the test compares what came
	r.note("Stream", h, string(body))
	return int64(len(body))
}

func (r *recorder) Tunnel(h *Head, _ *origin.Response) int64 {
	r.note("Tunnel", h, "")
	return 0
}

func (r *recorder) OpenBody() origin.Body {
	body := new(wire.Body)
	body.Reset(bufio.NewReader(strings.NewReader(r.upload)), int64(len(r.upload)))
	return body
}

func (r *recorder) Interim(status int, _ page.Header) { r.interims = append(r.interims, status) }
func (r *recorder) Abort()                            { r.aborted = true }
func (r *recorder) Gone() bool                        { return false }
func (r *recorder) Interrupt()                        {}

var pageBody = pagetest.Prose(1, 2000)

func site(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/echo":
		body, _ := io.ReadAll(r.Body) // the test compares what came
		fmt.Fprintf(w, "%s from %s over %s", body, r.Header.Get("X-Forwarded-For"), r.Header.Get("X-Forwarded-Proto"))
	case "/hints":
		w.WriteHeader(http.StatusEarlyHints)
	case "/socket":
		w.Header().Set("Upgrade", "websocket")
		w.WriteHeader(http.StatusSwitchingProtocols)
	default:
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, pageBody)
	}
}

// rig is an exchange before a real store and origin, and no socket.
type rig struct {
	recorder
	*Exchange
	conn Connection
}

func newRig(t *testing.T) *rig {
	server := httptest.NewServer(http.HandlerFunc(site))
	t.Cleanup(server.Close)
	cfg, err := config.Parse("test.yaml", fmt.Appendf(nil, `
roles: [gateway]
storage: {base_path: %q, state_path: %q}
bypass: {cache: {enabled: true, mode: ttl, stream_after: 1m}}
hosts: [{id: 1, domain: shop.test, render_key: secret, origin: %q}]`, t.TempDir(), t.TempDir(), server.URL))
	testkit.Must(t, err)
	inForce := func() *config.Config { return cfg }
	events, err := telemetry.New(telemetry.Options{Config: cfg, Console: io.Discard})
	testkit.Must(t, err)
	pages, err := store.Open(store.Options{Config: cfg})
	testkit.Must(t, err)
	filler := fill.New(fill.Options{Config: inForce, Store: pages, Origins: origin.New(1), Telemetry: events})
	t.Cleanup(func() {
		filler.Stop()
		filler.Wait()
		testkit.Must(t, errors.Join(pages.Close(), events.Close()))
	})
	r := &rig{conn: Connection{Remote: netip.MustParseAddrPort("192.0.2.7:4000"), TLS: true}}
	r.Exchange = New(Options{Config: inForce, Store: pages, Filler: filler, Telemetry: events}).NewExchange(&r.recorder)
	return r
}

// begin takes a line such as "GET /", and fields such as "Range: bytes=1-".
func (r *rig) begin(line string, fields ...string) *Request {
	r.answers, r.interims = nil, nil
	req := r.Begin(&r.conn)
	req.Method, req.Target, _ = strings.Cut(line, " ")
	req.Host, req.Arrived = "shop.test", time.Now()
	for _, f := range fields {
		name, value, _ := strings.Cut(f, ": ")
		req.AddField(page.Field{Name: name, Value: value})
	}
	return req
}

func (r *rig) serve(t *testing.T) answer {
	t.Helper()
	r.Serve()
	if len(r.answers) != 1 {
		t.Fatalf("the request got %d answers: %+v", len(r.answers), r.answers)
	}
	return r.answers[0]
}

func TestAProtocolWithoutPreparedHeadsGetsTheSameAnswer(t *testing.T) {
	r := newRig(t)
	for _, coding := range []string{"identity", "gzip"} {
		ask := func(takesPrepared bool) answer {
			r.begin("GET /page", "Accept-Encoding: "+coding).TakesPrepared = takesPrepared
			return r.serve(t)
		}
		ask(false)
		prepared, built := ask(true), ask(false)
		if prepared.how != "Send, prepared" || built.how != "Send" || built.added.Get("X-Render-Cache") != "hit" {
			t.Fatalf("%s: got %q and %q, with %v", coding, prepared.how, built.how, built.added)
		}
		if prepared.head != built.head || prepared.body != built.body || (built.body == pageBody) != (coding == "identity") {
			t.Errorf("%s: prepared is\n%sand built is\n%s", coding, prepared.head, built.head)
		}
	}
}

func TestWhatAProtocolIsHanded(t *testing.T) {
	r := newRig(t)
	r.begin("GET /page")
	_, rest, _ := strings.Cut(r.serve(t).head, "ETag: ")
	etag, _, _ := strings.Cut(rest, "\r\n")
	for _, c := range []struct {
		line, field, upload, upgrade string
		how                          string
		status                       int
		inHead, body                 string
	}{
		{line: "HEAD /page", how: "Send", status: 200, inHead: "Content-Length: 2000"},
		{line: "GET /page", field: "Range: bytes=5-9", how: "Send", status: 206, inHead: "Content-Range: bytes 5-9/2000", body: pageBody[5:10]},
		{line: "GET /page", field: "Range: bytes=5000-", how: "Send", status: 416, inHead: "Content-Range: bytes */2000"},
		{line: "GET /page", field: "If-None-Match: " + etag, how: "Send", status: 304, inHead: etag},
		{line: "POST /echo", upload: "a form", how: "Stream", status: 200, body: "a form from 192.0.2.7 over https"},
		{line: "GET /socket", upgrade: "websocket", how: "Tunnel", status: 101},
		{line: "CONNECT shop.test:443", how: "Send", status: 501, inHead: "no-store", body: "this is not a forward proxy\n"},
	} {
		req := r.begin(c.line, cmp.Or(c.field, "Accept: */*"))
		r.upload, req.Length, req.Upgrade = c.upload, int64(len(c.upload)), c.upgrade
		if a := r.serve(t); a.how != c.how || a.status != c.status || !strings.Contains(a.head, c.inHead) || a.body != c.body {
			t.Errorf("%s %s: got %+v", c.line, c.field, a)
		}
	}
}

func TestInterimAnswersPassTheProxyDoorOnly(t *testing.T) {
	r := newRig(t)
	r.begin("GET /hints")
	if r.serve(t); !slices.Equal(r.interims, []int{103}) {
		t.Errorf("the proxy door passed %v", r.interims)
	}
	r.begin("GET /render?url=https://shop.test/hints?other", "X-Render-Key: secret")
	if a := r.serve(t); a.status != 200 || len(r.interims) > 0 {
		t.Errorf("the service door passed %v before %+v", r.interims, a)
	}
}

func TestAPanicInAnAnswerAbortsItAndSendsNoSecond(t *testing.T) {
	r := newRig(t)
	r.onSend = func() { panic("in mid-answer") }
	r.begin("GET /page")
	if a := r.serve(t); a.status != 200 || !r.aborted {
		t.Errorf("got %d; aborted: %v", a.status, r.aborted)
	}
}

func TestNothingOfOneRequestIsLeftForTheNext(t *testing.T) {
	r := newRig(t)
	r.begin("GET /render?url=https://shop.test/page", "X-Render-Key: secret", "X-Request-ID: first\r\n: id", "Range: bytes=0-0")
	if a := r.serve(t); a.status != 206 || a.added.Get("X-Request-ID") != "first:id" {
		t.Fatalf("got %+v", a)
	}
	r.begin("GET /page")
	if a := r.serve(t); a.body != pageBody || strings.Contains(a.added.Get("X-Request-ID"), "first") {
		t.Errorf("got %+v", a)
	}
}

func TestWhatWouldWaitIsLeftForResume(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		name   string
		room   int
		atOnce bool
		cache  string
	}{{"a miss", 2000, false, "new"}, {"a hit", 2000, true, "hit"}, {"a hit without room", 1999, false, "hit"}} {
		r.begin("GET /page")
		atOnce := r.ServeAtOnce(c.room)
		if atOnce != c.atOnce || atOnce != (len(r.answers) == 1) {
			t.Fatalf("%s: at once: %t, with %d answers", c.name, atOnce, len(r.answers))
		}
		if !atOnce {
			r.Resume()
		}
		if len(r.answers) != 1 || r.answers[0].body != pageBody || r.answers[0].added.Get("X-Render-Cache") != c.cache {
			t.Fatalf("%s: got %.300v", c.name, r.answers)
		}
	}
	for line, can := range map[string]bool{"GET /": true, "HEAD /": true, "PURGE /": false, "GET /.well-known/acme-challenge/token": false} {
		if r.begin(line); r.CanHurry() != can {
			t.Errorf("%s can be hurried: %t", line, !can)
		}
	}
}
