package faultnet

import (
	"net"
	"testing"
)

// FreeAddr returns a loopback address that nothing listens on.
func FreeAddr(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	// A connection left in TIME_WAIT keeps the kernel from handing the port to
	// anyone who asks for any port, while a listener may still name it.
	client, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	if server, err := l.Accept(); err == nil {
		server.Close()
		_, _ = client.Read(make([]byte, 1)) // returns once the server's end has closed first
	}
	return l.Addr().String()
}
