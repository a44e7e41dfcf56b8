package fastpath

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"

	"github.com/pires/go-proxyproto"

	"github.com/pagekiln/pagekiln/fastpath/internal/link"
	"github.com/pagekiln/pagekiln/internal/socket"
)

const (
	// longestTextHeader is the most that version 1 may take.
	longestTextHeader = 107
	// binaryHeaderStart is version 2's fixed part, which ends in the length of the rest.
	binaryHeaderStart = 16
)

// nginx mixes the two kinds of address where a visitor's is not the listener's.
func init() { proxyproto.V1AcceptIPv4InTCP6 = true }

// identifyVisitor takes the link's addresses from its PROXY header, and reports
// whether the connection may go on. A trusted proxy must send a header and no one
// else may, so what a connection holds never decides who is believed.
func (s *Server) identifyVisitor(l *link.Link) bool {
	first, err := l.Socket.Peek(make([]byte, longestTextHeader), func(first []byte) bool {
		_, known := proxyHeaderSize(first)
		return known
	})
	if err != nil {
		return false // a balancer's check that the port is open, most likely
	}
	size, _ := proxyHeaderSize(first)
	peer := l.Facts.Remote.Addr()
	switch trusted := s.config().ClientIP.Trusts(peer); {
	case !trusted && size == 0:
		return true
	case !trusted:
		err = errors.New("it sent a PROXY header, but is not in client_ip.trusted_proxies")
	case size == 0:
		err = errors.New("it is in client_ip.trusted_proxies and the listener has proxy_protocol, but it sent no PROXY header")
	default:
		err = readProxyHeader(l, size)
	}
	if err != nil {
		s.refusals.Do(func() { s.log.Warn("a connection was refused", "peer", peer.String(), "error", err) })
	}
	return err == nil
}

// proxyHeaderSize returns the size of the header that first begins with, or 0 if
// there is none. The parser would read past the header's end, into the request.
func proxyHeaderSize(first []byte) (size int, known bool) {
	const textStart = "PROXY "
	switch {
	case bytes.HasPrefix(first, []byte(textStart)):
		if end := bytes.IndexByte(first, '\n'); end >= 0 {
			return end + 1, true
		}
		return len(first), false
	case bytes.HasPrefix(first, proxyproto.SIGV2):
		if len(first) < binaryHeaderStart {
			return 0, false
		}
		return binaryHeaderStart + int(binary.BigEndian.Uint16(first[binaryHeaderStart-2:])), true
	}
	return 0, !bytes.HasPrefix([]byte(textStart), first) && !bytes.HasPrefix(proxyproto.SIGV2, first)
}

func readProxyHeader(l *link.Link, size int) error {
	text := make([]byte, size)
	if _, err := io.ReadFull(l.Socket, text); err != nil {
		return err
	}
	header, err := proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(text), size))
	if err != nil {
		return err
	}
	if remote, local, isTCP := header.TCPAddrs(); isTCP && header.Command.IsProxy() {
		l.Facts.Remote, l.Facts.Local = socket.Address(remote), socket.Address(local)
	} else {
		// Not only health checks come without an address. A visitor who was given the
		// balancer's would be trusted as that is.
		l.Facts.Remote = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	return nil
}
