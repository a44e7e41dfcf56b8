package fastpath_test

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"

	h2 "golang.org/x/net/http2"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/wire"
)

func TestAnAnswerKeepsToItsWindow(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	for _, path := range []string{e.warm(t, 100_000), "/page/100000?miss"} {
		p := e.connect(t, 0)
		id := p.get(path)
		a := p.on(id)
		wantSoFar := func(n int) {
			t.Helper()
			p.until(func() bool { return a.status != "" && a.body.Len() >= n })
			if p.sync(); a.body.Len() != n {
				t.Fatalf("%s: %d bytes have come, want %d", path, a.body.Len(), n)
			}
		}
		wantSoFar(0)
		p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: 20_000}))
		wantSoFar(20_000)
		p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: 5000})) // which leaves -15,000
		p.must(p.WriteWindowUpdate(id, 15_001))
		wantSoFar(20_001)
		p.must(p.WriteWindowUpdate(id, wideWindow))
		p.wantPage(id, 100_000)
	}
}

func TestStreamsShareTheConnectionsWindowInTurns(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	path := e.warm(t, 1<<20)
	p := newPeer(t, dial(t, e.Addr))
	p.unsent.WriteString(h2.ClientPreface)
	p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: wideWindow}))
	first, second := p.on(p.get(path)), p.on(p.get(path))
	total := func() int { return first.body.Len() + second.body.Len() }
	p.until(func() bool { return first.status != "" && second.status != "" && total() >= firstWindow })
	if p.sync(); total() != firstWindow {
		t.Fatalf("%d bytes came through a window of %d", total(), firstWindow)
	}
	before := first.body.Len()
	p.must(p.WriteWindowUpdate(0, 320<<10))
	if p.until(func() bool { return total() == firstWindow+320<<10 }); first.body.Len()-before != 160<<10 {
		t.Fatalf("one stream of two got %d bytes of 320 KiB", first.body.Len()-before)
	}
}

// The gateway's own answers are made in the loop, whatever their size.
func TestATextWaitsForItsWindowAndKeepsItsBytes(t *testing.T) {
	t.Parallel()
	p := startEdge(t, "", "").connect(t, 3)
	other := []string{":method: GET", ":scheme: http", ":authority: other.test"}
	missing, health := p.writeBlock(p.nextID(), true, block(append(other, ":path: /")...)), p.writeBlock(p.nextID(), true, block(append(other, ":path: /ready")...))
	p.sync()
	p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: wideWindow}))
	wantPart(t, p.wantAnswer(missing, "404"), "no host with an origin is configured")
	wantPart(t, p.wantAnswer(health, "200"), "ready\n")
}

func TestNothingSlowHoldsUpAnotherStream(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	hit, large := e.warm(t, 4000), e.warm(t, 1<<20)
	p := e.connect(t, 10_000)
	miss, unread, silent := p.get("/held"), p.get(large), p.post("/echo")
	var stuck []uint32
	for range 20 { // more than any share of a connection's window that they could be given
		stuck = append(stuck, p.post("/held"))
		p.upload(p.lastID, firstWindow)
	}
	p.wantPage(p.get(hit), 4000)
	p.wantPage(p.get("/page/5000"), 5000)

	const size = 3 << 20
	id := p.post("/echo")
	for sent := 0; sent < size; {
		p.until(func() bool { return firstWindow+p.on(id).granted > sent })
		n := min(firstWindow+p.on(id).granted, size) - sent
		p.upload(id, n)
		sent += n
	}
	p.must(p.WriteData(id, true, nil))
	wantPart(t, p.wantAnswer(id, "200"), "body: 3145728 <nil>")

	e.release()
	p.wantAnswer(miss, "200")
	p.must(p.WriteWindowUpdate(unread, wideWindow))
	p.wantPage(unread, 1<<20)
	for _, id := range append(stuck, silent) {
		p.must(p.WriteData(id, true, nil))
		p.wantAnswer(id, "200")
	}
}

func TestHitsForAVisitorWhoReadsLateArriveWhole(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	sizes := []int{10, 4000, 60_000, 300_000}
	var paths []string
	for _, size := range sizes {
		paths = append(paths, e.warm(t, size))
	}
	p := e.connect(t, wideWindow)
	for i := range 120 { // 11 MB, which no socket holds
		p.get(paths[i%4])
	}
	// This request can arrive only if the loop goes on reading while it cannot write.
	asked := e.asked.Load()
	p.get("/echo")
	p.flush()
	e.awaitAsked(t, asked+1)
	for i := range 120 {
		p.wantPage(uint32(2*i+1), sizes[i%4])
	}
}

func TestAMappedBodyIsReleasedHoweverItsStreamEnds(t *testing.T) {
	t.Parallel()
	const size = 8 << 20 // too large to stay in memory, so it is mapped while it is being sent
	for name, c := range map[string]struct {
		window uint32
		server string
		end    func(p *peer, id uint32)
	}{
		"it is read":             {0, "", func(p *peer, id uint32) { p.must(p.WriteWindowUpdate(id, wideWindow)); p.wantPage(id, size) }},
		"it is cancelled":        {10, "", func(p *peer, id uint32) { p.must(p.WriteRSTStream(id, h2.ErrCodeCancel)); p.sync() }},
		"the visitor hangs up":   {wideWindow, "", func(p *peer, _ uint32) { p.conn.Close() }},
		"the connection fails":   {10, "", func(p *peer, _ uint32) { p.must(p.WriteData(0, false, nil)); p.flush() }},
		"no window comes":        {10, "timeout: 1s", func(p *peer, id uint32) { p.wantReset(id, h2.ErrCodeCancel); p.sync() }},
		"the socket is not read": {wideWindow, "timeout: 1s", func(*peer, uint32) {}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := startEdge(t, c.server, `storage: {base_path: "{cache}", state_path: "{state}", memory_limit: 4MiB}`)
			path := e.warm(t, size)
			isMapped := func() bool { return e.store.Stats().Mappings > 1 } // one holds the small things
			testkit.Eventually(t, "the first readers to let go", func() bool { return !isMapped() })
			p := e.connect(t, c.window)
			id := p.get(path)
			if p.until(func() bool { return p.on(id).status == "200" }); c.server == "" && !isMapped() {
				t.Fatal("the body is not mapped")
			}
			c.end(p, id)
			testkit.Eventually(t, "the body to be released", func() bool { return !isMapped() })
		})
	}
}

