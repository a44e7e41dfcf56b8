package http2

import (
	"slices"
	"time"

	h2 "golang.org/x/net/http2"
)

// closedStreams is the part of a Conn that remembers streams which are closed for
// us, and not yet for the visitor. The methods in this file run under Conn.mu.
type closedStreams struct {
	// dropped are the latest. Their frames may still come, and are passed over (RFC 9113, section 5.1).
	dropped []uint32
	// uploading have had their whole answer, and are about to be reset.
	uploading []uint32
}

func (c *Conn) drop(id uint32) {
	if len(c.dropped) >= max(2*c.server.Settings.HTTP2.MaxStreams, 256) {
		c.dropped = slices.Delete(c.dropped, 0, 1)
	}
	c.dropped = append(c.dropped, id)
}

func (c *Conn) sendReset(id uint32, code h2.ErrCode) {
	c.sendNumber(h2.FrameRSTStream, id, uint32(code))
	c.drop(id)
}

// refuse resets a stream for what the visitor has done.
func (c *Conn) refuse(id uint32, code h2.ErrCode) *fault {
	if c.isUnopened(id) { // RST_STREAM must not name such a stream
		return &fault{code, errUnopened.why}
	}
	if s := c.streams[id]; s != nil {
		s.close()
	}
	c.sendReset(id, code)
	return c.allowance.spend(c.now)
}

// resetDelay keeps a reset apart from the answer before it. Browsers show an early
// answer only after the reset, and curl 7 drops one that arrives together with it.
const resetDelay = 200 * time.Millisecond

// stopUpload tells the visitor that the rest of a request is not needed (RFC 9113, section 8.1).
func (c *Conn) stopUpload(id uint32) {
	if len(c.uploading) >= c.server.Settings.HTTP2.MaxStreams {
		c.sendReset(id, h2.ErrCodeNo)
		return
	}
	c.drop(id)
	c.uploading = append(c.uploading, id)
	time.AfterFunc(resetDelay, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.forgetUpload(id) && !c.ended {
			c.sendNumber(h2.FrameRSTStream, id, uint32(h2.ErrCodeNo))
			c.flush()
			c.wakeIfOver()
		}
	})
}

// forgetUpload spares a stream its reset, and reports whether one was due.
func (c *Conn) forgetUpload(id uint32) bool {
	at := slices.Index(c.uploading, id)
	if at >= 0 {
		c.uploading = slices.Delete(c.uploading, at, at+1)
	}
	return at >= 0
}
