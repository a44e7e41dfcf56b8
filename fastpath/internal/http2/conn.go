package http2

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	h2 "golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
	"github.com/pagekiln/pagekiln/internal/socket"
)

// Conn is one visitor's connection.
type Conn struct {
	server   *Server
	link     *link.Link
	tasks    sync.WaitGroup // the streams' goroutines
	writer   sync.WaitGroup
	draining atomic.Bool // Drain has been called
	warned   atomic.Bool // and the loop has acted on it

	// Only the loop uses these.
	work       *workspace
	decoder    *hpack.Decoder
	now        time.Time // when the last bytes were read
	greeting   greeting
	owedSince  time.Time // since when the preface or the end of a header block is awaited, or zero
	warnedAt   time.Time
	checksSoon bool // the read deadline is at most checkEvery away
	received   int  // bytes of DATA for which the connection's window has not been renewed

	// mu covers the rest, and the state of every stream. Nobody holds it while waiting.
	mu        sync.Mutex
	streams   map[uint32]*stream // the open ones, but for one that the loop is answering
	running   int                // goroutines of streams, which may outlast them
	lastID    uint32
	lastUsed  time.Time
	allowance allowance
	extraLent int  // of spareWindow
	closing   bool // the last GOAWAY has been sent
	ended     bool // nothing more is read or answered
	closedStreams
	sender
}

// greeting is how much has come of what a client must send first.
type greeting int

const (
	awaitsPreface greeting = iota
	awaitsSettings
	greeted
)

// NewConn takes over a link. A surplus connection gets its first requests refused, and is closed.
func (s *Server) NewConn(l *link.Link) *Conn {
	l.Facts.HTTP2 = true
	now := time.Now()
	c := &Conn{server: s, link: l, owedSince: now, lastUsed: now, sender: sender{window: firstWindow, streamWindow: firstWindow}}
	c.decoder = hpack.NewDecoder(tableSize, c.addField)
	return c
}

// Serve is the loop. It returns when the connection is closed and its requests have ended.
func (c *Conn) Serve() {
	defer c.close()
	// What the kernel holds of a large answer is ahead of every later one.
	c.link.Socket.LimitBacklog(2 * link.BatchSize)
	c.sendSettings()
	readArrived := c.readArrived
	for c.check() {
		if err := c.link.Socket.Serve(readArrived); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
	}
}

// readsPerCheck keeps a visitor who never stops sending from putting off the check.
const readsPerCheck = 64

// readArrived deals with what can be read without waiting, and sends what that
// has led to. It returns false to have the loop check the connection.
func (c *Conn) readArrived() (goOn bool) {
	if c.work == nil {
		c.work = c.server.workspaces.Get().(*workspace)
	}
	w := c.work
	var err error
	var failed *fault
	for reads := 0; reads < readsPerCheck && err == nil && failed == nil; reads++ {
		var n int
		if n, err = c.link.Read(w.arrived[len(w.arrived):cap(w.arrived)]); n > 0 {
			c.now = time.Now()
			failed = c.receive(w.arrived[:len(w.arrived)+n])
		}
	}
	goOn = errors.Is(err, socket.ErrWouldBlock)
	if failed == nil && len(w.arrived) == 0 && w.block.stream == 0 {
		c.work = nil // after a fault the Framer may be in mid-block, and is not used again
		c.server.workspaces.Put(w)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.flush()
	switch {
	case failed != nil:
		c.fail(failed)
	case err != nil && !goOn:
		c.end()
	case !c.checksSoon && !c.now.IsZero():
		// The check also reads once more, which finds an end of the stream that came with these bytes.
		c.checksSoon = true
		c.link.ReadUntil(c.now.Add(c.server.checkEvery))
	}
	return goOn && !c.isOver()
}

func (c *Conn) isOver() bool { return c.ended || c.closing && c.running+len(c.uploading) == 0 }

// wakeIfOver follows the end of some work outside the loop.
func (c *Conn) wakeIfOver() {
	if c.isOver() && !c.ended {
		c.link.Interrupt()
	}
}

// check applies the timeouts and a drain, and sets the time of the next check. It
// reports whether the connection goes on.
func (c *Conn) check() bool {
	now, settings := time.Now(), &c.server.Settings
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.streams {
		s.checkProgress(now, settings.Timeout)
	}
	idleUntil := c.lastUsed.Add(settings.IdleTimeout)
	switch {
	case c.ended:
	case !c.owedSince.IsZero() && now.Sub(c.owedSince) > settings.HeaderTimeout:
		c.fail(&fault{h2.ErrCodeEnhanceYourCalm, "the preface or a header block took longer than server.header_timeout"})
	case c.running == 0 && !now.Before(idleUntil):
		c.stopAccepting()
	case c.draining.Load() && !c.warned.Load():
		c.warn(now)
	case c.warned.Load() && now.Sub(c.warnedAt) >= warningTime:
		c.stopAccepting()
	}
	c.flush()

	c.now, c.checksSoon = time.Time{}, c.running > 0 || c.closing || !c.owedSince.IsZero() || c.warned.Load()
	if c.checksSoon {
		c.link.ReadUntil(now.Add(c.server.checkEvery))
	} else {
		c.link.ReadUntil(idleUntil)
	}
	return !c.isOver()
}

// Drain ends the connection once its requests have their answers. Any goroutine
// may call it, and must do so again, as the loop may miss one interruption.
func (c *Conn) Drain() {
	if c.draining.Store(true); !c.warned.Load() {
		c.link.Interrupt()
	}
}

// warningTime is how long the answer to a drain's ping is awaited.
const warningTime = time.Second

var drainPing = [8]byte{'d', 'r', 'a', 'i', 'n'}

// warn tells the visitor to open no more streams. Requests that are on their way
// arrive before the answer to the ping, and are served (RFC 9113, section 6.8).
func (c *Conn) warn(now time.Time) {
	c.warned.Store(true)
	c.warnedAt = now
	if !c.closing {
		c.sendGoAway(maxStreamID, h2.ErrCodeNo, "")
		c.sendFrame(h2.FramePing, 0, 0, drainPing[:])
	}
}

// stopAccepting names the last stream that will be answered.
func (c *Conn) stopAccepting() {
	if !c.closing {
		c.closing = true
		c.sendGoAway(c.lastAdmitted, h2.ErrCodeNo, "")
	}
}

// fail tells the visitor what has gone wrong, and ends the connection.
func (c *Conn) fail(f *fault) {
	c.sendGoAway(c.lastAdmitted, f.code, f.why)
	c.end()
	c.flush()
}

// end gives up every stream, and wakes the loop.
func (c *Conn) end() {
	c.ended = true
	for _, s := range c.streams {
		s.close()
	}
	c.link.Interrupt()
}

// partingTime is how long a connection that has failed may take to send the reason.
const partingTime = time.Second

// close runs on the loop's goroutine.
func (c *Conn) close() {
	c.reportPanic(recover())
	c.mu.Lock()
	orderly := !c.ended && c.isOver()
	c.end()
	c.mu.Unlock()

	patience := c.server.Settings.Timeout
	if !orderly {
		patience = 0
		defer time.AfterFunc(partingTime, c.link.Socket.Sever).Stop()
	}
	c.writer.Wait()
	c.link.Linger(patience) // a visitor goes on sending window updates while it reads
	c.link.Close()
	c.tasks.Wait()
}

// reportPanic is for a panic outside the stages, which recover their own.
func (c *Conn) reportPanic(cause any) {
	if cause != nil {
		_ = c.server.Panics.Report("an HTTP/2 connection", "", cause)
		c.link.Socket.Sever()
	}
}
