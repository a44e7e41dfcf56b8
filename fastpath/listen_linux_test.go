package fastpath

import (
	"net"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/socket"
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
	if c, err := socket.New(accepted.(*net.TCPConn)); err != nil || c.Congestion() != "reno" {
		t.Fatalf("it has %q (%v)", c.Congestion(), err)
	}

	_, err = listen("127.0.0.1:0", &config.Server{Congestion: "cubik"})
	if err == nil || !strings.Contains(err.Error(), `server.congestion_control "cubik": the kernel has none of that name`) {
		t.Fatalf("an unknown name gave %v", err)
	}
}
