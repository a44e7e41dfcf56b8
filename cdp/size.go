package cdp

import (
	"runtime"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	tabsPerCore  = 4 // a tab mostly waits for the network
	memoryPerTab = 200 << 20
)

// AutoTabs returns how many tabs this machine, or this cgroup, can keep busy.
func AutoTabs() int {
	memory, _ := memlimit.FromSystem()
	if limit, err := memlimit.FromCgroup(); err == nil && (memory == 0 || limit < memory) {
		memory = limit
	}
	return tabsFor(runtime.GOMAXPROCS(0), memory)
}

// tabsFor leaves half of the memory to the cache. Zero memory means unknown.
func tabsFor(cores int, memory uint64) int {
	tabs := cores * tabsPerCore
	if memory > 0 {
		tabs = int(min(uint64(tabs), memory/2/memoryPerTab))
	}
	return max(tabs, 1)
}
