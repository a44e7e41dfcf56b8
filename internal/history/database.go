package history

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/ncruces/go-sqlite3"
)

// lockWait is how long a statement waits for another program's lock.
const lockWait = 250 * time.Millisecond

// database is a connection for one goroutine. After an error its statements do nothing and
// give no rows, so that a caller checks err once, at the end.
type database struct {
	conn     *sqlite3.Conn // nil stands for a file that is not there: it has no rows
	prepared map[string]*sqlite3.Stmt
	err      error
}

func openDatabase(path string, flags sqlite3.OpenFlag) *database {
	d := &database{prepared: map[string]*sqlite3.Stmt{}}
	d.conn, d.err = sqlite3.OpenFlags(path, flags)
	if d.err == nil {
		d.err = d.conn.BusyTimeout(lockWait)
	}
	return d
}

// close has no error to report: what was committed is in the file or in its write-ahead log.
func (d *database) close() {
	_ = catchPanic(func() error {
		for _, stmt := range d.prepared {
			_ = stmt.Close()
		}
		return nil
	})
	if catchPanic(d.conn.Close) != nil {
		_ = catchPanic(d.conn.Close) // after a panic the library skips SQLite, and only lets go of its files and locks
	}
}

// fail keeps err if it is the first.
func (d *database) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *database) usable() bool { return d.err == nil && d.conn != nil }

// script runs statements that have no parameters, and does not keep them prepared.
func (d *database) script(sql string) {
	if d.usable() {
		d.err = d.conn.Exec(sql)
	}
}

// statement is being given its parameters, in order. run, rows or number then runs it.
type statement struct {
	db    *database
	stmt  *sqlite3.Stmt
	bound int
}

func (d *database) sql(text string) statement {
	stmt := d.prepared[text]
	if stmt == nil && d.usable() {
		stmt, _, d.err = d.conn.Prepare(text)
		if d.err == nil {
			d.prepared[text] = stmt
		}
	}
	return statement{db: d, stmt: stmt}
}

func (s statement) int(values ...int64) statement {
	for _, v := range values {
		s.bound++
		if s.db.usable() {
			s.db.err = s.stmt.BindInt64(s.bound, v)
		}
	}
	return s
}

func (s statement) bool(v bool) statement {
	if v {
		return s.int(1)
	}
	return s.int(0)
}

func (s statement) text(values ...string) statement {
	for _, v := range values {
		s.bound++
		if s.db.usable() {
			s.db.err = s.stmt.BindText(s.bound, v)
		}
	}
	return s
}

// blob binds NULL for nil.
func (s statement) blob(values ...[]byte) statement {
	for _, v := range values {
		s.bound++
		if s.db.usable() {
			s.db.err = s.stmt.BindBlob(s.bound, v)
		}
	}
	return s
}

// run returns the number of rows that changed.
func (s statement) run() int64 {
	if s.db.usable() {
		s.db.err = s.stmt.Exec()
	}
	if !s.db.usable() {
		return 0
	}
	return s.db.conn.Changes()
}

func (s statement) rows(yield func(*sqlite3.Stmt) bool) {
	if !s.db.usable() {
		return
	}
	for s.db.usable() && s.stmt.Step() {
		if !yield(s.stmt) {
			break
		}
	}
	s.db.fail(s.stmt.Err())
	s.db.fail(s.stmt.Reset())
}

// number returns the first column of the first row, or 0.
func (s statement) number() int64 {
	for row := range s.rows {
		return row.ColumnInt64(0)
	}
	return 0
}

// catchPanic turns a panic into an error. The library panics when it runs out of memory, and it
// faults if someone truncates the -shm file, which is mapped.
func catchPanic(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if cause != nil {
			err = fmt.Errorf("SQLite stopped: %v", cause)
		}
	}()
	return do()
}

var errDamaged = errors.New("its content is not that of a history")

// isDamage reports whether err says that the file is beyond use. The statements are fixed, so a plain
// error or a broken constraint means that the tables are not as they were left.
func isDamage(err error) bool {
	return errors.Is(err, errDamaged) || errors.Is(err, sqlite3.CORRUPT) || errors.Is(err, sqlite3.NOTADB) ||
		errors.Is(err, sqlite3.ERROR) || errors.Is(err, sqlite3.CONSTRAINT)
}
