// Package fastpath is the public listener: its sockets, TLS and the drain. It
// hands each connection to a protocol, in an inner package, which hands each
// request to the stages in internal/gateway. Only node imports it.
package fastpath

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/fastpath/internal/http1"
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

	http1 *http1.Server

	mu    sync.Mutex // covers conns; taken when a connection opens or closes, never per request
	conns map[connection]struct{}

	acceptors, tasks sync.WaitGroup
}

// connection is one visitor's connection, in whatever protocol.
type connection interface {
	// Serve returns when the connection has been closed.
	Serve()
	CloseIfIdle()
	Sever()
}

// Listen binds the listeners. Nothing is served until Start.
func Listen(o Options) (*Server, error) {
	s := &Server{settings: o.Config().Server, log: o.Telemetry.Logger(), conns: map[connection]struct{}{}}
	s.http1 = http1.New(http1.Options{Gateway: gateway.New(o), Settings: s.settings, Panics: o.Telemetry.Panics()})
	if err := s.bind(o); err != nil {
		s.closeListeners()
		return nil, err
	}
	return s, nil
}

// protocols returns the names that the TLS listener offers by ALPN, the best first.
func (s *Server) protocols() []string { return []string{"http/1.1"} }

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
	var encrypted *tls.Conn
	if secure {
		encrypted = tls.Server(sock, s.tls)
	}
	s.mu.Lock()
	c := s.http1.NewConn(sock, encrypted, len(s.conns) >= s.settings.Concurrency)
	s.conns[c] = struct{}{}
	s.mu.Unlock()
	s.tasks.Go(func() {
		c.Serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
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
		for c := range s.conns {
			if late {
				c.Sever()
			} else if time.Since(start) > idleGrace {
				c.CloseIfIdle()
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
