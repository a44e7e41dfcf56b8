package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/socket"
)

// Machine says what a run was measured on.
type Machine struct {
	CPU         string            `json:"cpu"`
	Cores       int               `json:"cores"`
	ServerCores int               `json:"server_cores"`
	Congestion  string            `json:"congestion_control"` // decides what large bodies cost on loopback
	Versions    map[string]string `json:"versions"`

	cpus []uint64
}

func describeMachine(serverCores int, binary string) (*Machine, error) {
	self, err := procfs.Self()
	if err != nil {
		return nil, fmt.Errorf("the benchmarks need Linux's /proc: %w", err)
	}
	status, err := self.NewStatus()
	if err != nil {
		return nil, err
	}
	m := &Machine{cpus: status.CpusAllowedList, Cores: len(status.CpusAllowedList), ServerCores: serverCores, Versions: map[string]string{}}
	if serverCores == 0 {
		m.ServerCores = max(1, m.Cores/2)
	}
	if m.ServerCores > m.Cores {
		return nil, fmt.Errorf("--cores %d: this machine has %d", serverCores, m.Cores)
	}
	info, _ := os.ReadFile("/proc/cpuinfo")
	if model := regexp.MustCompile(`(?m)^model name\s*: (.*)`).FindSubmatch(info); model != nil {
		m.CPU = string(model[1])
	}
	if m.Congestion, err = loopbackCongestion(); err != nil {
		return nil, err
	}
	chrome, _ := cdp.Find("")
	for name, command := range map[string][]string{
		"pagekiln": {binary, "version"}, "nginx": {"nginx", "-v"}, "varnish": {"varnishd", "-V"},
		"redis": {"redis-server", "--version"}, "chrome": {chrome, "--version"},
	} {
		if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err == nil {
			m.Versions[name], _, _ = strings.Cut(string(out), "\n")
		}
	}
	return m, nil
}

// loopbackCongestion asks a connection, since a route can override the system's choice.
func loopbackCongestion() (string, error) {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return "", err
	}
	defer l.Close()
	conn, err := net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr))
	if err != nil {
		return "", err
	}
	defer conn.Close()
	sock, err := socket.New(conn)
	return sock.Congestion(), err
}

func (m *Machine) serverCPUs() []uint64 { return m.cpus[:m.ServerCores] }

// loadCPUs are those that the server leaves, or the last one if it leaves none.
func (m *Machine) loadCPUs() []uint64 { return m.cpus[min(m.ServerCores, m.Cores-1):] }

func cpuList(cpus []uint64) string {
	list := make([]string, len(cpus))
	for i, cpu := range cpus {
		list[i] = strconv.FormatUint(cpu, 10)
	}
	return strings.Join(list, ",")
}

// pinSelf moves this process, and so the site and the load that it starts.
func pinSelf(cpus []uint64) error {
	if out, err := exec.Command("taskset", "-a", "-p", "-c", cpuList(cpus), strconv.Itoa(os.Getpid())).CombinedOutput(); err != nil {
		return fmt.Errorf("taskset: %w: %s", err, out)
	}
	return nil
}

// processTree returns a process and all that descend from it.
func processTree(pid int) []int {
	children := map[int][]int{}
	all, _ := procfs.AllProcs()
	for _, p := range all {
		if stat, err := p.Stat(); err == nil {
			children[stat.PPID] = append(children[stat.PPID], p.PID)
		}
	}
	found := []int{pid}
	for i := 0; i < len(found); i++ {
		found = slices.Concat(found, children[found[i]])
	}
	return found
}

// cpuTime returns the user and system time that the processes have used. It reads
// their clocks, since /proc counts in steps of 10 ms.
func cpuTime(pids []int) (total time.Duration, err error) {
	for _, pid := range pids {
		clock := int32(^pid<<3 | 2) // as clock_getcpuclockid(3) makes it on Linux
		var used unix.Timespec
		if err := unix.ClockGettime(clock, &used); err != nil {
			return 0, fmt.Errorf("a server has ended: %w", err)
		}
		total += time.Duration(used.Nano())
	}
	return total, nil
}

// ownMiB returns the processes' resident memory, without the files that they
// have mapped: those are page cache, which the kernel takes back at will.
func ownMiB(pids ...int) (total float64) {
	for _, pid := range pids {
		if p, err := procfs.NewProc(pid); err == nil {
			status, _ := p.NewStatus()
			total += float64(status.RssAnon+status.RssShmem) / (1 << 20)
		}
	}
	return total
}

// openFiles counts the processes' open files, sockets included.
func openFiles(pids []int) (total int) {
	for _, pid := range pids {
		open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
		total += len(open)
	}
	return total
}
