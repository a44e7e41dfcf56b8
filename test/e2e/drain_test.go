package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

const endingStreamsAtOnce = `server: {listen: "{addr}", drain_timeout: 1h, drain_streams_after: 0}`

// startDrain returns a channel that is closed when the gateway has stopped.
func startDrain(g *gatewaytest.Local) <-chan struct{} {
	stopped := make(chan struct{})
	go func() { g.Node.Close(); close(stopped) }()
	return stopped
}

func TestADrainFinishesRunningRequests(t *testing.T) {
	t.Parallel()
	slow, release := held(t, answer(200, "finished"))
	s := newSite(t, slow)
	g := gatewaytest.StartProcess(t, proxied(s.URL, ""))
	idle, idleConn := g.Connect()
	wantText(t, idle.Get("/health", "Host: node"), 200, "ok")
	running := crowd(1, func(int) gatewaytest.Reply { return g.Get("/") })
	awaitAsked(t, s, "/", 1)
	exit := make(chan int)
	go func() { exit <- g.Stop() }()
	testkit.Eventually(t, "the idle connection to be closed", func() bool { return idleConn.Err() != nil })
	release()
	want(t, running()[0], 200, "bypass bypass", "finished")
	if code := <-exit; code != 0 {
		t.Fatalf("exit code %d", code)
	}
}

func TestADrainEndsStreamsPolitelyAndWaitsForTheRest(t *testing.T) {
	t.Parallel()
	finish, release := held(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "the end\n\n") })
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/page" {
			answer(200, "data: 0\n\n", "Content-Type: text/event-stream")(w, r)
			w.(http.Flusher).Flush()
		}
		for ; r.URL.Path == "/busy" && r.Context().Err() == nil; time.Sleep(5 * time.Millisecond) {
			fmt.Fprint(w, "data: 1\n\ndata: half of ")
			w.(http.Flusher).Flush()
		}
		finish(w, r)
	})
	g := gatewaytest.Start(t, proxied(s.URL, "")+endingStreamsAtOnce)
	open := func(method, path string) (reply func() []gatewaytest.Reply) {
		defer awaitAsked(t, s, path, 1)
		return crowd(1, func(int) gatewaytest.Reply { return g.Do(method, path, "") })
	}
	busy, silent, posted, page := open("GET", "/busy"), open("GET", "/silent"), open("POST", "/posted"), open("GET", "/page")
	stopped := startDrain(g)

	if r := busy()[0]; r.Err != nil || !strings.HasSuffix(r.Body, "\n\n") {
		t.Errorf("the busy stream ended with %q, %v", r.Body[max(len(r.Body)-30, 0):], r.Err)
	}
	want(t, silent()[0], 200, "bypass bypass", "data: 0\n\n")

	release()
	want(t, page()[0], 200, "bypass bypass", "the end\n\n")
	want(t, posted()[0], 200, "bypass bypass", "data: 0\n\nthe end\n\n")
	<-stopped
}

func readFrame(from io.Reader) (f ws.Frame, err error) {
	if f.Header, err = ws.ReadHeader(from); err == nil {
		f.Payload, err = io.ReadAll(io.LimitReader(from, f.Header.Length))
	}
	return f, err
}

func TestADrainClosesAWebSocketBetweenFrames(t *testing.T) {
	t.Parallel()
	halfSent, farewell := make(chan struct{}), make(chan ws.Frame, 1)
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/events" {
			answer(200, "data: 0\n\n", "Content-Type: text/event-stream")(w, r)
			w.(http.Flusher).Flush()
			<-r.Context().Done()
			return
		}
		c, _, _, _ := ws.UpgradeHTTP(r, w)
		defer c.Close()
		frame := ws.MustCompileFrame(ws.NewTextFrame(bytes.Repeat([]byte("a"), 300)))
		_, _ = c.Write(frame[:3]) // the test compares what came
		<-halfSent
		_, _ = c.Write(append(frame[3:], frame...))
		last, _ := readFrame(c)
		farewell <- last
	})
	g := gatewaytest.Start(t, proxied(s.URL, "")+endingStreamsAtOnce)
	events := begin(t, g.Visitor, g.Request("GET", "/events", nil))
	socket := dial(t, g.Addr).write("GET / HTTP/1.1\r\nHost: shop.test\r\n" +
		"Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")
	socket.until("\r\n\r\n")
	_, err := socket.in.Peek(3)
	testkit.Must(t, err)
	stopped := startDrain(g)

	events.rest() // its end shows that the drain is ending streams
	close(halfSent)
	var frame ws.Frame
	for texts := 0; frame.Header.OpCode != ws.OpClose; texts++ {
		if frame, err = readFrame(socket.in); err != nil || texts == 0 && len(frame.Payload) != 300 {
			t.Fatalf("frame %d: %+v, %v", texts, frame.Header, err)
		}
	}
	testkit.Must(t, ws.WriteFrame(socket, ws.MaskFrame(frame)))
	if code, _ := ws.ParseCloseFrameData(ws.UnmaskFrame(<-farewell).Payload); code != ws.StatusGoingAway {
		t.Errorf("the origin was told %d", code)
	}
	<-stopped
}
