package redistest

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

var names struct {
	once  sync.Once
	known sync.Map // the names that resolve, each with its final dot
}

// Named returns another address of the server, whose host name does not resolve
// until publish is called. From the first call on, the process's DNS questions
// are answered in memory, so that call must not be in a parallel test.
func (s *Server) Named(t testing.TB) (addr string, publish func()) {
	names.once.Do(func() {
		net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
			client, server := net.Pipe()
			go answerDNS(server)
			return client, nil
		}}
	})
	host := "redis-" + port(s.Addr) + ".test"
	t.Cleanup(func() { names.known.Delete(host + ".") })
	return net.JoinHostPort(host, port(s.Addr)), func() { names.known.Store(host+".", true) }
}

// answerDNS answers one question, framed as over TCP. Closing without an answer fails the look-up.
func answerDNS(conn net.Conn) {
	defer conn.Close()
	var size uint16
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	var m dnsmessage.Message
	packed := make([]byte, size)
	if _, err := io.ReadFull(conn, packed); err != nil || m.Unpack(packed) != nil || len(m.Questions) != 1 {
		return
	}
	q := m.Questions[0]
	m.Response, m.Authoritative, m.Additionals = true, true, nil
	if _, known := names.known.Load(strings.ToLower(q.Name.String())); !known {
		m.RCode = dnsmessage.RCodeNameError
	} else if q.Type == dnsmessage.TypeA {
		m.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class},
			Body:   &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}},
		}}
	}
	if packed, err := m.Pack(); err == nil {
		_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...)) // the asker may have given up
	}
}
