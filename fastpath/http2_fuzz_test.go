package fastpath_test

import (
	"strings"
	"testing"

	h2 "golang.org/x/net/http2"
)

// Whatever follows the greeting, the loop answers in well-formed frames, ends the
// connection when the visitor does, and does not panic.
func FuzzHTTP2Frames(f *testing.F) {
	e := startEdge(f, "timeout: 8ms", "") // so that the loop's checks come often
	e.release()
	hit, large := e.warm(f, 100), e.warm(f, 70_000)
	for _, seed := range []func(p *peer){
		func(p *peer) {
			p.get(hit, "range: bytes=1-")
			p.get(large, "accept-encoding: br", "cookie: a", "cookie: b")
		},
		func(p *peer) {
			id := p.post("/echo", "expect: 100-continue")
			p.must(p.WriteDataPadded(id, false, []byte("body"), make([]byte, 3)))
			p.writeBlock(id, true, block("x-sum: 1"))
		},
		func(p *peer) {
			p.must(p.WriteSettings(h2.Setting{ID: h2.SettingInitialWindowSize, Val: 5}, h2.Setting{ID: h2.SettingHeaderTableSize}))
			p.must(p.WriteWindowUpdate(p.get(large), 100))
			p.must(p.WriteRSTStream(1, h2.ErrCodeCancel))
			p.must(p.WritePing(false, [8]byte{}))
			p.must(p.WriteGoAway(0, h2.ErrCodeNo, nil))
		},
		func(p *peer) {
			b := block(head("POST", "/echo", "content-length: 1")...)
			p.must(p.WriteHeaders(h2.HeadersFrameParam{StreamID: 1, BlockFragment: b[:5], PadLength: 2, Priority: h2.PriorityParam{Weight: 1}}))
			p.must(p.WriteContinuation(1, true, b[5:]))
			p.must(p.WriteData(1, true, []byte("1")))
		},
	} {
		p := newPeer(f, nil)
		seed(p)
		f.Add(p.unsent.Bytes(), uint8(30))
	}
	f.Fuzz(func(t *testing.T, frames []byte, cut uint8) {
		conn := dial(t, e.Addr)
		_ = conn.SetLinger(0) // or a long run uses up the ports
		p := newPeer(t, conn).greet(firstWindow)
		at := min(int(cut), len(frames))
		p.unsent.Write(frames[:at])
		p.until(func() bool { return p.on(0).granted > 0 }) // so that the rest comes in another read
		_, _ = conn.Write(frames[at:])                      // a refusal may come before the end
		_ = conn.CloseWrite()
		if p.until(func() bool { return p.closed }); strings.Contains(e.Log(), "panicked") {
			t.Fatal(e.Log())
		}
	})
}
