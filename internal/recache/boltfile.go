package recache

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/pagekiln/pagekiln/internal/boltguard"
)

// boltFile is the file of the embedded queue. It is opened at first use, and at
// each use until that works: a full disk, or an old process that is still
// draining, holds up the queue and not the gateway.
type boltFile struct {
	path  string
	log   *slog.Logger
	runID string // the prefix of each lease that this process gives out

	mu     sync.Mutex // covers the fields below and each transaction
	db     *bolt.DB
	closed bool
}

func newBoltQueue(dir string, log *slog.Logger) boltQueue {
	return boltQueue{&boltFile{path: filepath.Join(dir, "queue.db"), log: log, runID: rand.Text()[:8]}}
}

// errUnchanged ends a transaction without touching the disk.
var errUnchanged = errors.New("nothing to write")

func (f *boltFile) update(change func(*bolt.Tx) error) error {
	err := f.use(func(db *bolt.DB) error { return boltguard.Update(db, change) })
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

func (f *boltFile) view(read func(*bolt.Tx) error) error {
	return f.use(func(db *bolt.DB) error { return db.View(read) })
}

// use sets a damaged file aside, and goes on with an empty one.
func (f *boltFile) use(work func(*bolt.DB) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.try(work)
	if errors.Is(err, boltguard.ErrDamaged) {
		aside := f.path + ".damaged"
		f.log.Error("the queue's file is damaged; it is set aside and its jobs are not run", "path", aside, "error", err)
		if f.db != nil {
			boltguard.Close(f.db)
		}
		f.db = nil
		if err = os.Rename(f.path, aside); err == nil {
			err = f.try(work)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	return nil
}

func (f *boltFile) try(work func(*bolt.DB) error) error {
	if f.closed {
		return fs.ErrClosed
	}
	return boltguard.Run(func() (err error) {
		if f.db == nil {
			if f.db, err = openBolt(f.path); err != nil {
				return err
			}
		}
		return work(f.db)
	})
}

func openBolt(path string) (*bolt.DB, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Millisecond, FreelistType: bolt.FreelistMapType})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open; give each node its own storage.state_path")
	case err != nil && strings.Contains(err.Error(), "too small"),
		errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch):
		return nil, fmt.Errorf("%w: %w", boltguard.ErrDamaged, err)
	}
	return db, err
}

func (f *boltFile) close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	if f.db == nil {
		return nil
	}
	return f.db.Close()
}
