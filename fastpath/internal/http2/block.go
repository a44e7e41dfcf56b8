package http2

import (
	"slices"
	"time"

	h2 "golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// headerBlock is what is known of the header block that is arriving.
type headerBlock struct {
	stream     uint32 // 0 between blocks
	endsStream bool
	circular   bool // its priority depends on itself

	limit            int
	encoded, decoded int // its size so far
	smallFrames      int
}

// receiveFields decodes a frame's part of a header block. The block of a stream
// that is going to be refused is decoded too, since it changes hpack's table.
func (c *Conn) receiveFields(part []byte, last bool) *fault {
	w := c.work
	b := &w.block
	if b.limit == 0 {
		b.limit, w.fields = maxBlock(&c.server.Config().Limits), w.fields[:0]
		c.decoder.SetMaxStringLength(b.limit)
	} else if len(part) < frameSize/2 {
		b.smallFrames++
	}
	if b.encoded += len(part); b.encoded > b.limit || b.smallFrames > maxContinuations {
		return errBlockTooLarge
	}
	_, err := c.decoder.Write(part)
	if err == nil && last {
		err = c.decoder.Close()
	}
	switch {
	case b.decoded > b.limit || err == hpack.ErrStringLength: //nolint:errorlint // hpack does not wrap it
		return errBlockTooLarge
	case err != nil:
		return &fault{h2.ErrCodeCompression, "a header block cannot be decoded"}
	case !last:
		c.awaitRestOfHeader()
		return nil
	}
	whole := *b
	b.stream, c.owedSince = 0, time.Time{}
	if !c.isUnopened(whole.stream) { // only the loop changes lastID
		return c.receiveTrailer(&whole, w.fields)
	}
	return c.receiveRequest(&whole, w.fields)
}

var errBlockTooLarge = &fault{h2.ErrCodeEnhanceYourCalm, "a header block is far past limits.request_headers, or comes in too many frames"}

// addField is called by the decoder. One byte can stand for a large field of
// hpack's table, so the decoded size has its own bound.
func (c *Conn) addField(f hpack.HeaderField) {
	w := c.work
	if w.block.decoded += lineSize(f); w.block.decoded <= w.block.limit {
		w.fields = append(w.fields, f)
	}
}

// lineSize is the size that a field has in HTTP/1.1.
func lineSize(f hpack.HeaderField) int { return len(f.Name) + len(": ") + len(f.Value) + len("\r\n") }

// receiveTrailer deals with a second header block on a stream.
func (c *Conn) receiveTrailer(b *headerBlock, fields []hpack.HeaderField) *fault {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.streams[b.stream]
	switch {
	case s == nil && slices.Contains(c.dropped, b.stream):
		c.forgetUpload(b.stream)
		return c.allowance.spend(c.now)
	case s == nil && b.stream == c.lastID:
		return &fault{h2.ErrCodeStreamClosed, "a header block came on a closed stream"}
	case s == nil:
		return protocolFault("a new stream's number is lower than the last")
	case s.requestEnded:
		return c.refuse(s.id, h2.ErrCodeStreamClosed)
	case b.decoded > wire.TrailerLimit:
		return c.refuse(s.id, h2.ErrCodeEnhanceYourCalm)
	}
	var trailer page.Header
	for _, f := range fields {
		if whyMalformed(f) != "" {
			return c.refuse(s.id, h2.ErrCodeProtocol)
		}
		trailer = append(trailer, page.Field{Name: f.Name, Value: f.Value})
	}
	if !b.endsStream || !s.endRequest(wire.AppendEndToEnd(nil, trailer)) {
		return c.refuse(s.id, h2.ErrCodeProtocol)
	}
	return nil
}
