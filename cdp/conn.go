// Package cdp drives Chrome over the DevTools protocol: a websocket client that
// multiplexes the tabs of a browser over one connection, the browser processes,
// and a pool that lends out warm tabs. It imports nothing else of this module.
package cdp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/chromedp/cdproto"
	"github.com/chromedp/cdproto/cdp/jsonv2"
	"github.com/chromedp/cdproto/target"
	"github.com/gobwas/ws"
)

// ErrGone reports that the browser or the tab died before it answered.
var ErrGone = errors.New("the browser or its tab is gone")

const (
	maxMessage   = 512 << 20
	writeTimeout = 10 * time.Second
)

// lenient accepts the lone surrogates that pages put in their strings.
var lenient = jsonv2.AllowInvalidUTF8(true)

// conn is the one connection to a browser.
type conn struct {
	socket net.Conn
	done   chan struct{} // closed when the read loop has ended

	writing sync.Mutex // keeps frames whole

	mu       sync.Mutex
	lastID   int64
	waiting  map[int64]chan<- *cdproto.Message
	sessions map[target.SessionID]*Session
}

func dial(ctx context.Context, url string) (*conn, error) {
	socket, early, _, err := ws.Dial(ctx, url)
	if err != nil {
		return nil, fmt.Errorf("connecting to the browser at %s: %w", url, err)
	}
	var in io.Reader = socket
	if early != nil {
		in = io.MultiReader(io.LimitReader(early, int64(early.Buffered())), socket)
	}
	c := &conn{
		socket:   socket,
		done:     make(chan struct{}),
		waiting:  map[int64]chan<- *cdproto.Message{},
		sessions: map[target.SessionID]*Session{},
	}
	go c.read(bufio.NewReaderSize(in, 64<<10))
	return c, nil
}

func (c *conn) close() {
	c.socket.Close()
	<-c.done
}

// read delivers replies and events in the order they came, so whoever holds a
// reply has already seen every event that preceded it.
func (c *conn) read(in *bufio.Reader) {
	defer func() {
		c.socket.Close()
		c.mu.Lock()
		// The browser's own session ends first. Otherwise a caller could see its tab
		// end, ask the pool for another, and be given one in this dead browser.
		if root := c.sessions[""]; root != nil {
			root.end()
		}
		for _, s := range c.sessions {
			s.end()
		}
		c.sessions = nil
		c.mu.Unlock()
		close(c.done)
	}()
	for {
		text, err := c.readMessage(in)
		if err != nil {
			return
		}
		m := new(cdproto.Message)
		if err := jsonv2.Unmarshal(text, m, lenient); err != nil {
			return
		}
		c.dispatch(m)
	}
}

func (c *conn) readMessage(in *bufio.Reader) ([]byte, error) {
	var text []byte
	for {
		h, err := ws.ReadHeader(in)
		if err != nil {
			return nil, err
		}
		if h.Length > maxMessage-int64(len(text)) {
			return nil, errors.New("message too large")
		}
		start := len(text)
		text = append(text, make([]byte, h.Length)...)
		if _, err := io.ReadFull(in, text[start:]); err != nil {
			return nil, err
		}
		switch {
		case h.OpCode == ws.OpClose:
			return nil, io.EOF
		case h.OpCode == ws.OpPing:
			if err := c.write(ws.NewPongFrame(text[start:])); err != nil {
				return nil, err
			}
			text = text[:start]
		case h.OpCode == ws.OpPong:
			text = text[:start]
		case h.Fin:
			return text, nil
		}
	}
}

func (c *conn) dispatch(m *cdproto.Message) {
	c.mu.Lock()
	reply, session := c.waiting[m.ID], c.sessions[m.SessionID]
	delete(c.waiting, m.ID)
	c.mu.Unlock()

	switch {
	case reply != nil:
		reply <- m
	case m.ID != 0 || session == nil:
	case m.Method == cdproto.EventInspectorTargetCrashed:
		c.forget(m.SessionID)
	case m.Method == cdproto.EventTargetDetachedFromTarget:
		var detached target.EventDetachedFromTarget
		if jsonv2.Unmarshal(m.Params, &detached) == nil {
			c.forget(detached.SessionID)
		}
	case session.handle != nil:
		session.handle(Event{method: string(m.Method), params: m.Params})
	}
}

func (c *conn) forget(id target.SessionID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.sessions[id]; s != nil {
		delete(c.sessions, id)
		s.end()
	}
}

// send writes a command. Its reply goes to the channel, unless that is nil.
func (c *conn) send(m *cdproto.Message, reply chan<- *cdproto.Message) error {
	c.mu.Lock()
	c.lastID++
	m.ID = c.lastID
	if reply != nil {
		c.waiting[m.ID] = reply
	}
	c.mu.Unlock()

	text, err := jsonv2.Marshal(m, lenient)
	if err != nil {
		return err
	}
	return c.write(ws.NewTextFrame(text))
}

func (c *conn) abandon(id int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.waiting, id)
}

// write sends a frame in one piece: Chrome does not join fragments.
func (c *conn) write(f ws.Frame) error {
	whole, err := ws.CompileFrame(ws.MaskFrameInPlace(f))
	if err != nil {
		return err
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.socket.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := c.socket.Write(whole); err != nil {
		c.socket.Close()
		return fmt.Errorf("%w: %w", ErrGone, err)
	}
	return nil
}
