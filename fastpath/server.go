// Package fastpath is the public listener: both doors, a request's stages, the
// hit path and the writing of responses. stages.go is the place to start.
//
// fasthttp parses the requests. The loop around its parser is our own, so that
// an idle connection holds no buffer and a response leaves in one system call.
// The package imports fill, policy and store, and is imported by node alone.
package fastpath

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/socket"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

// Options are a Server's parts.
type Options struct {
	Config    func() *config.Config // the one in force
	Store     *store.Store
	Filler    *fill.Filler
	Telemetry *telemetry.Recorder
	// Ready gives the reason if the node should get no traffic.
	Ready func() error
	// BotHit, if set, hears of each snapshot that bothit_recache applies to. url
	// is valid during the call only.
	BotHit func(k page.Key, url []byte, rule *config.Rule)
}

// Server serves the public listeners.
type Server struct {
	o        Options
	settings config.Server // these need a restart
	log      *slog.Logger

	plain, secure []net.Listener
	tls           *tls.Config
	certificate   *certificate

	exchanges sync.Pool
	stripes   atomic.Int64
	draining  atomic.Bool

	mu    sync.Mutex // covers conns; taken when a connection opens or closes, never per request
	conns map[*conn]struct{}

	acceptors, tasks sync.WaitGroup
}

// Listen binds the listeners. Nothing is served until Start.
func Listen(o Options) (*Server, error) {
	s := &Server{o: o, settings: o.Config().Server, log: o.Telemetry.Logger(), conns: map[*conn]struct{}{}}
	s.exchanges.New = func() any { return newExchange(s) }
	if err := s.bind(); err != nil {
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
		c := newConn(s, sock, secure)
		s.mu.Lock()
		s.conns[c] = struct{}{}
		c.surplus = len(s.conns) > s.settings.Concurrency
		s.mu.Unlock()
		s.tasks.Go(c.serve)
	}
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

// idleGrace is how long a drain leaves idle connections open. A client that is
// using one sends its next request within that time, and is told to close,
// which loses nothing; closing under it could.
const idleGrace = 250 * time.Millisecond

// Drain stops accepting, and lets running requests finish until ctx ends. Then
// it cuts the connections that are left. Wait returns when their work has ended.
func (s *Server) Drain(ctx context.Context) {
	s.draining.Store(true)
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
				c.sock.Sever()
			} else if c.idle.Load() && time.Since(start) > idleGrace {
				_ = c.sock.SetReadDeadline(time.Unix(1, 0)) // fails only if it is closing already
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
