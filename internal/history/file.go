package history

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/ncruces/go-sqlite3"
)

//go:embed schema.sql
var schema string

const (
	formatVersion = 1
	pageSize      = 4096
	damagedSuffix = ".damaged"
)

// suffixes makes the names of the three files: the database, its write-ahead log, and the log's index.
var suffixes = [...]string{"", "-wal", "-shm"}

// file is the history as the writer has it open.
type file struct {
	*database
	path   string
	opened [len(suffixes)]fs.FileInfo
	limits limits

	// allowance is how many more bytes the running transaction may change, by estimate.
	allowance int64
	// dataVersion changes when another program has written.
	dataVersion int64
	known       knownIDs
	tidying     tidying
	pauser

	// insertVisits uses these again and again.
	spareRecords []byte
	spareAgents  []uint64
}

// openFile opens the history, and makes it if there is none.
func openFile(path string) (*file, error) {
	err := createIfMissing(path)
	if err != nil {
		return nil, err
	}
	// The last process may have stopped between a removal and its sweep.
	f := &file{database: &database{}, path: path, tidying: tidying{needsSweep: true, sweptAt: time.Now()}}
	err = catchPanic(func() error {
		f.database = openDatabase(path, sqlite3.OPEN_READWRITE)
		f.prepare()
		return f.err
	})
	for i := 0; i < len(suffixes) && err == nil; i++ {
		_ = os.Chmod(path+suffixes[i], 0o600) // not every file system has modes
		f.opened[i], err = os.Stat(path + suffixes[i])
	}
	if err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func createIfMissing(path string) error {
	if exists(path) {
		return nil
	}
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err != nil {
		return err
	}
	for _, suffix := range suffixes[1:] {
		_ = os.Remove(path + suffix) // left by a file that was deleted
	}
	created, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	return created.Close()
}

func (f *file) prepare() {
	isEmpty := !f.hasTables()
	if isEmpty {
		f.script(fmt.Sprintf("PRAGMA page_size = %d; PRAGMA auto_vacuum = INCREMENTAL", pageSize))
	}
	// With synchronous NORMAL, a power cut can cost the last commits but not the file.
	f.script("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0; PRAGMA temp_store = MEMORY")
	if isEmpty {
		f.script("BEGIN IMMEDIATE")
		if !f.hasTables() { // another process may have been quicker
			f.script(schema)
		}
		f.script("COMMIT")
	}
	f.sql("SELECT last_row FROM progress").number() // makes SQLite open the log
}

// hasTables reports whether the file is a history of this version. Unless it is that or empty, it sets err.
func (d *database) hasTables() bool {
	for row := range d.sql("SELECT user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_user_version").rows {
		version := row.ColumnInt64(0)
		switch {
		case version == formatVersion:
			return true
		case version > formatVersion:
			_, _ = d.conn.Config(sqlite3.DBCONFIG_NO_CKPT_ON_CLOSE, true)
			d.fail(fmt.Errorf("it has format %d, from a later pagekiln, and is left as it is: run that pagekiln, or move the file away", version))
		case row.ColumnInt64(1) > 0:
			d.fail(errDamaged)
		}
	}
	return false
}

// wasReplaced reports whether one of the files was deleted, replaced or emptied since it was opened.
func (f *file) wasReplaced() bool {
	for i, suffix := range suffixes {
		now, err := os.Stat(f.path + suffix)
		if err != nil || !os.SameFile(now, f.opened[i]) || now.Size() == 0 && suffix != "-wal" {
			return true
		}
	}
	return false
}

// transact runs do in a write transaction, which must keep within f.allowance.
func (f *file) transact(do func()) error {
	f.boundLog()
	f.sql("BEGIN IMMEDIATE").run()
	version := f.sql("PRAGMA data_version").number()
	if version != f.dataVersion && f.hasTables() {
		f.dataVersion, f.known = version, knownIDs{}
	}
	if f.err == nil {
		f.allowance = f.limits.step / 2
		do()
	}
	f.pauseIfDue()
	f.sql("COMMIT").run()
	f.pauseIfDue()
	if f.err != nil {
		f.known = knownIDs{}
		_ = f.conn.Exec("ROLLBACK") // fails if there is nothing to roll back
	}
	return f.takeError()
}

// takeError returns the first error since the last call, and lets statements run again.
func (f *file) takeError() error {
	err := f.err
	f.err = nil
	return err
}

// setAside renames a damaged file, over any earlier one.
func setAside(path string) error {
	_ = os.Remove(path + damagedSuffix + "-wal")
	_ = os.Rename(path+"-wal", path+damagedSuffix+"-wal") // there may be none
	return os.Rename(path, path+damagedSuffix)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func fileSize(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}

func diskBytes(path string) (n int64) {
	for _, suffix := range suffixes {
		n += fileSize(path + suffix)
	}
	return n
}
