package gatewaytest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// Process is a gateway that runs as `pagekiln serve`.
type Process struct {
	*Gateway
	Path   string // of the binary that Start runs
	cmd    *exec.Cmd
	exited chan struct{}
}

// StartProcess runs a gateway until the test ends, and waits until it serves.
func StartProcess(t testing.TB, yaml string) *Process {
	t.Helper()
	return StartBinary(t, Binary(t), yaml)
}

// StartBinary is StartProcess for another build of pagekiln.
func StartBinary(t testing.TB, path, yaml string) *Process {
	t.Helper()
	p := &Process{Gateway: New(t), Path: path}
	p.WriteConfig(yaml)
	t.Cleanup(func() {
		p.Kill()
		// The detector fails a process by its exit code, which one that is killed does not have.
		if _, report, raced := strings.Cut(p.Log(), "WARNING: DATA RACE"); raced {
			t.Errorf("the gateway has a data race:%.6000s", report)
		}
	})
	p.Start()
	return p
}

// WriteConfig replaces the process's configuration file.
func (p *Process) WriteConfig(yaml string) {
	p.t.Helper()
	if err := os.WriteFile(filepath.Join(p.Dir, "pagekiln.yaml"), p.complete(yaml), 0o600); err != nil {
		p.t.Fatal(err)
	}
}

// Start runs the process, again after Kill or Stop, and waits until it serves.
// The log must be at level info or below.
func (p *Process) Start() {
	p.t.Helper()
	before := len(p.Log())
	cmd, exited := exec.Command(p.Path, "serve", "-c", "pagekiln.yaml"), make(chan struct{})
	cmd.Dir, cmd.Stderr = p.Dir, &p.log
	cmd.Env = append(os.Environ(), "GOGC=100") // the default, whatever the tests run with
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // the state is read through ExitCode
		close(exited)
	}()
	testkit.Eventually(p.t, "the gateway to start", func() bool {
		select {
		case <-exited:
			p.t.Fatalf("the gateway exited:\n%s", p.Log()[before:])
		default:
		}
		return strings.Contains(p.Log()[before:], "pagekiln is serving")
	})
}

// PID returns the id of the running process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(sig syscall.Signal) {
	if p.cmd != nil {
		_ = p.cmd.Process.Signal(sig) // fails only for a process that has ended
	}
}

// Kill ends the process as kill -9 does.
func (p *Process) Kill() {
	if p.Signal(syscall.SIGKILL); p.cmd != nil {
		<-p.exited
	}
}

// Stop drains the process, and returns its exit code.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}
