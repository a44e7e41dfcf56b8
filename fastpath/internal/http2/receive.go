package http2

import (
	"errors"
	"slices"
	"time"

	h2 "golang.org/x/net/http2"
)

// receive deals with the whole frames in arrived, and keeps the rest for the next read.
func (c *Conn) receive(arrived []byte) *fault {
	w := c.work
	if c.greeting == awaitsPreface {
		n := min(len(arrived), len(Preface))
		if string(arrived[:n]) != Preface[:n] {
			return protocolFault("the connection does not begin with HTTP/2's preface")
		}
		if n == len(Preface) {
			arrived, c.greeting = arrived[n:], awaitsSettings
		}
	}
	for c.greeting != awaitsPreface && len(arrived) >= frameHeaderSize {
		length := int(arrived[0])<<16 | int(arrived[1])<<8 | int(arrived[2])
		if length > frameSize {
			return &fault{h2.ErrCodeFrameSize, "a frame is larger than 16 KiB"}
		}
		size := frameHeaderSize + length
		if len(arrived) < size {
			if h2.FrameType(arrived[3]) == h2.FrameHeaders {
				c.awaitRestOfHeader()
			}
			break
		}
		if failed := c.receiveFrame(arrived[:size]); failed != nil {
			return failed
		}
		arrived = arrived[size:]
	}
	w.arrived = append(w.arrived[:0], arrived...)
	return nil
}

// awaitRestOfHeader starts server.header_timeout.
func (c *Conn) awaitRestOfHeader() {
	if c.owedSince.IsZero() {
		c.owedSince = c.now
	}
}

func (c *Conn) receiveFrame(bytes []byte) *fault {
	w := c.work
	w.frame.Reset(bytes)
	frame, err := w.framer.ReadFrame()
	if err != nil {
		return c.receiveMalformed(h2.FrameType(bytes[3]), err)
	}
	if c.greeting == awaitsSettings {
		if settings, is := frame.(*h2.SettingsFrame); !is || settings.IsAck() {
			return protocolFault("the first frame is not SETTINGS")
		}
		c.greeting, c.owedSince = greeted, time.Time{}
	}
	switch f := frame.(type) {
	case *h2.HeadersFrame:
		w.block = headerBlock{stream: f.StreamID, endsStream: f.StreamEnded(), circular: f.Priority.StreamDep == f.StreamID}
		return c.receiveFields(f.HeaderBlockFragment(), f.HeadersEnded())
	case *h2.ContinuationFrame:
		return c.receiveFields(f.HeaderBlockFragment(), f.HeadersEnded())
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unsent() > maxUnsent {
		return errUnread
	}
	switch f := frame.(type) {
	case *h2.DataFrame:
		return c.receiveData(f)
	case *h2.WindowUpdateFrame:
		return c.receiveWindowUpdate(f)
	}
	if failed := c.receiveControl(frame); failed != nil {
		return failed
	}
	return c.allowance.spend(c.now)
}

// receiveMalformed deals with the Framer's error.
func (c *Conn) receiveMalformed(kind h2.FrameType, err error) *fault {
	var ofStream h2.StreamError
	// Skipping a header block would leave the two ends with different hpack tables.
	if errors.As(err, &ofStream) && kind != h2.FrameHeaders {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.refuse(ofStream.StreamID, ofStream.Code)
	}
	failed := protocolFault("a " + kind.String() + " frame is malformed")
	var ofConnection h2.ConnectionError
	if errors.As(err, &ofConnection) {
		failed.code = h2.ErrCode(ofConnection)
	}
	if detail := c.work.framer.ErrorDetail(); detail != nil {
		failed.why = detail.Error()
	}
	return failed
}

// What follows runs under c.mu.

var errUnopened = protocolFault("a frame names a stream that has not been opened")

func (c *Conn) isUnopened(id uint32) bool { return id > c.lastID || id%2 == 0 }

func (c *Conn) receiveData(f *h2.DataFrame) *fault {
	if c.received += int(f.Length); c.received >= connectionWindow/2 {
		c.sendWindowUpdate(0, c.received)
		c.received = 0
	}
	switch s := c.streams[f.StreamID]; {
	case c.isUnopened(f.StreamID):
		return errUnopened
	case s == nil && slices.Contains(c.dropped, f.StreamID):
		if f.StreamEnded() && c.forgetUpload(f.StreamID) {
			// curl 7 ends such an upload itself, and then waits for any frame before it goes on.
			c.sendFrame(h2.FramePing, 0, 0, make([]byte, 8))
		}
	case s == nil || s.requestEnded:
		return c.refuse(f.StreamID, h2.ErrCodeStreamClosed)
	default:
		if code := s.receiveData(f); code != h2.ErrCodeNo {
			return c.refuse(s.id, code)
		}
	}
	if len(f.Data()) == 0 && !f.StreamEnded() {
		return c.allowance.spend(c.now)
	}
	return nil
}

var errWindowOverflow = &fault{h2.ErrCodeFlowControl, "a window has grown past 2 GiB"}

func (c *Conn) receiveWindowUpdate(f *h2.WindowUpdateFrame) *fault {
	switch s := c.streams[f.StreamID]; {
	case f.StreamID == 0:
		if c.window += int64(f.Increment); c.window > maxWindow {
			return errWindowOverflow
		}
	case c.isUnopened(f.StreamID):
		return errUnopened
	case s != nil:
		if s.windowChange += int64(f.Increment); s.window() > maxWindow {
			return c.refuse(s.id, h2.ErrCodeFlowControl)
		}
	}
	if f.Increment < smallUpdate {
		return c.allowance.spend(c.now)
	}
	return nil
}

// receiveControl passes over priorities, frames of unknown types, and a GOAWAY,
// which only speaks of streams that a server has opened.
func (c *Conn) receiveControl(frame h2.Frame) *fault {
	switch f := frame.(type) {
	case *h2.SettingsFrame:
		return c.receiveSettings(f)
	case *h2.PingFrame:
		if !f.IsAck() {
			c.sendFrame(h2.FramePing, h2.FlagPingAck, 0, f.Data[:])
		} else if f.Data == drainPing && c.warned.Load() {
			c.stopAccepting()
		}
	case *h2.RSTStreamFrame:
		if c.isUnopened(f.StreamID) {
			return errUnopened
		}
		if s := c.streams[f.StreamID]; s != nil {
			s.close()
		}
		c.forgetUpload(f.StreamID)
	case *h2.PriorityFrame:
		if f.StreamDep == f.StreamID {
			return c.refuse(f.StreamID, h2.ErrCodeProtocol)
		}
	case *h2.PushPromiseFrame:
		return protocolFault("a client cannot push")
	}
	return nil
}

func (c *Conn) receiveSettings(f *h2.SettingsFrame) *fault {
	if f.IsAck() {
		return nil
	}
	for i := range f.NumSettings() {
		setting := f.Setting(i)
		var code h2.ConnectionError
		if errors.As(setting.Valid(), &code) {
			return &fault{h2.ErrCode(code), "the value of " + setting.ID.String() + " is out of range"}
		}
		switch setting.ID {
		case h2.SettingInitialWindowSize:
			c.streamWindow = int64(setting.Val)
		case h2.SettingHeaderTableSize:
			c.tableChanged = true
		}
	}
	for _, s := range c.streams {
		if s.window() > maxWindow {
			return errWindowOverflow
		}
	}
	c.sendFrame(h2.FrameSettings, h2.FlagSettingsAck, 0, nil)
	return nil
}
