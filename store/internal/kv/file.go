package kv

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/boltguard"
)

// reopen opens the file if none is open, and replaces it if it is corrupt.
func (d *DB) reopen() error {
	d.file.Lock()
	defer d.file.Unlock()
	if d.closed {
		return errNoDatabase
	}
	if !d.corrupt.Load() {
		err := d.open()
		var system syscall.Errno
		if err == nil || errors.Is(err, bolterrors.ErrTimeout) || errors.As(err, &system) {
			return err
		}
		d.corrupt.Store(true)
	}
	d.closeFile()
	if err := os.Rename(d.path, d.path+".corrupt"); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	d.log.Error("the index is corrupt; starting an empty one", "kept_as", d.path+".corrupt")
	d.corrupt.Store(false)
	d.rebuilds.Add(1)
	return d.open()
}

func (d *DB) open() error {
	if d.db != nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(d.path), 0o750); err != nil {
		return err
	}
	var handle *os.File
	return boltguard.Run(func() error {
		// A large first mapping spares readers the stalls of remapping.
		db, err := bolt.Open(d.path, 0o600, &bolt.Options{
			Timeout: 2 * time.Second, FreelistType: bolt.FreelistMapType, InitialMmapSize: 1 << 30, NoStatistics: true,
			OpenFile: func(name string, flag int, mode os.FileMode) (f *os.File, err error) {
				handle, err = os.OpenFile(name, flag, mode)
				return handle, err
			},
		})
		if err != nil {
			return err
		}
		if d.metas, err = unix.Mmap(int(handle.Fd()), 0, 2*db.Info().PageSize, unix.PROT_READ, unix.MAP_SHARED); err != nil {
			return errors.Join(err, db.Close())
		}
		d.db, db.AllocSize = db, 1<<20
		return nil
	})
}

func (d *DB) closeFile() {
	if d.db != nil {
		_ = unix.Munmap(d.metas) // fails only for a range that was never mapped
		boltguard.Close(d.db)
		d.db = nil
	}
}

// use runs do on the open file, and notes if that shows it to be corrupt.
func (d *DB) use(do func(*bolt.DB) error) error {
	d.file.RLock()
	defer d.file.RUnlock()
	if d.db == nil || d.corrupt.Load() {
		return errNoDatabase
	}
	err := boltguard.Run(func() error {
		if !d.hasMagic() {
			return boltguard.ErrDamaged
		}
		return do(d.db)
	})
	if errors.Is(err, boltguard.ErrDamaged) || errors.Is(err, bolterrors.ErrIncompatibleValue) {
		d.corrupt.Store(true)
	}
	return err
}

// hasMagic checks both of bbolt's meta pages. bbolt reads them with a lock held
// that a fault would never release, so damage there must be caught beforehand.
func (d *DB) hasMagic() bool {
	const magic, pageHead = 0xED0CDAED, 16
	first, second := d.metas[pageHead:], d.metas[len(d.metas)/2+pageHead:]
	return binary.NativeEndian.Uint32(first) == magic && binary.NativeEndian.Uint32(second) == magic
}
