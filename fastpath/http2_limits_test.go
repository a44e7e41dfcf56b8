package fastpath_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	h2 "golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

func TestAMalformedRequestIsToldWhyAndReachesNoOrigin(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	p := e.connect(t, wideWindow)
	get := func(fields ...string) []string { return head("GET", "/echo", fields...) }
	for _, c := range []struct {
		why    string
		fields []string
	}{
		{"control character", get("x-a: 1\r\nx-b: 2")},
		{"control character", get("x-a: \x00")},
		{"token in lower case", get("X-Upper: 1")},
		{"token in lower case", get("x-a\r\nx-b: 1")},
		{"token in lower case", get("x-a:b: 1")},
		{"token in lower case", get(": nameless")},
		{"out of place", get("x-a: 1", ":path: /other")},
		{"header transfer-encoding", get("transfer-encoding: chunked")},
		{"header upgrade", get("upgrade: websocket")},
		{"header te", get("te: gzip")},
		{"two different hosts", get("host: other.test")},
		{"has no body", get("content-length: 5")},
		{"Content-Length is repeated", get("content-length: 0", "content-length: 0")},
		{"not a number", get("content-length: -1")},
		{"repeated", get(":path: /other")},
		{"unknown pseudo-header", get(":protocol: websocket")},
		{"holds a space", head("GET", "/echo HTTP/1.1\r\nHost: shop.test\r\n\r\nGET /other")},
		{"holds a space", head("GET /other", "/echo")},
		{":method", head("G:T", "/echo")},
		{"begin with a slash", head("GET", "http://shop.test/echo")},
		{"begin with a slash", head("GET", "*")},
		{":path is missing", get()[:3]},
		{":method is missing", nil},
	} {
		a := p.wantReset(p.writeBlock(p.nextID(), true, block(c.fields...)), h2.ErrCodeProtocol)
		if a.status != "400" || !strings.Contains(a.body.String(), c.why) {
			t.Errorf("%q got %s %q, want 400 with %q", c.fields, a.status, &a.body, c.why)
		}
	}
	if asked := e.asked.Load(); asked != 0 {
		t.Fatalf("the origin was asked %d times", asked)
	}
	p.wantAnswer(p.get("/echo", "host: SHOP.test"), "200")
	wantPart(t, p.wantAnswer(p.writeBlock(p.nextID(), false, block(":method: CONNECT", ":authority: shop.test:443")), "501"), "not a forward proxy")
}

func TestABodyThatBreaksTheRulesEndsOnlyItsStream(t *testing.T) {
	t.Parallel()
	p := startEdge(t, "", "").connect(t, wideWindow)
	long, short, badTrailer := p.post("/echo", "content-length: 3"), p.post("/echo", "content-length: 5"), p.post("/echo")
	p.must(p.WriteData(long, true, []byte("1234")))
	p.must(p.WriteData(short, true, []byte("1234")))
	p.writeBlock(badTrailer, true, block("x-a: 1\r\n\r\nGET /other HTTP/1.1"))
	for _, id := range []uint32{long, short, badTrailer} {
		if a := p.wantReset(id, h2.ErrCodeProtocol); a.status != "" {
			t.Errorf("stream %d was answered with %s", id, a.status)
		}
	}
	// Nothing reads the body of this one, which waits to send its refusal.
	p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: 0}))
	eager := p.post("/echo", "x-render-key: wrong")
	p.upload(eager, firstWindow)
	if p.sync(); p.on(eager).reset {
		t.Fatal("a full window's worth was refused")
	}
	p.upload(eager, 1)
	p.wantReset(eager, h2.ErrCodeFlowControl)
}

