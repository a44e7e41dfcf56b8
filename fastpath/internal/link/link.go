// Package link is a visitor's connection below HTTP: a socket, with or without
// TLS. It lets many TLS records leave in one system call. Both protocols use it.
package link

import (
	"crypto/tls"
	"errors"
	"io"
	"os"
	"time"

	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/socket"
)

// Link is one connection. One goroutine may read while another writes.
type Link struct {
	Socket *socket.Conn
	Facts  gateway.Connection

	tls   *tls.Conn // nil in clear text
	batch batch
	begun *Buffer // what TryFlush has sent a part of, or nil
	sent  int     // of begun
	reset bool
}

// New takes over an accepted socket. patience is how long a write may stall.
func New(sock *socket.Conn, patience time.Duration) *Link {
	sock.SetPatience(patience)
	return &Link{Socket: sock, Facts: gateway.Connection{Remote: sock.Remote(), Local: sock.Local()}, batch: batch{Conn: sock}}
}

// Handshake starts TLS, and returns the protocol that ALPN has chosen, if any.
func (l *Link) Handshake(c *tls.Config) (protocol string, err error) {
	l.tls, l.Facts.TLS = tls.Server(&l.batch, c), true
	l.batch.handshaking = true
	err = l.tls.Handshake()
	l.batch.handshaking = false
	state := l.tls.ConnectionState()
	l.Facts.ServerName = state.ServerName
	return state.NegotiatedProtocol, err
}

func (l *Link) Read(p []byte) (int, error) {
	if l.tls != nil {
		return l.tls.Read(p)
	}
	return l.Socket.Read(p)
}

// ReadUntil sets the deadline for reading. Any goroutine may call it.
func (l *Link) ReadUntil(deadline time.Time) {
	_ = l.Socket.SetReadDeadline(deadline) // fails only on a closed socket, as the next read then does
}

// Interrupt makes reads fail until the next ReadUntil. Any goroutine may call it.
func (l *Link) Interrupt() { l.ReadUntil(time.Unix(1, 0)) }

// lingerFor is how long a closing connection waits for a sign from the visitor.
const lingerFor = time.Second

// Linger ends our side, and drops what the visitor still sends. Closing at once
// would answer that with a reset, which can destroy an answer on its way. It waits
// for a second, and for up to extra more while the visitor is still receiving.
func (l *Link) Linger(extra time.Duration) {
	l.endTLS()
	_ = l.Socket.CloseWrite() // whatever fails here, Close follows
	rest := io.LimitReader(l.Socket, 16<<20)
	for limit := time.Now().Add(extra); ; {
		l.ReadUntil(time.Now().Add(lingerFor))
		n, err := io.Copy(io.Discard, rest)
		receiving := n > 0 || l.Socket.Undelivered() > 0
		if !errors.Is(err, os.ErrDeadlineExceeded) || !receiving || time.Now().After(limit) {
			return
		}
	}
}

// ResetOnClose makes Close send a reset, and not TLS's word that all is well.
func (l *Link) ResetOnClose() {
	l.reset = true
	l.Socket.ResetOnClose()
}

// Close ends the connection. No write may be in progress.
func (l *Link) Close() {
	if !l.reset {
		l.endTLS()
	}
	l.Socket.Close()
}

// endTLS sends TLS's last word, once, behind any alert that a read has led to.
func (l *Link) endTLS() {
	if l.tls != nil {
		l.Socket.SetPatience(lingerFor)
		_ = errors.Join(l.tls.CloseWrite(), l.Flush()) // the visitor may have gone
	}
}
