package disk

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"sync"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Buffer holds a file on its way into the hot tier.
type Buffer struct{ data []byte }

const pooledBuffer = 2 << 20

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// NewBuffer returns a buffer from a pool. For content that is to last, use new(Buffer).
func NewBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Free gives the buffer back to the pool.
func (b *Buffer) Free() {
	if cap(b.data) <= pooledBuffer {
		buffers.Put(b)
	}
}

// read returns a file of at most limit bytes, in three system calls: a read
// that stops short has met the end, and the checksum catches one that has not.
func (b *Buffer) read(path string, limit int64) ([]byte, error) {
	fd, err := uninterrupted(func() (int, error) { return unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0) })
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer func() { _ = unix.Close(fd) }()
	if int64(cap(b.data)) < limit {
		// A long limit may be that of a plain body, and the file a much shorter copy.
		if st := new(unix.Stat_t); limit > pooledBuffer && unix.Fstat(fd, st) == nil {
			limit = min(limit, st.Size)
		}
		b.data = make([]byte, Blocks(limit))
	}
	data, filled := b.data[:limit], 0
	for filled < len(data) {
		want := min(len(data)-filled, 1<<30)
		n, err := uninterrupted(func() (int, error) { return unix.Read(fd, data[filled:filled+want]) })
		if err != nil {
			return nil, fmt.Errorf("read %s: %w: %w", path, ErrDamaged, err)
		}
		filled += n
		if n < want {
			break
		}
	}
	return data[:filled], nil
}

// Read returns the checked content of one of an item's files. The result lies in b.
func (f *Files) Read(b *Buffer, it *record.Item, enc page.Encoding) ([]byte, error) {
	e, path := &it.Entry, f.Stem(it)+suffixes[enc]
	data, err := b.read(path, e.Size+CopyHead)
	if err != nil {
		return nil, err
	}
	if enc == page.Identity {
		if record.Matches(e, data) {
			return data, nil
		}
	} else if content, ok := openCopy(data, e.Sum); ok {
		return content, nil
	}
	return nil, fmt.Errorf("%s: %w", path, ErrDamaged)
}

// headOfCopy ties an encoded copy to the plain body that it was made from.
func headOfCopy(plainSum uint64, content []byte) []byte {
	head := binary.BigEndian.AppendUint64([]byte{record.Version}, plainSum)
	return binary.BigEndian.AppendUint64(head, xxhash.Sum64(content))
}

func openCopy(data []byte, plainSum uint64) (content []byte, ok bool) {
	if len(data) < CopyHead || data[0] != record.Version || binary.BigEndian.Uint64(data[1:]) != plainSum {
		return nil, false
	}
	return data[CopyHead:], xxhash.Sum64(data[CopyHead:]) == binary.BigEndian.Uint64(data[9:])
}
