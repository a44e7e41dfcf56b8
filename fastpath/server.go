// Package fastpath is the public listener: its sockets, TLS and the drain. It
// hands each connection to a protocol, in an inner package, which hands each
// request to the stages in internal/gateway. Only node imports it.
package fastpath

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pagekiln/pagekiln/fastpath/internal/http1"
	"github.com/pagekiln/pagekiln/fastpath/internal/http2"
	"github.com/pagekiln/pagekiln/fastpath/internal/link"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/socket"
)

// Options are a Server's parts.
type Options = gateway.Options

// Server serves the public listeners.
type Server struct {
	settings config.Server // these need a restart
	log      *slog.Logger

	listeners

	config func() *config.Config // the one in force
	http1  *http1.Server
	http2  *http2.Server
	// refusals keeps a balancer that is set up wrongly from filling the log.
	refusals rate.Sometimes

	// mu covers conns. It is taken when a connection opens or closes, never per
	// request. A connection is nil until its protocol is known.
	mu    sync.Mutex
	conns map[*link.Link]connection

	acceptors, tasks sync.WaitGroup
}

// connection is one visitor's connection, in whatever protocol.
type connection interface {
	// Serve returns when the connection has been closed.
	Serve()
	// Drain brings it to an end in a way that fails no request. It does not
	// wait, and is called again and again.
	Drain()
}

// Listen binds the listeners. Nothing is served until Start.
func Listen(o Options) (*Server, error) {
	s := &Server{
		settings: o.Config().Server, config: o.Config, log: o.Telemetry.Logger(),
		refusals: rate.Sometimes{Interval: time.Minute}, conns: map[*link.Link]connection{},
	}
	stages, panics := gateway.New(o), o.Telemetry.Panics()
	s.http1 = http1.New(http1.Options{Gateway: stages, Settings: s.settings, Panics: panics})
	s.http2 = http2.New(http2.Options{Gateway: stages, Config: o.Config, Settings: s.settings, Panics: panics})
	if err := s.bind(o); err != nil {
		s.closeListeners()
		return nil, err
	}
	return s, nil
}

// Start begins to accept connections.
func (s *Server) Start() {
	for _, l := range s.plain {
		s.acceptors.Go(func() { s.accept(l, false) })
	}
	for _, l := range s.secure {
		s.acceptors.Go(func() { s.accept(l, true) })
	}
}

// Addr returns the address of the plain listener.
func (s *Server) Addr() string { return s.plain[0].Addr().String() }

func (s *Server) accept(l net.Listener, secure bool) {
	for pause := time.Duration(0); ; {
		nc, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely: they come back
			if pause == 0 {
				s.log.Warn("a connection could not be accepted", "error", err)
			}
			pause = min(2*pause+time.Millisecond, 100*time.Millisecond)
			time.Sleep(pause)
			continue
		}
		pause = 0
		sock, err := socket.New(nc.(*net.TCPConn))
		if err != nil {
			sock.Close()
			continue
		}
		s.serve(sock, secure)
	}
}

// serve starts a connection's goroutine.
func (s *Server) serve(sock *socket.Conn, secure bool) {
	l := link.New(sock, s.settings.Timeout)
	var c connection
	if !secure && !s.settings.ProxyProtocol && !s.settings.HTTP2.ClearText {
		c = s.http1.NewConn(l)
	}
	s.mu.Lock()
	l.Facts.Surplus = len(s.conns) >= s.settings.Concurrency
	s.conns[l] = c
	s.mu.Unlock()
	if c != nil {
		s.run(l, c)
		return
	}
	// A handshake grows its goroutine's stack, which an idle connection would keep.
	// So the protocol runs on a new goroutine.
	s.tasks.Go(func() {
		c := s.open(l, secure)
		if c == nil {
			l.Close()
			s.forget(l)
			return
		}
		s.mu.Lock()
		s.conns[l] = c
		s.mu.Unlock()
		s.run(l, c)
	})
}

func (s *Server) run(l *link.Link, c connection) {
	s.tasks.Go(func() {
		c.Serve()
		s.forget(l)
	})
}

func (s *Server) forget(l *link.Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, l)
}

// idleGrace is how long a drain leaves idle connections open. A client that is
// using one sends its next request within that time, and is told to close,
// which loses nothing; closing under it could.
const idleGrace = 250 * time.Millisecond

// Drain stops accepting, and lets running requests finish until ctx ends. Then
// it cuts the connections that are left. Wait returns when their work has ended.
func (s *Server) Drain(ctx context.Context) {
	s.http1.Drain()
	s.closeListeners()
	s.acceptors.Wait()
	tick := time.NewTicker(10 * time.Millisecond)
	defer tick.Stop()
	for start := time.Now(); ; {
		late := ctx.Err() != nil
		s.mu.Lock()
		left := len(s.conns)
		for l, c := range s.conns {
			switch {
			case late:
				l.Socket.Sever()
			case time.Since(start) <= idleGrace:
			case c == nil:
				l.Interrupt()
			default:
				c.Drain()
			}
		}
		s.mu.Unlock()
		if left == 0 || late {
			return
		}
		<-tick.C
	}
}

// Wait returns once, after Drain, every connection's goroutine has ended.
func (s *Server) Wait() { s.tasks.Wait() }
