package fastpath

import (
	"net"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/config"
)

// Every kernel has reno, and lets anyone choose it.
func TestAConnectionHasTheConfiguredCongestionControl(t *testing.T) {
	listeners, err := listen("127.0.0.1:0", &config.Server{Congestion: "reno"})
	if err != nil {
		t.Fatal(err)
	}
	defer listeners[0].Close()
	visitor, err := net.Dial("tcp", listeners[0].Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer visitor.Close()
	accepted, err := listeners[0].Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()
	file, err := accepted.(*net.TCPConn).File()
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if name, err := unix.GetsockoptString(int(file.Fd()), unix.IPPROTO_TCP, unix.TCP_CONGESTION); name != "reno" {
		t.Fatalf("it has %q (%v)", name, err)
	}

	_, err = listen("127.0.0.1:0", &config.Server{Congestion: "cubik"})
	if err == nil || !strings.Contains(err.Error(), `server.congestion_control "cubik": the kernel has none of that name`) {
		t.Fatalf("an unknown name gave %v", err)
	}
}