func TestAHeadPastTheLimitsEndsOnlyItsStream(t *testing.T) {
	t.Parallel()
	p := startEdge(t, "", "limits: {url: 1KiB, request_headers: 32KiB}").connect(t, wideWindow)
	p.wantAnswer(p.get("/echo?"+strings.Repeat("a", 1024-6), "x-large: "+strings.Repeat("~", 32_000)), "200")
	wantPart(t, p.wantAnswer(p.get("/echo?"+strings.Repeat("a", 1024-5)), "414"), "limits.url")
	wantPart(t, p.wantAnswer(p.get("/echo", "x-large: "+strings.Repeat("~", 33_000)), "431"), "limits.request_headers")
	wantPart(t, p.wantAnswer(p.get("/echo", slices.Repeat([]string{"cookie: " + strings.Repeat("a", 1000)}, 33)...), "431"), "limits.request_headers")
	wantPart(t, p.wantAnswer(p.get("/echo", slices.Repeat([]string{"a: "}, 1001)...), "431"), "more than 1000 headers")
	upload := p.post("/echo", "cookie: "+strings.Repeat("~", 33_000))
	p.must(p.WriteData(upload, true, []byte("a=1")))
	p.wantAnswer(upload, "431")
	p.wantAnswer(p.writeBlock(p.nextID(), true, block(head(strings.Repeat("M", 33_000), "/echo")...)), "431")
	p.wantReset(p.writeBlock(p.post("/echo"), true, block("x-large: "+strings.Repeat("~", 17_000))), h2.ErrCodeEnhanceYourCalm)
	p.wantAnswer(p.get("/echo", slices.Repeat([]string{"cookie: a"}, 2000)...), "200")
}

func TestAbuseEndsTheConnectionWithTheReason(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	// Time earns 100 frames a second back, so these outlast any test.
	flood := func(frame func(p *peer) error) func(*peer) {
		return func(p *peer) {
			for range 10_000 {
				p.must(frame(p))
			}
		}
	}
	onStream := func(frame func(p *peer) error) func(*peer) {
		return func(p *peer) { p.post("/held"); flood(frame)(p) }
	}
	openBlock := func(p *peer) { p.must(p.WriteHeaders(h2.HeadersFrameParam{StreamID: 1})) }
	const calm, flooding, large = h2.ErrCodeEnhanceYourCalm, "too many resets and control frames", "far past limits.request_headers"
	for name, c := range map[string]struct {
		do   func(*peer)
		code h2.ErrCode
		why  string
	}{
		"pings":          {flood(func(p *peer) error { return p.WritePing(false, [8]byte{}) }), calm, flooding},
		"settings":       {flood(func(p *peer) error { return p.WriteSettings() }), calm, flooding},
		"priorities":     {flood(func(p *peer) error { return p.WritePriority(1, h2.PriorityParam{}) }), calm, flooding},
		"unknown frames": {flood(func(p *peer) error { return p.WriteRawFrame(0xee, 0, 0, nil) }), calm, flooding},
		"tiny windows":   {flood(func(p *peer) error { return p.WriteWindowUpdate(0, 1) }), calm, flooding},
		"empty data":     {onStream(func(p *peer) error { return p.WriteData(1, false, nil) }), calm, flooding},
		"resets":         {flood(func(p *peer) error { return p.WriteRSTStream(p.get("/held"), h2.ErrCodeCancel) }), calm, flooding},
		"drawn resets":   {flood(func(p *peer) error { return p.WriteWindowUpdate(p.get("/held"), 0) }), calm, flooding},
		"bad requests":   {flood(func(p *peer) error { p.get("/", "X: 1"); return nil }), calm, flooding},
		"continuations": {func(p *peer) {
			openBlock(p)
			for range 33 {
				p.must(p.WriteContinuation(1, false, nil))
			}
		}, calm, large},
		"an endless block": {func(p *peer) { p.get("/", slices.Repeat([]string{"x: " + strings.Repeat("~", 1000)}, 200)...) }, calm, large},
		"a table bomb": {func(p *peer) {
			var b bytes.Buffer
			for encoder := hpack.NewEncoder(&b); b.Len() < 5000; {
				p.must(encoder.WriteField(hpack.HeaderField{Name: "x", Value: strings.Repeat("~", 3000)}))
			}
			p.writeBlock(1, true, b.Bytes())
		}, calm, large},
		"a bad index":         {func(p *peer) { p.writeBlock(1, true, []byte{0xfe}) }, h2.ErrCodeCompression, "cannot be decoded"},
		"a large frame":       {func(p *peer) { p.must(p.WriteData(1, false, make([]byte, 16<<10+1))) }, h2.ErrCodeFrameSize, "16 KiB"},
		"a frame in a block":  {func(p *peer) { openBlock(p); p.must(p.WritePing(false, [8]byte{})) }, h2.ErrCodeProtocol, "expected CONTINUATION"},
		"an even stream":      {func(p *peer) { p.writeBlock(2, true, block(head("GET", "/")...)) }, h2.ErrCodeProtocol, "odd numbers"},
		"a stream used twice": {func(p *peer) { p.wantAnswer(p.get("/echo"), "200"); p.writeBlock(1, true, nil) }, h2.ErrCodeStreamClosed, "closed"},
		"an unopened stream":  {func(p *peer) { p.upload(7, 1) }, h2.ErrCodeProtocol, "not been opened"},
		"a window too wide":   {func(p *peer) { p.must(p.WriteWindowUpdate(0, wideWindow)) }, h2.ErrCodeFlowControl, "2 GiB"},
	} {
		t.Run(name, func(t *testing.T) {
			p := e.connect(t, wideWindow)
			c.do(p)
			p.wantEnd(c.code, c.why)
		})
	}
	p := e.connect(t, wideWindow)
	p.wantAnswer(p.get("/echo"), "200")
}

