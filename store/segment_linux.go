package store

import "golang.org/x/sys/unix"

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
