// Package http2 speaks HTTP/2 (RFC 9113) to visitors, and hands their requests to
// package gateway. x/net's Framer and hpack read what arrives.
//
// Each connection has one goroutine, the loop, which reads frames and never waits
// for anything else. It answers hits itself, and sends those of one read together.
// Any other request gets a goroutine of its own. conn.go has the loop, receive.go
// and request.go what it does with a frame, and send.go how answers share the socket.
package http2

import (
	"bytes"
	"sync"
	"time"

	h2 "golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// Preface is what a client sends first.
const Preface = h2.ClientPreface

// What the protocol fixes, or starts with.
const (
	frameHeaderSize = 9
	frameSize       = 16 << 10
	firstWindow     = 64<<10 - 1
	maxWindow       = 1<<31 - 1
	maxStreamID     = 1<<31 - 1
	tableSize       = 4096
)

// Options are a Server's parts.
type Options struct {
	Gateway  *gateway.Gateway
	Config   func() *config.Config // the one in force
	Settings config.Server
	Panics   telemetry.Panics
}

// Server is what the connections share.
type Server struct {
	Options
	// checkEvery is how often a connection that is in use looks at its timeouts.
	checkEvery          time.Duration
	workspaces, streams sync.Pool
}

// New returns a server without connections.
func New(o Options) *Server {
	s := &Server{Options: o}
	s.checkEvery = min(time.Second, min(o.Settings.Timeout, o.Settings.IdleTimeout, o.Settings.HeaderTimeout)/4)
	s.workspaces.New = func() any { return newWorkspace() }
	s.streams.New = func() any { return newStream(o.Gateway) }
	return s
}

// workspace is what the loop needs to read frames. A connection borrows one
// until it has dealt with all that it has read, so an idle one holds none.
type workspace struct {
	arrived []byte // read, and not yet dealt with
	frame   bytes.Reader
	framer  *h2.Framer // reads frame

	block  headerBlock
	fields []hpack.HeaderField // of the last block
}

func newWorkspace() *workspace {
	w := &workspace{arrived: make([]byte, 0, 2*(frameHeaderSize+frameSize))}
	w.framer = h2.NewFramer(nil, &w.frame)
	w.framer.SetReuseFrames()
	return w
}
