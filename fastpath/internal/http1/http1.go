// Package http1 speaks HTTP/1.0 and HTTP/1.1 to visitors, and hands their
// requests to package gateway. conn.go has a connection's loop, parse.go reads
// requests, and respond.go writes answers.
//
// fasthttp parses the heads. The loop around its parser is our own, so that an
// idle connection holds no buffer and an answer leaves in one system call.
package http1

import (
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// Options are a Server's parts.
type Options struct {
	Gateway  *gateway.Gateway
	Settings config.Server
	Panics   telemetry.Panics
}

// Server is what the connections share.
type Server struct {
	Options
	// The pool keeps a workspace for each processor, so a hit works in memory
	// that is in that processor's cache.
	workspaces sync.Pool
	draining   atomic.Bool
}

// New returns a server without connections.
func New(o Options) *Server {
	s := &Server{Options: o}
	s.workspaces.New = func() any { return newWorkspace(s) }
	return s
}

// Drain makes each connection's next answer its last.
func (s *Server) Drain() { s.draining.Store(true) }

// workspace is every buffer that a request needs. A connection borrows one from
// a request's first byte to the end of its answer.
type workspace struct {
	reader    reader
	responder responder
	exchange  *gateway.Exchange
}

func newWorkspace(s *Server) *workspace {
	w := new(workspace)
	w.reader.init(&s.Settings)
	w.responder = responder{server: s, request: &w.reader}
	w.exchange = s.Gateway.NewExchange(&w.responder)
	return w
}

// lend hands the workspace to a connection, or with nil takes it back.
func (w *workspace) lend(c *Conn) {
	w.reader.attach(c)
	w.responder.conn = c
}
