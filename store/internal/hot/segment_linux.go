package hot

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages spares hits a miss in the TLB. It is only advice.
func preferHugePages(data []byte) { _ = unix.Madvise(data, unix.MADV_HUGEPAGE) }

// mapMemoryFile maps a file that lives in memory and has no name.
func mapMemoryFile(size int) (fd int, data []byte, ok bool) {
	fd, err := unix.MemfdCreate("pagekiln", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return -1, nil, false
	}
	if err = unix.Ftruncate(fd, int64(size)); err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK)
	}
	if err == nil {
		data, err = unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		_ = unix.Close(fd)
		return -1, nil, false
	}
	return fd, data, true
}

// hugeAgainAt is when to ask for huge pages again after a refusal, in Unix
// seconds. The kernel may have searched long before it said no.
var hugeAgainAt atomic.Int64

// makeHuge backs one huge page's worth of a memory file with one, if the kernel
// can (Linux 6.1 and later). The contents stay as they are either way.
func makeHuge(fd, offset int) {
	if time.Now().Unix() < hugeAgainAt.Load() {
		return
	}
	// The request is made through a mapping, which has to be aligned.
	room, err := unix.Mmap(-1, 0, 2*hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return
	}
	defer unix.Munmap(room) //nolint:errcheck // fails only for a range that was never mapped
	aligned := room[-uintptr(unsafe.Pointer(&room[0]))%hugePage:][:hugePage]
	_, err = unix.MmapPtr(fd, int64(offset), unsafe.Pointer(&aligned[0]), hugePage, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_FIXED)
	if err == nil {
		err = unix.Madvise(aligned[:1], unix.MADV_POPULATE_READ) // an empty range is refused
	}
	if err == nil {
		err = unix.Madvise(aligned, unix.MADV_COLLAPSE)
	}
	if err != nil {
		hugeAgainAt.Store(time.Now().Add(time.Minute).Unix())
	}
}
