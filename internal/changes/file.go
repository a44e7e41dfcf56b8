package changes

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/pagekiln/pagekiln/internal/boltguard"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// Anyone can have junk URLs rendered. Past these bounds a further page is not remembered.
	maxRecords = 5_000_000
	maxPending = 50_000

	writePause    = 200 * time.Millisecond // between two transactions, each of which syncs the disk
	sweepInterval = 6 * time.Hour
	sweepStep     = 2000 // records that one transaction looks at
)

// The top-level buckets. The sequence of pagesBucket counts its records.
var pagesBucket, indexNowBucket = []byte("pages.v1"), []byte("indexnow.v1")

// file is changes.db, with the writes that it has yet to take.
type file struct {
	bolt     *boltguard.File
	warnings *work.Warnings
	due      work.Signal

	flushing sync.Mutex // held from taking the writes below to crossing them off

	mu      sync.Mutex
	records map[pageID]record
	notices []notice
}

func newFile(folder string, log *slog.Logger, warnings *work.Warnings) *file {
	damaged := func(aside string, cause error) {
		log.Error("the file of page versions is damaged, and is set aside; its URLs for IndexNow are lost", "path", aside, "error", cause)
	}
	return &file{
		bolt:     &boltguard.File{Path: filepath.Join(folder, "changes.db"), Damaged: damaged},
		warnings: warnings, due: work.NewSignal(), records: map[pageID]record{},
	}
}

// exists spares a node that renders nothing from making the file.
func (f *file) exists() bool {
	_, err := os.Stat(f.bolt.Path)
	return err == nil
}

// record returns the zero record if there is none, or the file fails. flush tells of that.
func (f *file) record(id pageID) record {
	f.mu.Lock()
	r, pending := f.records[id]
	f.mu.Unlock()
	if pending {
		return r
	}
	_ = f.bolt.View(func(tx *bolt.Tx) error {
		if pages := tx.Bucket(pagesBucket); pages != nil {
			r = decodeRecord(pages.Get(id.key()))
		}
		return nil
	})
	return r
}

// write takes a record, with the notice that it has led to or nil. They reach the disk together.
func (f *file) write(id pageID, r record, n *notice) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, pending := f.records[id]; pending || len(f.records) < maxPending {
		f.records[id] = r
	}
	if n != nil && len(f.notices) < maxPending {
		f.notices = append(f.notices, *n)
	}
	work.Wake(f.due)
}

func (f *file) run(ctx context.Context) {
	// Soon after the start too, since a node may never run for a whole interval.
	sweepAt := time.Now().Add(time.Minute)
	work.Every(ctx, 10*time.Second, f.due, func() {
		f.flush()
		if time.Now().After(sweepAt) && f.exists() {
			sweepAt = time.Now().Add(sweepInterval)
			f.sweep(ctx, time.Now())
		}
		select {
		case <-ctx.Done():
		case <-time.After(writePause):
		}
	})
}

// flush keeps what it could not write for the next call.
func (f *file) flush() {
	f.flushing.Lock()
	defer f.flushing.Unlock()
	f.mu.Lock()
	records, notices := maps.Clone(f.records), f.notices
	f.mu.Unlock()
	if len(records) == 0 && len(notices) == 0 {
		return
	}
	err := f.bolt.Update(func(tx *bolt.Tx) error { return errors.Join(putRecords(tx, records), putNotices(tx, notices)) })
	if err != nil {
		f.warnings.Warn("page versions cannot be saved; until they can, nothing is submitted to IndexNow", err)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.records, func(id pageID, r record) bool { return r.equal(records[id]) })
	f.notices = f.notices[len(notices):]
}

func putRecords(tx *bolt.Tx, records map[pageID]record) error {
	pages, err := tx.CreateBucketIfNotExists(pagesBucket)
	if err != nil {
		return err
	}
	count := pages.Sequence()
	for id, r := range records {
		if pages.Get(id.key()) == nil {
			if count >= maxRecords {
				continue
			}
			count++
		}
		err = errors.Join(err, pages.Put(id.key(), r.encode()))
	}
	return errors.Join(err, pages.SetSequence(count))
}

// sweep removes the records that have expired, in steps, so that renders can read in between.
func (f *file) sweep(ctx context.Context, now time.Time) {
	for from := []byte{0}; from != nil && ctx.Err() == nil; {
		err := f.bolt.Update(func(tx *bolt.Tx) (err error) {
			from, err = sweepFrom(tx.Bucket(pagesBucket), from, now)
			return err
		})
		if err != nil {
			f.warnings.Warn("old page versions could not be removed", err)
			return
		}
		f.flush()
	}
}

// sweepFrom returns the key to go on from, or nil at the end.
func sweepFrom(pages *bolt.Bucket, from []byte, now time.Time) (next []byte, err error) {
	if pages == nil {
		return nil, boltguard.ErrUnchanged
	}
	var expired [][]byte
	cursor := pages.Cursor()
	key, value := cursor.Seek(from)
	for i := 0; key != nil && i < sweepStep; i++ {
		if decodeRecord(value).expires < now.Unix() {
			expired = append(expired, bytes.Clone(key))
		}
		key, value = cursor.Next()
	}
	next = bytes.Clone(key)
	if len(expired) == 0 {
		return next, boltguard.ErrUnchanged
	}
	for _, key := range expired {
		err = errors.Join(err, pages.Delete(key))
	}
	return next, errors.Join(err, pages.SetSequence(pages.Sequence()-min(uint64(len(expired)), pages.Sequence())))
}

func (f *file) close() {
	f.flush()
	if err := f.bolt.Close(); err != nil {
		f.warnings.Warn("the file of page versions could not be closed", err)
	}
}
