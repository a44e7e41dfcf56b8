package faultnet

import (
	"net"
	"syscall"
	"testing"
)

// occupy listens on a free loopback port, and connects to it. That connection,
// open or in TIME_WAIT, keeps the kernel from handing the port to anyone who
// asks for any port, while a listener may still name it.
func occupy(t testing.TB) (l net.Listener, client, server net.Conn) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err == nil {
		client, err = net.Dial("tcp", l.Addr().String())
	}
	if err == nil {
		server, err = l.Accept()
	}
	if err != nil {
		t.Fatal(err)
	}
	return l, client, server
}

// stopListening frees the port at once. After Close alone it would stay taken
// while a child that another test has just forked has yet to exec.
func stopListening(l net.Listener) {
	if raw, err := l.(*net.TCPListener).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = syscall.Shutdown(int(fd), syscall.SHUT_RD) }) // only Linux takes it
	}
	l.Close()
}

// FreeAddr returns a loopback address that nothing listens on.
func FreeAddr(t testing.TB) string {
	t.Helper()
	l, client, server := occupy(t)
	defer stopListening(l)
	defer client.Close()
	server.Close()
	_, _ = client.Read(make([]byte, 1)) // returns once the server's end has closed first
	return l.Addr().String()
}
