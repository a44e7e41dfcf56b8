package fill

import (
	"bytes"
	"io"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	// streamAfter is how long a body of unknown length may take to arrive before
	// it counts as a stream, and is passed on instead of being held back.
	streamAfter = 5 * time.Second
	// spillAt is how much of such a body is held in memory. It may yet prove too
	// large to store, so the rest waits in a file.
	spillAt = 4 << 20
	// bodiesAtOnce is the budget, in bodies of the largest size that may be stored.
	bodiesAtOnce = 4
)

// budget bounds the bytes of all bodies that are being collected at once.
type budget struct{ used atomic.Int64 }

// claim is one fill's share of the budget.
type claim struct {
	budget *budget
	size   int64
	total  int64 // the most that all claims together may have
}

func (c *claim) grow(n int64) bool {
	if c.budget.used.Add(n) > c.total {
		c.budget.used.Add(-n)
		return false
	}
	c.size += n
	return true
}

func (c *claim) release() { c.budget.used.Add(-c.size) }

// spool holds what has been read of a body: first the file, then the tail.
type spool struct {
	claim    *claim
	dir      string
	file     *os.File // unlinked, so a crash leaves nothing behind
	fileSize int64
	tail     []byte
}

// readFrom reads to the end, or until there is a reason not to store the body.
// length is negative where it is not known. timeout applies only where it is known.
func (s *spool) readFrom(from io.Reader, length, limit int64, timeout time.Duration) (page.Reason, error) {
	if length < 0 {
		timeout = streamAfter
	}
	for start := time.Now(); ; {
		if len(s.tail) == cap(s.tail) && !s.makeRoom(length) {
			return page.ReasonNoRoom, nil
		}
		n, err := from.Read(s.tail[len(s.tail):cap(s.tail)])
		s.tail = s.tail[:len(s.tail)+n]
		switch {
		case err != nil && err != io.EOF:
			return "", err
		case s.fileSize+int64(len(s.tail)) > limit:
			return page.ReasonTooLarge, nil
		case err == io.EOF:
			return "", nil
		case time.Since(start) > timeout:
			return page.ReasonStream, nil
		}
	}
}

func (s *spool) makeRoom(length int64) bool {
	more := int64(max(len(s.tail), 16<<10))
	if length >= 0 {
		more = length + 1 // the spare byte lets the end be seen
	}
	if !s.claim.grow(more) {
		return false
	}
	if length < 0 && len(s.tail) >= spillAt {
		return s.spill()
	}
	s.tail = slices.Grow(s.tail, int(more))
	return true
}

func (s *spool) spill() bool {
	if s.file == nil {
		_ = os.MkdirAll(s.dir, 0o750) // CreateTemp fails if this does
		file, err := os.CreateTemp(s.dir, ".spool-")
		if err != nil {
			return false
		}
		s.file = file
		os.Remove(file.Name())
	}
	if _, err := s.file.WriteAt(s.tail, s.fileSize); err != nil {
		return false
	}
	s.fileSize, s.tail = s.fileSize+int64(len(s.tail)), s.tail[:0]
	return true
}

func (s *spool) reader() io.Reader {
	if s.fileSize == 0 {
		return bytes.NewReader(s.tail)
	}
	return io.MultiReader(io.NewSectionReader(s.file, 0, s.fileSize), bytes.NewReader(s.tail))
}

func (s *spool) bytes() ([]byte, error) {
	if s.fileSize == 0 {
		return s.tail, nil
	}
	all := make([]byte, s.fileSize+int64(len(s.tail)))
	_, err := io.ReadFull(s.reader(), all)
	return all, err
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
	}
}
