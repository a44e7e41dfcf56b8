package changes

import (
	_ "embed"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// maxFileSize holds some five million pages. It is needed since anyone can have junk URLs rendered.
const maxFileSize = 1 << 30

//go:embed schema.sql
var schema string

var format = sqlfile.Format{Name: "the record of page versions", Version: 1, Schema: schema}

// file is changes.db. A commit does not wait for the disk, so a render writes its own.
// The keeper logs each fault, and no caller need do so.
type file struct {
	maxSize int64

	mu     sync.Mutex // covers the keeper's one connection
	keeper *sqlfile.Keeper
	closed bool
}

func newFile(folder string, log *slog.Logger) *file {
	return &file{maxSize: maxFileSize, keeper: sqlfile.NewKeeper(filepath.Join(folder, "changes.db"), &format, log)}
}

// exists spares a node that renders nothing from making the file.
func (f *file) exists() bool { return sqlfile.Exists(f.keeper.Path) }

// use calls do a second time if the file turns out to be damaged.
func (f *file) use(do func(*sqlfile.File) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return fs.ErrClosed
	}
	return f.keeper.Write(f.maxSize, do)
}

func (f *file) read(do func(*sqlfile.File)) error {
	return f.use(func(db *sqlfile.File) error {
		do(db)
		return db.TakeError()
	})
}

func (f *file) transact(do func(*sqlfile.File)) error {
	return f.use(func(db *sqlfile.File) error {
		err := db.Transact(func(bool) { do(db) })
		if err == nil {
			f.keeper.NoteWorking()
		}
		return err
	})
}

// record returns the zero record if there is none, or the file fails.
func (f *file) record(id pageID) (r record) {
	_ = f.read(func(db *sqlfile.File) {
		for row := range db.SQL("SELECT record FROM pages WHERE host = ? AND url_hash = ?").Int(int64(id.host), int64(id.url)).Rows {
			r = decodeRecord(row.ColumnRawBlob(0))
		}
	})
	return r
}

// write saves a record together with the notice that it has led to, which may be nil.
func (f *file) write(id pageID, r record, n *notice) error {
	return f.transact(func(db *sqlfile.File) {
		if !makeRoom(db) {
			return
		}
		db.SQL("REPLACE INTO pages VALUES (?, ?, ?, ?)").Int(int64(id.host), int64(id.url), r.expires).Blob(r.encode()).Run()
		if n != nil {
			enqueue(db, n)
		}
	})
}

// makeRoom forgets the pages that were rendered longest ago, if the file is nearly full.
func makeRoom(db *sqlfile.File) bool {
	_, used := db.Size()
	if used < db.Room.EvictFrom {
		return true
	}
	evicted := db.SQL("DELETE FROM pages WHERE (host, url_hash) IN (SELECT host, url_hash FROM pages ORDER BY expires LIMIT 16)").Run()
	if evicted == 0 && !db.HasRoom() {
		db.Fail(sqlfile.ErrNoRoom)
	}
	return db.Err == nil
}

func (f *file) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.keeper.Close()
}
