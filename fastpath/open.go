package fastpath

import (
	"bytes"
	"crypto/tls"
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/fastpath/internal/http2"
	"github.com/pagekiln/pagekiln/fastpath/internal/link"
)

// The protocols' names in ALPN.
const (
	nameOfHTTP1 = "http/1.1"
	nameOfHTTP2 = "h2"
)

// protocols returns the names that the TLS listener offers, the best first.
func (s *Server) protocols() []string {
	if s.settings.HTTP2.Enabled {
		return []string{nameOfHTTP2, nameOfHTTP1}
	}
	return []string{nameOfHTTP1}
}

const wrongPort = "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: 38\r\n\r\nthis port speaks HTTPS: use https://\r\n"

// open reads what comes before the first request: a PROXY header, and a TLS
// handshake or HTTP/2's preface. It returns nil if the connection is to be closed.
func (s *Server) open(l *link.Link, secure bool) connection {
	l.ReadUntil(time.Now().Add(s.settings.HeaderTimeout))
	proxied := s.settings.ProxyProtocol
	if secure {
		proxied = s.settings.TLS.ProxyProtocol
	}
	if proxied && !s.identifyVisitor(l) {
		return nil
	}
	var protocol string
	var err error
	if secure {
		protocol, err = l.Handshake(s.tls)
	} else if s.settings.HTTP2.ClearText {
		protocol, err = findPreface(l)
	}
	var notTLS tls.RecordHeaderError
	switch {
	case errors.As(err, &notTLS) && notTLS.Conn != nil: // the very first bytes were not TLS
		_ = l.Socket.Send([]byte(wrongPort), nil) // the connection is closed anyway
		l.Linger(0)
		return nil
	case err != nil:
		return nil
	case protocol == nameOfHTTP2:
		return s.http2.NewConn(l)
	case protocol == nameOfHTTP1, protocol == "":
		return s.http1.NewConn(l)
	}
	return nil // a certificate authority's challenge, which the handshake has answered
}

// findPreface tells the protocol of a connection in clear text by its first bytes.
func findPreface(l *link.Link) (protocol string, err error) {
	preface := []byte(http2.Preface)
	first, err := l.Socket.Peek(make([]byte, len(preface)), func(first []byte) bool { return !bytes.HasPrefix(preface, first) })
	if bytes.Equal(first, preface) {
		return nameOfHTTP2, err
	}
	return nameOfHTTP1, err
}
