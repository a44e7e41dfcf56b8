package faultnet

import (
	"net"
	"testing"
)

func TestAPortIsFreeThoughAForkHoldsItsListener(t *testing.T) {
	l, client, server := occupy(t)
	defer client.Close()
	defer server.Close()
	inherited, err := l.(*net.TCPListener).File()
	if err != nil {
		t.Fatal(err)
	}
	defer inherited.Close()
	stopListening(l)
	again, err := net.Listen("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	again.Close()
}
