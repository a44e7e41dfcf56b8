package hot

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	cacheLine  = 64
	pinStripes = 64
	hugePage   = 2 << 20
)

// segment is a mapping that bodies are laid into, one after the other. One with
// a descriptor is never overwritten: after sendfile returns, a socket still
// refers to its pages. For the same reason the cache files themselves are never
// mapped or sent, as anyone may truncate those.
type segment struct {
	retired atomic.Bool
	_       [cacheLine - 4]byte
	pins    [pinStripes]struct {
		atomic.Int64
		_ [cacheLine - 8]byte
	}

	data []byte
	fd   int // -1 for an anonymous mapping

	// The rest is under memory.mu.
	filled int   // bytes of data handed out
	cost   int64 // resident bytes of data, and the heap of what is listed below
	heap   int64 // the latter alone
	// small marks a segment for bodies that are copied to their sockets. It is
	// charged in full from the start, and its memory is used again.
	small  bool
	bodies []*Body
	pages  []*Page
}

// newSegment maps size bytes, with a descriptor if one is wanted and to be had.
func newSegment(size int, withFD bool) (*segment, error) {
	if withFD {
		if fd, data, ok := mapMemoryFile(size); ok {
			return &segment{data: data, fd: fd}, nil
		}
	}
	data, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, err
	}
	return &segment{data: data, fd: -1}, nil
}

// pin counts itself before it looks at retired, and idle is asked only after
// retired is set, so one of the two always sees the other.
func (s *segment) pin(stripe int) bool {
	count := &s.pins[uint(stripe)%pinStripes]
	count.Add(1)
	if s.retired.Load() {
		count.Add(-1)
		return false
	}
	return true
}

func (s *segment) unpin(stripe int) { s.pins[uint(stripe)%pinStripes].Add(-1) }

func (s *segment) idle() bool {
	for i := range s.pins {
		if s.pins[i].Load() != 0 {
			return false
		}
	}
	return true
}

// resident returns the memory that a segment takes when so much of it is filled.
func (s *segment) resident(filled int) int {
	if whole := (filled + hugePage - 1) / hugePage * hugePage; s.fd >= 0 && whole <= len(s.data) {
		return whole
	}
	return filled
}

// prepare asks for a huge page wherever one begins in a reserved range. The
// kernel then hands a socket one reference for a body, not one for every 4 KiB.
func (s *segment) prepare(start, end int) {
	for at := s.resident(start); s.fd >= 0 && at < end && at+hugePage <= len(s.data); at += hugePage {
		makeHuge(s.fd, at)
	}
}

// write fills a reserved range. The descriptor is the cheaper way in: the
// kernel takes no fault for each page, and need not clear it first.
func (s *segment) write(at int, b []byte) {
	if s.fd >= 0 && len(b) > 0 {
		if n, err := unix.Pwrite(s.fd, b, int64(at)); err == nil && n == len(b) {
			return
		}
	}
	copy(s.data[at:], b)
}

func (s *segment) unmap() {
	_ = unix.Munmap(s.data) // fails only for a range that was never mapped
	if s.fd >= 0 {
		_ = unix.Close(s.fd)
	}
}
