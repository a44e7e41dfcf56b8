package recache

import (
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
)

// pace finds how many jobs may run at once. Free tabs alone do not keep a live
// render quick: it needs free processors too. So jobs that mostly wait on a slow
// site get every slot, and jobs that keep Chrome busy get few.
type pace struct {
	jobs    int
	checked time.Time
	starved bool // since then, a slot has found no job
}

const (
	paceEvery = 500 * time.Millisecond
	// maxYield keeps steady live traffic from starving the queues.
	maxYield = 500 * time.Millisecond
)

// yield lets live renders finish before a job starts, if processors are short.
func (s *Scheduler) yield(p *pace) {
	if s.Load == nil || p.jobs >= s.Slots() {
		return
	}
	for start := time.Now(); s.Live() && time.Since(start) < maxYield && s.ctx.Err() == nil; {
		time.Sleep(5 * time.Millisecond)
	}
}

// allowed returns the number of jobs to keep running, which is at least one.
func (s *Scheduler) allowed(p *pace) int {
	if s.Load == nil {
		return s.Slots()
	}
	if now := time.Now(); now.Sub(p.checked) >= paceEvery {
		// The number that would bring the load to its target, approached by doubling.
		fitting := float64(p.jobs) * (1 - s.Config().Recache.RSCapacityReserved) / max(s.Load(), 0.01)
		if !p.starved {
			p.jobs = min(int(fitting), 2*p.jobs)
		} else { // the load is not that of p.jobs, so it is no reason for more
			p.jobs = min(int(fitting), p.jobs, int(s.running.Load()))
		}
		p.checked, p.starved = now, false
	}
	p.jobs = max(min(p.jobs, s.Slots()), 1)
	return p.jobs
}

// ProcessorLoad returns a function that gives the share of the processors that
// was in use since its last call: the machine's, or the container's if that is
// higher. Where the system does not say, that is 0.
func ProcessorLoad() func() float64 {
	last := readUsage()
	return func() float64 {
		now := readUsage()
		machine := (now.busy - last.busy) / max(now.total-last.total, 0.01)
		container := (now.cgroup - last.cgroup) / max(now.at.Sub(last.at).Seconds(), 0.01) / float64(runtime.GOMAXPROCS(0))
		last = now
		return max(machine, container)
	}
}

// usage holds seconds of processor time.
type usage struct {
	at                  time.Time
	busy, total, cgroup float64
}

func readUsage() usage {
	u := usage{at: time.Now()}
	if fs, err := procfs.NewDefaultFS(); err == nil {
		stat, _ := fs.Stat() // all zero after an error
		c := stat.CPUTotal
		u.busy = c.User + c.Nice + c.System + c.IRQ + c.SoftIRQ + c.Steal
		u.total = u.busy + c.Idle + c.Iowait
	}
	// Only a container's own cgroup has a cpu.max at this path.
	if _, err := os.Stat("/sys/fs/cgroup/cpu.max"); err == nil {
		text, _ := os.ReadFile("/sys/fs/cgroup/cpu.stat")
		if fields := strings.Fields(string(text)); len(fields) > 1 && fields[0] == "usage_usec" {
			micros, _ := strconv.ParseFloat(fields[1], 64)
			u.cgroup = micros / 1e6
		}
	}
	return u
}
