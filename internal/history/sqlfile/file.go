package sqlfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ncruces/go-sqlite3"
)

// PageSize is the bytes of a page of the database.
const PageSize = 4096

// Suffixes makes the names of the three files: the database, its write-ahead log, and the log's index.
var Suffixes = [...]string{"", "-wal", "-shm"}

// Format says what a file holds.
type Format struct {
	Name    string // for messages, as in "the history"
	Version int64
	Schema  string // makes the tables, and sets user_version
	// Extend, which may be nil, gives the writer's connection the extensions that Schema needs.
	Extend func(*sqlite3.Conn) error
}

// File is a file as its writer has it open.
type File struct {
	*Conn
	Path string
	Room Room
	pauser

	format *Format
	opened [len(Suffixes)]fs.FileInfo
	// dataVersion changes when another program has written.
	dataVersion int64
}

// openFile opens a file, and makes it if there is none.
func openFile(path string, format *Format) (*File, error) {
	err := createIfMissing(path)
	if err != nil {
		return nil, err
	}
	f := &File{Conn: &Conn{}, Path: path, format: format}
	err = catchPanic(func() error {
		f.Conn = Connect(path, sqlite3.OPEN_READWRITE)
		if f.Err == nil && format.Extend != nil {
			f.Err = format.Extend(f.Raw)
		}
		f.prepare()
		return f.Err
	})
	for i := 0; i < len(Suffixes) && err == nil; i++ {
		_ = os.Chmod(path+Suffixes[i], 0o600) // not every file system has modes
		f.opened[i], err = os.Stat(path + Suffixes[i])
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func createIfMissing(path string) error {
	if Exists(path) {
		return nil
	}
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err != nil {
		return err
	}
	for _, suffix := range Suffixes[1:] {
		_ = os.Remove(path + suffix) // left by a file that was deleted
	}
	created, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	return created.Close()
}

func (f *File) prepare() {
	isEmpty := !f.HasTables(f.format)
	if isEmpty {
		f.Script(fmt.Sprintf("PRAGMA page_size = %d; PRAGMA auto_vacuum = INCREMENTAL", PageSize))
	}
	// With synchronous NORMAL, a power cut can cost the last commits but not the file.
	f.Script("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0; PRAGMA temp_store = MEMORY")
	if isEmpty {
		f.Script("BEGIN IMMEDIATE")
		if !f.HasTables(f.format) { // another process may have been quicker
			f.Script(f.format.Schema)
		}
		f.Script("COMMIT")
	}
	f.SQL("SELECT count(*) FROM sqlite_schema").Number() // makes SQLite open the log
}

// HasTables reports whether the file is of the format's version. Unless it is that or empty, it sets Err.
func (c *Conn) HasTables(format *Format) bool {
	for row := range c.SQL("SELECT user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_user_version").Rows {
		version := row.ColumnInt64(0)
		switch {
		case version == format.Version:
			return true
		case version > format.Version:
			_, _ = c.Raw.Config(sqlite3.DBCONFIG_NO_CKPT_ON_CLOSE, true)
			c.Fail(fmt.Errorf("it has format %d, from a later pagekiln, and is left as it is: run that pagekiln, or move the file away", version))
		case row.ColumnInt64(1) > 0:
			c.Fail(ErrDamaged)
		}
	}
	return false
}

// wasReplaced reports whether one of the files was deleted, replaced or emptied since it was opened.
func (f *File) wasReplaced() bool {
	for i, suffix := range Suffixes {
		now, err := os.Stat(f.Path + suffix)
		if err != nil || !os.SameFile(now, f.opened[i]) || now.Size() == 0 && suffix != "-wal" {
			return true
		}
	}
	return false
}

// Transact runs do in a write transaction, which must change less than Room.Step bytes.
// do is told whether another program has written since the last one.
func (f *File) Transact(do func(othersWrote bool)) error {
	f.boundLog()
	f.SQL("BEGIN IMMEDIATE").Run()
	version := f.SQL("PRAGMA data_version").Number()
	othersWrote := version != f.dataVersion && f.HasTables(f.format)
	if f.Err == nil {
		f.dataVersion = version
		do(othersWrote)
	}
	f.PauseIfDue()
	f.SQL("COMMIT").Run()
	f.PauseIfDue()
	if f.Err != nil {
		_ = f.Raw.Exec("ROLLBACK") // fails if there is nothing to roll back
	}
	return f.TakeError()
}

// Exists reports whether there may be a file at path.
func Exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
