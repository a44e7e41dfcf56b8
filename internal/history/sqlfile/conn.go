// Package sqlfile keeps an SQLite file that one goroutine writes and others read: it makes the file,
// bounds its write-ahead log, sets it aside when it is damaged, and leaves alone one of a later version.
//
// It imports nothing of this module.
package sqlfile

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/ncruces/go-sqlite3"
)

// LockWait is how long a statement waits for another program's lock.
const LockWait = 250 * time.Millisecond

// Conn is a connection for one goroutine. After an error its statements do nothing and
// give no rows, so that a caller checks Err once, at the end.
type Conn struct {
	Raw      *sqlite3.Conn // nil stands for a file that is not there: it has no rows
	prepared map[string]*sqlite3.Stmt
	Err      error
}

// Connect opens a connection. A failure is in its Err.
func Connect(path string, flags sqlite3.OpenFlag) *Conn {
	c := &Conn{prepared: map[string]*sqlite3.Stmt{}}
	c.Raw, c.Err = sqlite3.OpenFlags(path, flags)
	if c.Err == nil {
		c.Err = c.Raw.BusyTimeout(LockWait)
	}
	return c
}

// Close has no error to report: what was committed is in the file or in its write-ahead log.
func (c *Conn) Close() {
	_ = catchPanic(func() error {
		for _, stmt := range c.prepared {
			_ = stmt.Close()
		}
		return nil
	})
	if catchPanic(c.Raw.Close) != nil {
		_ = catchPanic(c.Raw.Close) // after a panic the library skips SQLite, and only lets go of its files and locks
	}
}

// Fail keeps err if it is the first.
func (c *Conn) Fail(err error) {
	if c.Err == nil {
		c.Err = err
	}
}

// TakeError returns the first error since the last call, and lets statements run again.
func (c *Conn) TakeError() error {
	err := c.Err
	c.Err = nil
	return err
}

func (c *Conn) usable() bool { return c.Err == nil && c.Raw != nil }

// Script runs statements that have no parameters, and does not keep them prepared.
func (c *Conn) Script(sql string) {
	if c.usable() {
		c.Err = c.Raw.Exec(sql)
	}
}

// Statement is being given its parameters, in order. Run, Rows or Number then runs it.
type Statement struct {
	db    *Conn
	stmt  *sqlite3.Stmt
	bound int
}

// SQL begins a statement, which stays prepared. The same text must not be run within its own Rows.
func (c *Conn) SQL(text string) Statement {
	stmt := c.prepared[text]
	if stmt == nil && c.usable() {
		stmt, _, c.Err = c.Raw.Prepare(text)
		if c.Err == nil {
			c.prepared[text] = stmt
		}
	}
	return Statement{db: c, stmt: stmt}
}

// Int binds integers.
func (s Statement) Int(values ...int64) Statement {
	for _, v := range values {
		s.bound++
		if s.db.usable() {
			s.db.Err = s.stmt.BindInt64(s.bound, v)
		}
	}
	return s
}

// Bool binds 1 or 0.
func (s Statement) Bool(v bool) Statement {
	if v {
		return s.Int(1)
	}
	return s.Int(0)
}

// Text binds strings.
func (s Statement) Text(values ...string) Statement {
	for _, v := range values {
		s.bound++
		if s.db.usable() {
			s.db.Err = s.stmt.BindText(s.bound, v)
		}
	}
	return s
}

// Blob binds NULL for nil.
func (s Statement) Blob(values ...[]byte) Statement {
	for _, v := range values {
		s.bound++
		if s.db.usable() {
			s.db.Err = s.stmt.BindBlob(s.bound, v)
		}
	}
	return s
}

// Run returns the number of rows that changed.
func (s Statement) Run() int64 {
	if s.db.usable() {
		s.db.Err = s.stmt.Exec()
	}
	if !s.db.usable() {
		return 0
	}
	return s.db.Raw.Changes()
}

// Rows yields each row.
func (s Statement) Rows(yield func(*sqlite3.Stmt) bool) {
	if !s.db.usable() {
		return
	}
	for s.db.usable() && s.stmt.Step() {
		if !yield(s.stmt) {
			break
		}
	}
	s.db.Fail(s.stmt.Err())
	s.db.Fail(s.stmt.Reset())
}

// Number returns the first column of the first row, or 0.
func (s Statement) Number() int64 {
	for row := range s.Rows {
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

// ErrDamaged is for a file whose rows make no sense.
var ErrDamaged = errors.New("its content is not what pagekiln writes")

// IsDamage reports whether err says that the file is beyond use. The statements are fixed, so a plain
// error or a broken constraint means that the tables are not as they were left.
func IsDamage(err error) bool {
	return errors.Is(err, ErrDamaged) || errors.Is(err, sqlite3.CORRUPT) || errors.Is(err, sqlite3.NOTADB) ||
		errors.Is(err, sqlite3.ERROR) || errors.Is(err, sqlite3.CONSTRAINT)
}
