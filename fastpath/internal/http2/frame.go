package http2

import (
	"encoding/binary"

	h2 "golang.org/x/net/http2"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
)

// This file adds frames to Conn.out, under Conn.mu. The Framer would copy each
// one twice, and keep a buffer for every connection.

func (c *Conn) sendFrame(kind h2.FrameType, flags h2.Flags, id uint32, payload []byte) {
	if c.out == nil {
		c.out = link.Borrow()
	}
	length := len(payload)
	b := append(c.out.Bytes, byte(length>>16), byte(length>>8), byte(length), byte(kind), byte(flags))
	c.out.Bytes = append(binary.BigEndian.AppendUint32(b, id), payload...)
}

func (c *Conn) sendBlock(id uint32, flags h2.Flags, block []byte) {
	if c.tableChanged {
		const noTable = 0x20 // sets the table's size to 0 (RFC 7541, section 6.3)
		c.tableChanged, block = false, append([]byte{noTable}, block...)
	}
	kind := h2.FrameHeaders
	for ; len(block) > frameSize; block = block[frameSize:] {
		c.sendFrame(kind, flags, id, block[:frameSize])
		kind, flags = h2.FrameContinuation, 0
	}
	c.sendFrame(kind, flags|h2.FlagHeadersEndHeaders, id, block)
}

func (c *Conn) sendNumber(kind h2.FrameType, id, number uint32) {
	c.sendFrame(kind, 0, id, binary.BigEndian.AppendUint32(make([]byte, 0, 4), number))
}

func (c *Conn) sendWindowUpdate(id uint32, n int) { c.sendNumber(h2.FrameWindowUpdate, id, uint32(n)) }

func (c *Conn) sendGoAway(lastID uint32, code h2.ErrCode, why string) {
	b := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, lastID), uint32(code))
	c.sendFrame(h2.FrameGoAway, 0, 0, append(b, why...))
}

// sendSettings runs before the connection has any other goroutine.
func (c *Conn) sendSettings() {
	var b []byte
	for _, s := range []h2.Setting{
		{ID: h2.SettingMaxConcurrentStreams, Val: uint32(c.server.Settings.HTTP2.MaxStreams)},
		{ID: h2.SettingMaxHeaderListSize, Val: uint32(maxBlock(&c.server.Config().Limits))},
	} {
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(b, uint16(s.ID)), s.Val)
	}
	c.sendFrame(h2.FrameSettings, 0, 0, b)
	c.sendWindowUpdate(0, connectionWindow-firstWindow)
}
