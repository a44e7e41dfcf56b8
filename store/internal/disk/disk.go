// Package disk keeps bodies in files, in folders named for their expiry. Anything
// may happen to those, so each is checked whenever it is read, and none is
// synced. It knows nothing of any index, and imports record.
package disk

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

const (
	folderLayout = "2006/01/02/15/04"
	// TempSuffix ends the name of a file that is being written.
	TempSuffix = ".tmp"
	// Block is the unit that a file is counted in against max_size.
	Block = 4096
	// CopyHead is the length of what precedes an encoded copy in its file.
	CopyHead = 1 + 8 + 8
)

var (
	suffixes = [page.Encodings]string{".html", ".html.gz", ".html.br", ".html.zst"}

	// ErrDamaged reports a file that fails its checksum, or cannot be read.
	ErrDamaged = errors.New("the file is not what was stored")
)

// Files is the cache folder. Its callers see to it that no two of them change
// the files of one entry at once.
type Files struct {
	base    string
	used    atomic.Int64 // bytes on disk, in whole blocks
	counted atomic.Bool  // used is known
}

// New returns the files under base, which need not exist yet.
func New(base string) *Files { return &Files{base: filepath.Clean(base)} }

// Blocks rounds a size up to what a file counts as.
func Blocks(size int64) int64 { return (size + Block - 1) / Block * Block }

// MinuteOf returns the minute of the folder for an expiry, kept to four-digit years.
func MinuteOf(expires time.Time) int64 { return min(max(expires.Unix(), 0), 253402300799) / 60 }

func (f *Files) folder(host int, minute int64) []byte {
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

// Stem is the path of an item's files, less their suffix.
func (f *Files) Stem(it *record.Item) string {
	e := &it.Entry
	b := appendHex(append(f.folder(e.Key.Host, it.Minute), '/'), e.Key.Hash)
	b = strconv.AppendInt(append(b, '_'), int64(e.Key.Dim), 10)
	if id := record.VariantID(e); id != 0 {
		b = appendHex(append(b, '_'), id)
	}
	return string(b)
}

// Owns reports whether path is one of the item's files.
func (f *Files) Owns(it *record.Item, path string) bool {
	return strings.HasPrefix(path, f.Stem(it)+".")
}

// Draft is a file that has been written under another name. Writing takes long,
// so it is done first, and only Commit needs the entry's lock.
type Draft struct {
	temp, path string
	size       int64
}

// Write writes a body of an item, plain or encoded, as a draft.
func (f *Files) Write(it *record.Item, enc page.Encoding, content []byte) (*Draft, error) {
	path, parts := f.Stem(it)+suffixes[enc], [][]byte{nil, content}
	if enc != page.Identity {
		parts[0] = headOfCopy(it.Sum, content)
	}
	temp := path + "." + strconv.FormatUint(rand.Uint64(), 36) + TempSuffix
	const flags = unix.O_WRONLY | unix.O_CREAT | unix.O_EXCL | unix.O_CLOEXEC
	var fd int
	err := f.inFolder(path, func() (err error) {
		fd, err = uninterrupted(func() (int, error) { return unix.Open(temp, flags, 0o640) })
		return err
	})
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: err}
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
		return nil, &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return &Draft{temp, path, int64(len(parts[0]) + len(content))}, nil
}

// inFolder runs do, and again after making the folder of path if that was
// missing. The clean-up may remove an empty folder at any moment, hence the loop.
func (f *Files) inFolder(path string, do func() error) error {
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

// Commit puts a draft in place. A file that is there must have been removed, or it stays counted.
func (f *Files) Commit(d *Draft) error {
	if err := unix.Rename(d.temp, d.path); err != nil {
		d.Discard()
		return &fs.PathError{Op: "rename", Path: d.path, Err: err}
	}
	d.temp = ""
	f.used.Add(Blocks(d.size))
	return nil
}

// Replace is Commit for a draft whose file may exist.
func (f *Files) Replace(d *Draft) error {
	f.Unlink(d.path)
	return f.Commit(d)
}

// Discard deletes a draft, unless it is nil or was committed.
func (d *Draft) Discard() {
	if d != nil && d.temp != "" {
		_ = unix.Unlink(d.temp) // the clean-up gets what this leaves
		d.temp = ""
	}
}

// Move hands the files of old to next, which has an equal body. It fails if the plain one is not sound.
func (f *Files) Move(old, next *record.Item) bool {
	from, to := f.Stem(old), f.Stem(next)
	buf := NewBuffer()
	defer buf.Free()
	if _, err := f.Read(buf, old, page.Identity); err != nil {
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

// Remove deletes an item's files.
func (f *Files) Remove(it *record.Item) {
	stem := f.Stem(it)
	for _, suffix := range suffixes {
		f.Unlink(stem + suffix)
	}
}

// Unlink deletes one file.
func (f *Files) Unlink(path string) {
	var st unix.Stat_t
	if unix.Lstat(path, &st) == nil && unix.Unlink(path) == nil && f.used.Add(-Blocks(st.Size)) < 0 {
		f.used.Store(0)
	}
}
