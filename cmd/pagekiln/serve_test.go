package main

import (
	"bufio"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestMain(m *testing.M) {
	defer gatewaytest.RemoveBinary()
	m.Run()
}

func TestTheGatewayOutlivesTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	cmd := exec.Command(gatewaytest.Binary(t), "serve", "-c", "/dev/stdin")
	cmd.Dir = t.TempDir()
	cmd.Stdin = strings.NewReader("{roles: [gateway], server: {listen: '127.0.0.1:0'}, admin: {listen: '127.0.0.1:0'}}")
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(log); lines.Scan() && !strings.Contains(lines.Text(), "pagekiln is serving"); {
		t.Log(lines.Text())
	}
	log.Close()
	_ = cmd.Process.Signal(syscall.SIGTERM) // the drain writes to the log; Wait tells how it went
	if err := cmd.Wait(); err != nil {
		t.Fatal(err)
	}
}
