// Package faultnet is a TCP proxy on loopback that tests put between two of
// their own processes, to break the link in the ways that networks do.
package faultnet

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

// Fault is the state of a link.
type Fault int

// The states.
const (
	Sound  Fault = iota
	Silent       // connections open, and nothing passes until the link is sound again
	Reset        // connections are reset, the open ones too
	Slow         // each piece of data is held for SlowBy
	Gone         // connections are refused, and the open ones reset
)

// SlowBy is the delay of a Slow link, in each direction.
const SlowBy = 300 * time.Millisecond

// Link forwards Addr to one target until the test ends.
type Link struct {
	Addr string

	t       testing.TB
	workers sync.WaitGroup

	mu       sync.Mutex
	changed  *sync.Cond
	target   string
	fault    Fault
	listener net.Listener // nil while the link is gone
	open     map[*net.TCPConn]struct{}
	accepted int
}

// Start returns a sound link to target.
func Start(t testing.TB, target string) *Link {
	t.Helper()
	listener, client, server := occupy(t)
	l := &Link{Addr: listener.Addr().String(), t: t, target: target, open: map[*net.TCPConn]struct{}{}}
	l.changed = sync.NewCond(&l.mu)
	l.accept(listener)
	t.Cleanup(func() {
		l.Set(Gone)
		l.workers.Wait()
		client.Close() // these two have kept the port while the link was gone
		server.Close()
	})
	return l
}

// Retarget sends new connections to another target. Open ones stay where they are.
func (l *Link) Retarget(target string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.target = target
}

func (l *Link) accept(listener net.Listener) {
	l.listener = listener
	l.workers.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			l.workers.Go(func() { l.join(conn.(*net.TCPConn)) })
		}
	})
}

func (f Fault) resets() bool { return f == Reset || f == Gone }

// Set changes the link's state.
func (l *Link) Set(fault Fault) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = fault
	l.changed.Broadcast()
	switch {
	case fault == Gone && l.listener != nil:
		stopListening(l.listener)
		l.listener = nil
	case fault != Gone && l.listener == nil:
		if listener, err := net.Listen("tcp", l.Addr); err != nil {
			l.t.Errorf("the link cannot come back: %v", err)
		} else {
			l.accept(listener)
		}
	}
	if fault.resets() {
		for conn := range l.open {
			reset(conn)
		}
	}
}

// Accepted counts the connections so far.
func (l *Link) Accepted() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.accepted
}

func reset(conn *net.TCPConn) {
	_ = conn.SetLinger(0) // fails only if it is closed already
	conn.Close()
}

// track has Set reset conn, and returns the function that closes it.
func (l *Link) track(conn *net.TCPConn, accepted int) (end func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accepted += accepted
	if l.open[conn] = struct{}{}; l.fault.resets() {
		reset(conn)
	}
	return func() {
		conn.Close()
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.open, conn)
	}
}

func (l *Link) join(near *net.TCPConn) {
	defer l.track(near, 1)()
	l.mu.Lock()
	target := l.target
	l.mu.Unlock()
	conn, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	far := conn.(*net.TCPConn)
	defer l.track(far, 0)()
	var both sync.WaitGroup
	for _, ends := range [...][2]*net.TCPConn{{near, far}, {far, near}} {
		both.Go(func() {
			_, _ = io.Copy(gated{l, ends[1]}, struct{ io.Reader }{ends[0]}) // an error ends the connection, as it should
			ends[1].Close()
		})
	}
	both.Wait()
}

// gated writes as the link's state allows.
type gated struct {
	link *Link
	conn net.Conn
}

func (g gated) Write(p []byte) (int, error) {
	l := g.link
	l.mu.Lock()
	for l.fault == Silent {
		l.changed.Wait()
	}
	slow := l.fault == Slow
	l.mu.Unlock()
	if slow {
		time.Sleep(SlowBy)
	}
	return g.conn.Write(p)
}
