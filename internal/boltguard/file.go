package boltguard

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// File is a bbolt file that a node can run without. It is opened at first use, and at
// each use until that works: a full disk, or an old process that is still
// draining, holds up the file's user and not the gateway.
type File struct {
	Path string
	// Damaged hears that the file is being set aside, under that path.
	Damaged func(aside string, cause error)

	mu     sync.Mutex // covers the fields below and each transaction
	db     *bolt.DB
	closed bool
}

// ErrUnchanged ends an Update without touching the disk, and without an error.
var ErrUnchanged = errors.New("nothing to write")

// Update runs a transaction that writes.
func (f *File) Update(change func(*bolt.Tx) error) error {
	err := f.use(func(db *bolt.DB) error { return Update(db, change) })
	if errors.Is(err, ErrUnchanged) {
		return nil
	}
	return err
}

// View runs a transaction that reads.
func (f *File) View(read func(*bolt.Tx) error) error {
	return f.use(func(db *bolt.DB) error { return db.View(read) })
}

// use sets a damaged file aside, and goes on with an empty one.
func (f *File) use(work func(*bolt.DB) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.try(work)
	if errors.Is(err, ErrDamaged) {
		aside := f.Path + ".damaged"
		f.Damaged(aside, err)
		if f.db != nil {
			Close(f.db)
		}
		f.db = nil
		if err = os.Rename(f.Path, aside); err == nil {
			err = f.try(work)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", f.Path, err)
	}
	return nil
}

func (f *File) try(work func(*bolt.DB) error) error {
	if f.closed {
		return fs.ErrClosed
	}
	return Run(func() (err error) {
		if f.db == nil {
			if f.db, err = open(f.Path); err != nil {
				return err
			}
		}
		return work(f.db)
	})
}

func open(path string) (*bolt.DB, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Millisecond, FreelistType: bolt.FreelistMapType})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open; give each node its own storage.state_path")
	case err != nil && strings.Contains(err.Error(), "too small"),
		errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch):
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return db, err
}

// Close closes the file for good.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	if f.db == nil {
		return nil
	}
	return f.db.Close()
}
