package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	folderLayout = "2006/01/02/15/04"
	tempSuffix   = ".tmp"
	// diskBlock is the unit that a file is counted in against max_size.
	diskBlock = 4096
	// copyHead is the length of what precedes an encoded copy in its file.
	copyHead = 1 + 8 + 8
)

var (
	suffixes = [page.Encodings]string{".html", ".html.gz", ".html.br", ".html.zst"}

	errDamaged = errors.New("the file is not what was stored")
)

// files keeps bodies in folders named for their expiry. Anything may happen to
// them, so each is checked whenever it is read, and none is synced.
type files struct {
	base string
	used atomic.Int64 // bytes on disk, in whole blocks
}

func blocks(size int64) int64 { return (size + diskBlock - 1) / diskBlock * diskBlock }

// minuteOf returns the minute of the folder for an expiry, kept to four-digit years.
func minuteOf(expires time.Time) int64 { return min(max(expires.Unix(), 0), 253402300799) / 60 }

func (f *files) folder(host int, minute int64) []byte {
	b := append(append(make([]byte, 0, len(f.base)+80), f.base...), '/')
	b = append(strconv.AppendInt(b, int64(host), 10), '/')
	return time.Unix(minute*60, 0).UTC().AppendFormat(b, folderLayout)
}

func appendHex(b []byte, n uint64) []byte {
	for shift := 60; shift >= 0; shift -= 4 {
		b = append(b, "0123456789abcdef"[n>>shift&15])
	}
	return b
}

// stem is the path of an entry's files, less their suffix.
func (f *files) stem(e *page.Entry, minute int64) string {
	b := appendHex(append(f.folder(e.Key.Host, minute), '/'), e.Key.Hash)
	b = strconv.AppendInt(append(b, '_'), int64(e.Key.Dim), 10)
	if id := variantID(e); id != 0 {
		b = appendHex(append(b, '_'), id)
	}
	return string(b)
}

// stage writes a file that commit will move to path.
func (f *files) stage(path string, parts ...[]byte) (temp string, err error) {
	temp = path + "." + strconv.FormatUint(rand.Uint64(), 36) + tempSuffix
	const flags = unix.O_WRONLY | unix.O_CREAT | unix.O_EXCL | unix.O_CLOEXEC
	var fd int
	err = f.inFolder(path, func() (err error) {
		fd, err = uninterrupted(func() (int, error) { return unix.Open(temp, flags, 0o640) })
		return err
	})
	if err != nil {
		return "", &fs.PathError{Op: "create", Path: path, Err: err}
	}
	for _, part := range parts {
		for len(part) > 0 && err == nil {
			var n int
			n, err = uninterrupted(func() (int, error) { return unix.Write(fd, part) })
			part = part[max(n, 0):]
		}
	}
	if err = errors.Join(err, unix.Close(fd)); err != nil {
		_ = unix.Unlink(temp)
		return "", &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return temp, nil
}

// inFolder runs do, and again after making the folder of path if that was
// missing. The sweep may remove an empty folder at any moment, hence the loop.
func (f *files) inFolder(path string, do func() error) error {
	err := do()
	for try := 0; try < 3 && errors.Is(err, fs.ErrNotExist); try++ {
		if _, gone := os.Stat(f.base); errors.Is(gone, fs.ErrNotExist) {
			f.used.Store(0)
		}
		if err = os.MkdirAll(filepath.Dir(path), 0o750); err == nil {
			err = do()
		}
	}
	return err
}

func uninterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}

// commit puts a staged file of the given size in place.
func (f *files) commit(temp, path string, size int64) error {
	if err := unix.Rename(temp, path); err != nil {
		f.abandon(temp)
		return &fs.PathError{Op: "rename", Path: path, Err: err}
	}
	f.used.Add(blocks(size))
	return nil
}

func (f *files) abandon(temp string) { _ = unix.Unlink(temp) }

// move gives an entry's files another stem. It fails if the plain one is not sound.
func (f *files) move(e *page.Entry, from, to string) bool {
	buf := newBuffer()
	defer buf.free()
	if _, err := buf.readBody(from, e, page.Identity); err != nil {
		return false
	}
	if from == to {
		return true
	}
	if f.inFolder(to, func() error { return unix.Rename(from+suffixes[0], to+suffixes[0]) }) != nil {
		return false
	}
	for _, suffix := range suffixes[1:] {
		_ = unix.Rename(from+suffix, to+suffix) // most do not exist
	}
	return true
}

// remove deletes an entry's files.
func (f *files) remove(stem string) {
	for _, suffix := range suffixes {
		f.unlink(stem + suffix)
	}
}

func (f *files) unlink(path string) {
	var st unix.Stat_t
	if unix.Lstat(path, &st) == nil && unix.Unlink(path) == nil && f.used.Add(-blocks(st.Size)) < 0 {
		f.used.Store(0)
	}
}

// buffer holds a file on its way into the hot tier.
type buffer struct{ data []byte }

const pooledBuffer = 2 << 20

var buffers = sync.Pool{New: func() any { return new(buffer) }}

func newBuffer() *buffer { return buffers.Get().(*buffer) }

func (b *buffer) free() {
	if cap(b.data) <= pooledBuffer {
		buffers.Put(b)
	}
}

// read returns a file of at most limit bytes, in three system calls: a read
// that stops short has met the end, and the checksum catches one that has not.
func (b *buffer) read(path string, limit int64) ([]byte, error) {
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
		b.data = make([]byte, blocks(limit))
	}
	data, filled := b.data[:limit], 0
	for filled < len(data) {
		want := min(len(data)-filled, 1<<30)
		n, err := uninterrupted(func() (int, error) { return unix.Read(fd, data[filled:filled+want]) })
		if err != nil {
			return nil, fmt.Errorf("read %s: %w: %w", path, errDamaged, err)
		}
		if filled += n; n < want {
			break
		}
	}
	return data[:filled], nil
}

// readBody returns the checked content of one of an entry's files.
func (b *buffer) readBody(stem string, e *page.Entry, enc page.Encoding) ([]byte, error) {
	path := stem + suffixes[enc]
	data, err := b.read(path, e.Size+copyHead)
	if err != nil {
		return nil, err
	}
	if enc == page.Identity {
		if matches(e, data) {
			return data, nil
		}
	} else if content, ok := openCopy(data, e.Sum); ok {
		return content, nil
	}
	return nil, fmt.Errorf("%s: %w", path, errDamaged)
}

// matches reports whether plain is the body of e.
func matches(e *page.Entry, plain []byte) bool {
	return int64(len(plain)) == e.Size && xxhash.Sum64(plain) == e.Sum
}

// headOfCopy ties an encoded copy to the plain body that it was made from.
func headOfCopy(plainSum uint64, content []byte) []byte {
	head := binary.BigEndian.AppendUint64([]byte{formatVersion}, plainSum)
	return binary.BigEndian.AppendUint64(head, xxhash.Sum64(content))
}

func openCopy(data []byte, plainSum uint64) (content []byte, ok bool) {
	if len(data) < copyHead || data[0] != formatVersion || binary.BigEndian.Uint64(data[1:]) != plainSum {
		return nil, false
	}
	return data[copyHead:], xxhash.Sum64(data[copyHead:]) == binary.BigEndian.Uint64(data[9:])
}
