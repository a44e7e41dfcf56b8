package fastpath

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// relay passes the origin's answer on, each piece as it arrives. withheld says
// that the origin did not see the request's conditions.
func (x *exchange) relay(res *origin.Response, withheld bool) {
	status, phrase := res.Status, res.Phrase
	if withheld && x.conditional && policy.NotModified(x.header, status, res.Header.Get("ETag"), res.Header) {
		status, phrase = http.StatusNotModified, http.StatusText(http.StatusNotModified)
	}
	b, dated := x.relayedHead(res, status, phrase)
	hasBody := x.method != http.MethodHead && page.HasBody(status)
	chunked := false
	switch {
	case res.Length >= 0 && status != http.StatusNoContent:
		b = page.AppendNumber(b, "Content-Length", res.Length)
	case hasBody && x.http11:
		b, chunked = append(b, "Transfer-Encoding: chunked\r\n"...), true
	case hasBody:
		x.last = true // the end of the connection is the end of the body
	}
	b = x.endHead(b, status, dated)
	if !hasBody || !res.Ready() {
		if !x.c.send(b, nil) || !hasBody {
			return
		}
		b = b[:0]
	}
	x.relayBody(res, b, chunked)
}

func (x *exchange) relayedHead(res *origin.Response, status int, phrase string) (b []byte, dated bool) {
	b = strconv.AppendInt(append(x.out[:0], "HTTP/1.1 "...), int64(status), 10)
	b = append(append(append(b, ' '), phrase...), "\r\n"...)
	h := res.Header
	if x.event.Door == page.Service {
		h = fill.ServiceFields(&x.fill.Rule.Settings, res.Status, h)
	}
	optIn := x.fill.Want.Kind == page.KindOptIn && x.skipCache != page.ReasonDisabled
	for _, f := range h {
		if !f.In(policy.OwnFields) && (!optIn || !f.Is(policy.OptInField)) {
			b, dated = page.AppendField(b, f.Name, f.Value), dated || f.Is("Date")
		}
	}
	return x.appendOutcome(b, nil), dated
}

// relayBody sends the body, with pending in front of its first piece.
func (x *exchange) relayBody(res *origin.Response, pending []byte, chunked bool) {
	size := int(x.srv.settings.WriteBufferSize)
	if x.piece == nil {
		x.piece = make([]byte, size+len("\r\n0\r\n\r\n"))
	}
	for ended := false; !ended; pending = pending[:0] {
		n, err := res.Read(x.piece[:size])
		piece := x.piece[:n]
		ended = errors.Is(err, io.EOF)
		if chunked && n > 0 {
			pending, piece = wire.AppendChunkSize(pending, n), append(piece, "\r\n"...)
		}
		if chunked && ended {
			piece = wire.AppendLastChunk(piece, res.Trailer())
		}
		x.event.Bytes += int64(n)
		if len(pending)+len(piece) > 0 && !x.c.send(pending, piece) {
			return
		}
		if err != nil && !ended {
			x.c.abort()
			return
		}
	}
}

// tunnel joins the visitor's connection to the origin's, until either ends.
func (x *exchange) tunnel(res *origin.Response) {
	c := x.c
	far, early := res.Tunnel()
	b, dated := x.relayedHead(res, res.Status, res.Phrase)
	b = page.AppendField(append(b, "Connection: Upgrade\r\n"...), "Upgrade", res.Upgrade)
	if x.last = true; !c.send(x.endHead(b, res.Status, dated), early) {
		return
	}
	_ = c.sock.SetReadDeadline(time.Time{}) // a closed socket fails the read
	var up sync.WaitGroup
	up.Go(func() {
		pump(far, x.in)
		far.Close()
	})
	x.event.Bytes = pump(c.stream, far)
	x.Interrupt()
	far.Close()
	up.Wait()
}

// pump copies until either side fails: in a tunnel, every end is a normal one.
func pump(to io.Writer, from io.Reader) (total int64) {
	buf := make([]byte, 16<<10)
	for {
		n, err := from.Read(buf)
		if n > 0 {
			if _, err := to.Write(buf[:n]); err != nil {
				return total
			}
			total += int64(n)
		}
		if err != nil {
			return total
		}
	}
}
