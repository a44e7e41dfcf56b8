package cdp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// watchdogScript kills a browser that would outlive us. It reads a process group's
// id and then waits for its input to close, which the kernel does however we end,
// kill -9 included. Dying processes may still write to the profile, hence the second removal.
const watchdogScript = `trap '' HUP INT TERM
read group && { read _; kill -s KILL -- "-$group"; }
rm -rf "$1" || { sleep 1; rm -rf "$1"; }`

// process is a browser's process group, its profile folder and its watchdog.
type process struct {
	group    int
	endpoint <-chan string // the DevTools URL, once announced
	exited   chan struct{}
	output   *output
	stop     func() // ends the group and removes the profile
}

func startProcess(path string, flags []string) (*process, error) {
	profile, err := newProfile()
	if err != nil {
		return nil, fmt.Errorf("making a browser profile: %w", err)
	}
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, "pagekiln-watchdog", profile)
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	watchdogInput, err := watchdog.StdinPipe()
	if err == nil {
		err = watchdog.Start()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting the browser's watchdog: %w", err), os.RemoveAll(profile))
	}
	stopWatchdog := func() {
		watchdogInput.Close()
		_ = watchdog.Wait()
	}

	endpoint := make(chan string, 1)
	p := &process{endpoint: endpoint, exited: make(chan struct{}), output: &output{endpoint: endpoint}}
	chrome := exec.Command(path, append([]string{"--user-data-dir=" + profile}, flags...)...)
	keepFilesInProfile(chrome, profile)
	chrome.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	chrome.Stderr = p.output
	chrome.WaitDelay = time.Second
	if err := chrome.Start(); err != nil {
		stopWatchdog()
		return nil, fmt.Errorf("starting %s: %w", path, err)
	}
	p.group = chrome.Process.Pid
	_, _ = io.WriteString(watchdogInput, fmt.Sprintln(p.group))
	go func() {
		_ = chrome.Wait()
		close(p.exited)
	}()
	p.stop = sync.OnceFunc(func() {
		_ = syscall.Kill(-p.group, syscall.SIGKILL)
		<-p.exited
		stopWatchdog()
		_ = os.RemoveAll(profile) // in case the watchdog was killed
	})
	return p, nil
}

var announcement = regexp.MustCompile(`DevTools listening on (ws://\S+)\s`)

// output watches a browser's standard error for its endpoint, and keeps the end
// of it to explain a failure.
type output struct {
	mu       sync.Mutex
	tail     []byte
	endpoint chan<- string // nil once used
}

func (o *output) Write(p []byte) (int, error) {
	const kept = 2 << 10
	o.mu.Lock()
	defer o.mu.Unlock()
	o.tail = append(o.tail, p...)
	if o.endpoint != nil {
		if m := announcement.FindSubmatch(o.tail); m != nil {
			o.endpoint <- string(m[1])
			o.endpoint = nil
		}
	}
	o.tail = o.tail[max(0, len(o.tail)-kept):]
	return len(p), nil
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(bytes.TrimSpace(o.tail))
}

// groupMemory returns the anonymous resident bytes of each process group. It is
// empty where there is no /proc.
func groupMemory(groups []int) map[int]int64 {
	used := map[int]int64{}
	all, _ := procfs.AllProcs()
	for _, p := range all {
		group, err := syscall.Getpgid(p.PID)
		if err != nil || !slices.Contains(groups, group) {
			continue
		}
		if status, err := p.NewStatus(); err == nil {
			used[group] += int64(status.RssAnon)
		}
	}
	return used
}
