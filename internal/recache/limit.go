package recache

import (
	"context"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
)

// jobLimit works out how many jobs may run at once. Free tabs alone do not keep a
// live render quick: it needs free processors too. So jobs that mostly wait on a
// slow site get every slot, and jobs that keep Chrome busy get few.
type jobLimit struct {
	Options
	jobs         int
	adjusted     time.Time
	ranOutOfJobs bool // since adjusted, there has been room for a job and none to run
}

const (
	adjustEvery = 500 * time.Millisecond
	// maxWaitForLive keeps steady live traffic from starving the queues.
	maxWaitForLive = 500 * time.Millisecond
)

// current returns the number of jobs to keep running, which is at least one.
func (l *jobLimit) current(running int) int {
	if l.Load == nil {
		return l.Slots()
	}
	if now := time.Now(); now.Sub(l.adjusted) >= adjustEvery {
		// This many jobs would bring the processors' load to its target.
		fitting := int(float64(l.jobs) * (1 - l.Config().Recache.RSCapacityReserved) / max(l.Load(), 0.01))
		if l.ranOutOfJobs {
			// Fewer jobs ran than were allowed, so a low load does not show that more would fit.
			l.jobs = min(fitting, l.jobs, running)
		} else {
			l.jobs = min(fitting, 2*l.jobs)
		}
		l.adjusted, l.ranOutOfJobs = now, false
	}
	l.jobs = max(min(l.jobs, l.Slots()), 1)
	return l.jobs
}

// waitForLiveRenders holds a job back while a visitor waits on a render, if
// processors are short.
func (l *jobLimit) waitForLiveRenders(ctx context.Context) {
	if l.Load == nil || l.jobs >= l.Slots() {
		return
	}
	for start := time.Now(); l.Live() && time.Since(start) < maxWaitForLive && ctx.Err() == nil; {
		time.Sleep(5 * time.Millisecond)
	}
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
