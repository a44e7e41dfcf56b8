// Package redistest runs real Redis servers on loopback for tests, alone, as a
// cluster or under sentinels, and breaks them on demand.
package redistest

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
)

// Server is one redis-server process. It ends with the test.
type Server struct {
	Addr string

	t      testing.TB
	dir    string
	args   []string
	cmd    *exec.Cmd
	exited chan struct{}
}

// New reserves an address for a server that Restart will start. Each directive
// is a line of its configuration file.
func New(t testing.TB, directives ...string) *Server {
	t.Helper()
	s := &Server{Addr: faultnet.FreeAddr(t), t: t, dir: t.TempDir()}
	lines := append([]string{"bind 127.0.0.1", "port " + port(s.Addr), "logfile redis.log"}, directives...)
	if err := os.WriteFile(filepath.Join(s.dir, "redis.conf"), []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.args = []string{"./redis.conf", "--save", "", "--repl-diskless-sync-delay", "0"}
	t.Cleanup(s.Kill)
	return s
}

// Start runs a server that saves nothing unless it is sent SAVE.
func Start(t testing.TB, directives ...string) *Server {
	t.Helper()
	s := New(t, directives...)
	s.Restart()
	return s
}

func port(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }

// Restart kills the server if it runs, starts it on the same address, and
// waits until it answers.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	cmd, exited := exec.Command("redis-server", s.args...), make(chan struct{})
	cmd.Dir = s.dir
	if err := cmd.Start(); err != nil {
		s.t.Fatalf("cannot start redis-server (`make test` installs it): %v", err)
	}
	go func() { _ = cmd.Wait(); close(exited) }()
	s.cmd, s.exited = cmd, exited
	s.until("an answer to PING", func() bool {
		select {
		case <-exited:
			log, _ := os.ReadFile(filepath.Join(s.dir, "redis.log"))
			s.t.Fatalf("redis-server ended at once:\n%s", log)
		default:
		}
		reply := s.Command("PING")
		return reply == "PONG" || strings.HasPrefix(reply, "NOAUTH")
	})
}

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	if s.cmd != nil {
		_ = s.cmd.Process.Kill()
		<-s.exited
		s.cmd = nil
	}
}

// Freeze stops the process: connections stay open, and nothing answers.
func (s *Server) Freeze() { s.signal(syscall.SIGSTOP) }

// Thaw ends a Freeze.
func (s *Server) Thaw() { s.signal(syscall.SIGCONT) }

func (s *Server) signal(sig syscall.Signal) {
	if err := s.cmd.Process.Signal(sig); err != nil {
		s.t.Errorf("redis-server: %v", err)
	}
}

func (s *Server) cli(input []byte, args ...string) string {
	cmd := exec.Command("redis-cli", append([]string{"-h", "127.0.0.1", "-p", port(s.Addr)}, args...)...)
	cmd.Stdin = bytes.NewReader(input)
	out, _ := cmd.CombinedOutput()
	return strings.TrimSpace(string(out))
}

// Command runs one command through redis-cli, and returns what that prints.
func (s *Server) Command(args ...string) string { return s.cli(nil, args...) }

// Replay runs commands, one a line and quoted as redis-cli takes them.
func (s *Server) Replay(commands []byte) {
	s.t.Helper()
	if out := s.cli(commands); strings.Contains(out, "ERR") || strings.Contains(out, "Invalid") {
		s.t.Fatalf("redis-cli: %s", out)
	}
}

func (s *Server) until(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("redis-server at %s: gave up waiting for %s", s.Addr, what)
		}
	}
}

// StartCluster runs a Redis Cluster of three masters, and returns them with
// the value for redis.addr.
func StartCluster(t testing.TB) (masters []*Server, addr string) {
	t.Helper()
	const count, slots = 3, 16384
	var addrs []string
	for i := range count {
		s, bus := startClusterNode(t)
		add := []string{"CLUSTER", "ADDSLOTS"}
		for slot := slots * i / count; slot < slots*(i+1)/count; slot++ {
			add = append(add, fmt.Sprint(slot))
		}
		s.Command(add...)
		s.Command("CLUSTER", "SET-CONFIG-EPOCH", fmt.Sprint(i+1))
		for _, other := range masters {
			other.Command("CLUSTER", "MEET", "127.0.0.1", port(s.Addr), bus)
		}
		masters, addrs = append(masters, s), append(addrs, s.Addr)
	}
	for _, s := range masters {
		s.until("the cluster to form", func() bool { return strings.Contains(s.Command("CLUSTER", "INFO"), "cluster_state:ok") })
	}
	return masters, strings.Join(addrs, ",")
}

// startClusterNode also returns the port on which the nodes talk to each other.
// Redis 6 has no setting for that one: it lies 10,000 above the server's.
func startClusterNode(t testing.TB) (s *Server, bus string) {
	t.Helper()
	if version, _ := exec.Command("redis-server", "--version").Output(); !bytes.Contains(version, []byte("v=6.")) {
		bus = port(faultnet.FreeAddr(t))
		return Start(t, "cluster-enabled yes", "cluster-port "+bus), bus
	}
	for {
		s = New(t, "cluster-enabled yes")
		own, _ := strconv.Atoi(port(s.Addr))
		bus = strconv.Itoa(own + 10_000)
		if l, err := net.Listen("tcp", "127.0.0.1:"+bus); err == nil {
			l.Close()
			s.Restart()
			return s, bus
		}
	}
}

// MasterName is the value of redis.sentinel_master for StartSentinel.
const MasterName = "main"

// StartSentinel runs a master, its replica and a sentinel that promotes the
// replica when the master is killed.
func StartSentinel(t testing.TB) (master, replica, sentinel *Server) {
	t.Helper()
	master = Start(t)
	replica = Start(t, "replicaof 127.0.0.1 "+port(master.Addr))
	replica.until("replication", func() bool { return strings.Contains(replica.Command("INFO", "replication"), "master_link_status:up") })
	sentinel = master.StartSentinel()
	sentinel.until("the replica to be known", func() bool {
		return strings.Contains(sentinel.Command("SENTINEL", "REPLICAS", MasterName), "master-link-status\nok")
	})
	return master, replica, sentinel
}

// StartSentinel runs a sentinel that knows the server as MasterName.
func (s *Server) StartSentinel() *Server {
	s.t.Helper()
	sentinel := New(s.t,
		fmt.Sprintf("sentinel monitor %s 127.0.0.1 %s 1", MasterName, port(s.Addr)),
		"sentinel down-after-milliseconds "+MasterName+" 1500",
		"sentinel failover-timeout "+MasterName+" 3000")
	sentinel.args = []string{"./redis.conf", "--sentinel"}
	sentinel.Restart()
	return sentinel
}