func TestAnswersEarnControlFrames(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	path := e.warm(t, 10)
	p := e.connect(t, wideWindow)
	for range 1000 { // 3,000 frames, against an allowance of 1,000
		id := p.get(path)
		p.must(p.WritePriority(id, h2.PriorityParam{}))
		p.must(p.WriteWindowUpdate(0, 10))
		p.must(p.WriteRSTStream(id, h2.ErrCodeCancel))
		p.sync()
	}
}

func TestStreamsPastTheLimitAreRefusedAndResetsStartNoEndlessWork(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "http2: {clear_text: true, max_streams: 4}", "")
	p := e.connect(t, wideWindow)
	open := func(query string) (ids []uint32) {
		for range 4 {
			ids = append(ids, p.get("/held?"+query+strings.Repeat("+", len(ids))))
		}
		return ids
	}
	first := open("first")
	p.wantReset(p.get("/echo"), h2.ErrCodeRefusedStream)
	for _, id := range first {
		p.must(p.WriteRSTStream(id, h2.ErrCodeCancel))
	}
	second := open("second")
	e.release()
	for _, id := range second {
		p.wantAnswer(id, "200")
	}

	// These fetches outlast their visitors, so the count does not depend on the clock.
	e = startEdge(t, "http2: {clear_text: true, max_streams: 4}", "    ignore_client_abort: true")
	p = e.connect(t, wideWindow)
	for i := range 20 {
		p.must(p.WriteRSTStream(p.get("/held?"+strings.Repeat("+", i)), h2.ErrCodeCancel))
	}
	if p.sync(); p.on(15).reset || !p.on(17).reset {
		t.Fatalf("the eighth request was refused: %t; the ninth: %t", p.on(15).reset, p.on(17).reset)
	}
	for range 1500 { // more than the allowance, which these refusals do not cost
		p.get("/echo")
	}
	p.wantReset(p.lastID, h2.ErrCodeRefusedStream)
	p.wantPage(p.get(e.warm(t, 10)), 10)
}

func TestSlowAndSurplusHTTP2ConnectionsAreEnded(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "header_timeout: 1s, timeout: 200ms", "")
	noSettings, halfBlock, halfFrame, silent := newPeer(t, dial(t, e.Addr)), e.connect(t, 0), e.connect(t, 0), e.connect(t, wideWindow)
	noSettings.unsent.WriteString(h2.ClientPreface)
	halfBlock.must(halfBlock.WriteHeaders(h2.HeadersFrameParam{StreamID: 1}))
	halfFrame.get("/echo")
	halfFrame.unsent.Truncate(halfFrame.unsent.Len() - 1)
	upload := silent.post("/echo")
	slow := []*peer{noSettings, halfBlock, halfFrame}
	for _, p := range append(slow, silent) {
		p.flush()
	}
	for _, p := range slow {
		p.wantEnd(h2.ErrCodeEnhanceYourCalm, "server.header_timeout")
	}
	wantPart(t, silent.wantAnswer(upload, "400"), "did not arrive whole")

	// Pings do not keep a connection open.
	idle := startEdge(t, "idle_timeout: 200ms", "").connect(t, wideWindow)
	for pace := time.Tick(20 * time.Millisecond); !idle.closed; <-pace {
		idle.must(idle.WritePing(false, [8]byte{}))
		idle.flush()
		idle.readFrame()
	}
	idle.wantEnd(h2.ErrCodeNo, "")

	e = startEdge(t, "concurrency: 1", "")
	e.connect(t, wideWindow).sync()
	surplus := e.connect(t, wideWindow)
	wantPart(t, surplus.wantAnswer(surplus.post("/echo"), "503"), "server.concurrency")
	surplus.wantReset(1, h2.ErrCodeNo)
	surplus.wantEnd(h2.ErrCodeNo, "")
}