func TestARequestsPartsReachTheOrigin(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	p := e.connect(t, wideWindow)
	id := p.post("/echo", "cookie: a=1", "x-one: 1", "cookie: b=2", "te: trailers", "trailer: x-sum")
	p.must(p.WriteDataPadded(id, false, []byte("12345"), make([]byte, 200)))
	p.writeBlock(id, true, block("x-sum: 15"))
	got := p.wantAnswer(id, "200")
	for _, part := range []string{"body: 5 <nil>\n", "Cookie: a=1; b=2\r\n", "X-Sum: 15\r\n", "Via: 2.0 pagekiln\r\n"} {
		wantPart(t, got, part)
	}

	// A GET that ends in an empty DATA frame has no body, and so can hit.
	id = p.writeBlock(p.nextID(), false, block(head("GET", e.warm(t, 100))...))
	p.sync()
	p.must(p.WriteData(id, true, nil))
	p.wantPage(id, 100)
	wantPart(t, p.on(id).header.Get("X-Render-Cache"), "hit")
}

// PHP's getallheaders, for one, gives an application the names as they were spelled.
func TestTheOriginGetsNamesAsHTTP1SpellsThem(t *testing.T) {
	t.Parallel()
	site, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer site.Close()
	p := startEdge(t, "", fmt.Sprintf("  - {id: 2, domain: raw.test, origin: \"http://%s\"}", site.Addr())).connect(t, wideWindow)
	p.writeBlock(1, true, block(":method: GET", ":scheme: http", ":authority: raw.test", ":path: /", "authorization: a", "x-api-key: b", "cookie: c"))
	p.flush()
	c, err := site.Accept()
	testkit.Must(t, err)
	defer c.Close()
	got, err := wire.ReadBlock(bufio.NewReader(c), 1000)
	testkit.Must(t, err)
	wantPart(t, got, "Authorization: a\r\nX-Api-Key: b\r\nCookie: c\r\n")
}

func TestAnEarlyAnswerEndsTheUploadButNotTheConnection(t *testing.T) {
	t.Parallel()
	p := startEdge(t, "", "").connect(t, wideWindow)
	id := p.post("/echo", "x-render-key: wrong")
	p.wantAnswer(id, "405")
	p.wantReset(id, h2.ErrCodeNo)
	p.upload(id, 30_000) // as if these had been on their way
	p.writeBlock(id, true, block("x-sum: 0"))
	if p.wantAnswer(p.get("/echo"), "200"); p.on(id).code != h2.ErrCodeNo {
		t.Fatalf("late frames drew %v", p.on(id).code)
	}

	// A client that ends the upload itself gets a ping, unless the reset was on its way.
	id = p.post("/echo", "x-render-key: wrong")
	p.wantAnswer(id, "405")
	p.must(p.WriteData(id, true, nil))
	p.until(func() bool { return len(p.pings) > 0 || p.on(id).reset })
}

func TestALargeHeadIsSplitAndNeedsNoTable(t *testing.T) {
	t.Parallel()
	p := startEdge(t, "", "").connect(t, wideWindow)
	p.must(p.WriteSettings(h2.Setting{ID: h2.SettingHeaderTableSize, Val: 0}))
	p.ReadMetaHeaders.SetAllowedMaxDynamicTableSize(0)
	id := p.get("/field/40000")
	if p.wantAnswer(id, "200"); p.on(id).header.Get("X-Large") != strings.Repeat("v", 40_000) {
		t.Fatal("the header did not arrive whole")
	}
}

func TestADrainFailsNoRequest(t *testing.T) {
	t.Parallel()
	e := startEdge(t, "", "")
	p, silent := e.connect(t, wideWindow), e.connect(t, wideWindow)
	running := p.get("/held")
	p.sync()
	silent.sync()
	var draining sync.WaitGroup
	draining.Go(e.drain)
	defer draining.Wait()
	defer e.release()

	p.until(func() bool { return len(p.pings) == 1 })
	if first := p.goAways[0]; first.last != 1<<31-1 || first.code != h2.ErrCodeNo {
		t.Fatalf("the first GOAWAY is %+v", first)
	}
	crossing := p.get("/page/10") // as if it had been sent before the GOAWAY came
	p.must(p.WritePing(true, p.pings[0]))
	p.until(func() bool { return len(p.goAways) == 2 })
	// Only a machine so slow that the wait for the ping ran out leaves it to be sent again.
	if last := p.goAways[1].last; last == crossing {
		p.wantPage(crossing, 10)
	} else {
		p.wantReset(crossing, h2.ErrCodeRefusedStream)
	}
	p.wantReset(p.get("/page/10"), h2.ErrCodeRefusedStream)
	e.release()
	p.wantAnswer(running, "200")
	p.wantEnd(h2.ErrCodeNo, "")
	silent.wantEnd(h2.ErrCodeNo, "")
}
