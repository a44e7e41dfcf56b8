// Package kv is the node's own database, index.db. The index, the purges and what
// waits for S3 each keep their keys in it, under a prefix. It imports record.
package kv

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/pagekiln/pagekiln/internal/boltguard"
)

const (
	// flushEarly is the backlog at which a write no longer waits for the timer.
	flushEarly = 20_000
	// maxBacklog is where new entries are turned away while flushes fail.
	maxBacklog = 50_000
)

// The first byte of a key says what it holds.
const (
	PagesPrefix  = 'p'
	MarksPrefix  = 'm'
	OutboxPrefix = 's'
	statesPrefix = 'x'
)

var (
	boltBucket = []byte("v1")

	errNoDatabase = errors.New("the index file is not open")
)

// DB is a bbolt file with a write-behind buffer: a write shows at once,
// and reaches the disk with the next flush, all or nothing. A file that proves
// corrupt is set aside for an empty one, since all it holds can be made again.
type DB struct {
	path string
	log  *slog.Logger

	flushing sync.Mutex // taken before file

	file     sync.RWMutex // covers which file is open, not its content
	db       *bolt.DB
	metas    []byte // a mapping of its first two pages
	closed   bool
	corrupt  atomic.Bool
	failing  atomic.Bool // the last flush failed
	rebuilds atomic.Uint64

	mu      sync.RWMutex
	pending map[string][]byte // a nil value deletes
	writing map[string][]byte // being flushed
}

// Open fails only if another process has the file. With an unwritable
// folder it starts without one, and each flush tries again.
func Open(path string, log *slog.Logger) (*DB, error) {
	d := &DB{path: path, log: log, pending: map[string][]byte{}}
	err := d.reopen()
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is in use by another process: give each node a storage.state_path of its own", path)
	}
	if err != nil {
		d.failing.Store(true)
		log.Error("cannot open the index; entries will not survive a restart until storage.state_path is writable", "error", err)
	}
	return d, nil
}

// view skips look while the file is empty.
func (d *DB) view(look func(*bolt.Bucket)) error {
	return d.use(func(db *bolt.DB) error {
		return db.View(func(tx *bolt.Tx) error {
			if b := tx.Bucket(boltBucket); b != nil {
				look(b)
			}
			return nil
		})
	})
}

// Get passes the value of key, if it has one, to use, which must not keep it.
func (d *DB) Get(key []byte, use func(value []byte)) {
	d.mu.RLock()
	value, found := d.pending[string(key)]
	if !found {
		value, found = d.writing[string(key)]
	}
	d.mu.RUnlock()
	if !found {
		_ = d.view(func(b *bolt.Bucket) { // an unreadable index has nothing
			if value := b.Get(key); value != nil {
				use(value)
			}
		})
	} else if value != nil {
		use(value)
	}
}

// Set keeps value, which the caller must not change. nil deletes.
func (d *DB) Set(key, value []byte) {
	d.mu.Lock()
	d.pending[string(key)] = value
	d.mu.Unlock()
}

// Dirty reports whether the next flush has anything to write.
func (d *DB) Dirty() bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return len(d.pending) > 0
}

// Admit makes a writer of new entries wait for a disk that lags behind, and
// reports false if the disk takes nothing and the backlog is full.
func (d *DB) Admit() bool {
	d.mu.RLock()
	backlog := len(d.pending)
	d.mu.RUnlock()
	if backlog >= flushEarly && !d.failing.Load() {
		return d.Flush() == nil
	}
	return backlog < maxBacklog
}

// Flush makes every earlier write durable.
func (d *DB) Flush() error {
	d.flushing.Lock()
	defer d.flushing.Unlock()
	if d.corrupt.Load() || d.failing.Load() {
		if err := d.reopen(); err != nil {
			d.failing.Store(true)
			return err
		}
	}
	d.mu.Lock()
	batch := d.pending
	if len(batch) > 0 {
		d.writing, d.pending = batch, map[string][]byte{}
	}
	d.mu.Unlock()
	if len(d.writing) == 0 {
		return nil
	}

	err := d.commit(batch)
	if d.corrupt.Load() && d.reopen() == nil {
		err = d.commit(batch)
	}
	d.failing.Store(err != nil)
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil {
		maps.Copy(batch, d.pending)
		d.pending = batch
	}
	d.writing = nil
	return err
}

func (d *DB) commit(batch map[string][]byte) error {
	keys := slices.Sorted(maps.Keys(batch))
	return d.use(func(db *bolt.DB) error {
		return boltguard.Update(db, func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists(boltBucket)
			for i := 0; i < len(keys) && err == nil; i++ {
				if value := batch[keys[i]]; value == nil {
					err = b.Delete([]byte(keys[i]))
				} else {
					err = b.Put([]byte(keys[i]), value)
				}
			}
			return err
		})
	})
}

// Pair is a copy of a key and its value.
type Pair struct{ Key, Value []byte }

// Page returns up to limit pairs whose keys have the prefix and lie past after,
// in order. last is the after of the next page, or nil at the end. Unflushed writes are among them.
func (d *DB) Page(prefix, after []byte, limit int) (pairs []Pair, last []byte) {
	inRange := func(key []byte) bool { return bytes.HasPrefix(key, prefix) && bytes.Compare(key, after) > 0 }
	recent := map[string][]byte{}
	d.mu.RLock()
	for _, writes := range [...]map[string][]byte{d.writing, d.pending} {
		for key, value := range writes {
			if inRange([]byte(key)) {
				recent[key] = value
			}
		}
	}
	d.mu.RUnlock()

	_ = d.view(func(b *bolt.Bucket) { // an unreadable index has nothing
		from := prefix
		if bytes.Compare(after, prefix) > 0 {
			from = after
		}
		c := b.Cursor()
		for key, value := c.Seek(from); bytes.HasPrefix(key, prefix) && len(pairs) < limit; key, value = c.Next() {
			if _, changed := recent[string(key)]; !changed && inRange(key) {
				both := slices.Concat(key, value)
				pairs = append(pairs, Pair{both[:len(key):len(key)], both[len(key):]})
			}
		}
	})
	for key, value := range recent {
		if value != nil {
			pairs = append(pairs, Pair{[]byte(key), value})
		}
	}
	if len(recent) > 0 {
		slices.SortFunc(pairs, func(a, b Pair) int { return bytes.Compare(a.Key, b.Key) })
	}
	if len(pairs) < limit {
		return pairs, nil
	}
	return pairs[:limit], pairs[limit-1].Key
}

// Each visits every pair whose key has the prefix.
func (d *DB) Each(prefix []byte, visit func(Pair)) {
	for pairs, last := d.Page(prefix, nil, 1024); ; pairs, last = d.Page(prefix, last, 1024) {
		for _, p := range pairs {
			visit(p)
		}
		if last == nil {
			return
		}
	}
}

// Close flushes, and closes the file.
func (d *DB) Close() error {
	err := d.Flush()
	d.file.Lock()
	defer d.file.Unlock()
	d.closed = true
	d.closeFile()
	return err
}

// Failing reports whether the file could not be opened, or the last flush failed.
func (d *DB) Failing() bool { return d.failing.Load() }

// Rebuilds counts the corrupt files that were set aside.
func (d *DB) Rebuilds() uint64 { return d.rebuilds.Load() }
