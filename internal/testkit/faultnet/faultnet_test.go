package faultnet

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

func TestAGoneLinkRefusesAndComesBack(t *testing.T) {
	target, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer target.Close()
	link := Start(t, target.Addr().String())
	for _, fault := range []Fault{Gone, Sound, Gone, Slow} {
		link.Set(fault)
		conn, err := net.Dial("tcp", link.Addr)
		if err == nil {
			conn.Close()
		}
		if refused := errors.Is(err, syscall.ECONNREFUSED); refused != (fault == Gone) || !refused && err != nil {
			t.Errorf("in state %d: %v", fault, err)
		}
	}
}
