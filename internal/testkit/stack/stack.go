// Package stack runs real servers on loopback for the benchmarks and the load
// tests: the gateway's binary, Redis, and a site to put behind them. It imports
// config, and admin for its client.
package stack

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"
)

const (
	startTimeout = 60 * time.Second
	stopTimeout  = 10 * time.Second
)

// Stack owns a scratch folder and the processes started in it.
type Stack struct {
	Dir string
	// CPUs is a list for taskset, to which processes started from now on are pinned; "" for none.
	CPUs string

	ctx       context.Context
	processes []*Process
}

// New makes the folder. ctx cuts short the waits for servers to start.
func New(ctx context.Context) (*Stack, error) {
	dir, err := os.MkdirTemp("", "pagekiln-stack-")
	return &Stack{Dir: dir, ctx: ctx}, err
}

// Close stops every process, the newest first, and removes the folder.
func (s *Stack) Close() {
	for _, p := range slices.Backward(s.processes) {
		p.Stop()
	}
	_ = os.RemoveAll(s.Dir)
}

// Folder makes a new folder for one server.
func (s *Stack) Folder(name string) (string, error) { return os.MkdirTemp(s.Dir, name+"-") }

// Process is a server in a process group of its own.
type Process struct {
	PID    int
	Addr   string
	log    string
	exited chan struct{}
	once   sync.Once
}

// Start runs a command in dir, and returns once it accepts connections on addr.
func (s *Stack) Start(dir, addr, program string, args ...string) (*Process, error) {
	path, err := exec.LookPath(program)
	if err != nil {
		if path, _ = exec.LookPath(filepath.Join("/usr/sbin", program)); path == "" {
			return nil, fmt.Errorf("%w: the make targets build and install what is needed", err)
		}
	}
	if path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	p := &Process{Addr: addr, log: filepath.Join(dir, "output.log"), exited: make(chan struct{})}
	out, err := os.Create(p.log)
	if err != nil {
		return nil, err
	}
	defer out.Close()
	cmd := exec.Command(path, args...)
	if s.CPUs != "" {
		cmd = exec.Command("taskset", append([]string{"-c", s.CPUs, path}, args...)...)
	}
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = dir, out, out, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.PID = cmd.Process.Pid
	s.processes = append(s.processes, p)
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		if conn, err := net.Dial("tcp", addr); err == nil {
			return p, conn.Close()
		}
		select {
		case <-p.exited:
			return nil, fmt.Errorf("%s ended as it started:\n%s", program, p.Output())
		case <-s.ctx.Done():
			return nil, s.ctx.Err()
		case <-time.After(5 * time.Millisecond):
		}
	}
	return nil, fmt.Errorf("%s does not listen on %s:\n%s", program, addr, p.Output())
}

// Output returns the end of what the process has printed.
func (p *Process) Output() []byte {
	text, _ := os.ReadFile(p.log)
	return text[max(0, len(text)-2000):]
}

// Stop asks the process to end, and then kills what is left of its group.
func (p *Process) Stop() { p.end(syscall.SIGTERM) }

// Kill ends the process with no warning.
func (p *Process) Kill() { p.end(syscall.SIGKILL) }

func (p *Process) end(first syscall.Signal) {
	p.once.Do(func() {
		select {
		case <-p.exited: // its id may be another's by now
			return
		default:
		}
		_ = syscall.Kill(p.PID, first)
		select {
		case <-p.exited:
		case <-time.After(stopTimeout):
		}
		_ = syscall.Kill(-p.PID, syscall.SIGKILL)
		<-p.exited
	})
}

var ports struct {
	sync.Mutex
	last int
}

// FreeAddr returns a loopback address that nothing listens on. It lies below the
// ports that the kernel hands out, so no connection takes it in the meantime.
func FreeAddr() string {
	const first, count = 20000, 12000
	ports.Lock()
	defer ports.Unlock()
	addr := ""
	for range count {
		ports.last++
		addr = "127.0.0.1:" + strconv.Itoa(first+(os.Getpid()*97+ports.last)%count)
		if l, err := net.Listen("tcp", addr); err == nil {
			l.Close()
			break
		}
	}
	return addr
}

// Redis starts a Redis that keeps nothing on disk.
func (s *Stack) Redis() (*Process, error) {
	dir, err := s.Folder("redis")
	if err != nil {
		return nil, err
	}
	addr := FreeAddr()
	host, port, _ := net.SplitHostPort(addr)
	return s.Start(dir, addr, "redis-server", "--bind", host, "--port", port, "--save", "", "--appendonly", "no")
}
