package sqlfile

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/ncruces/go-sqlite3"
)

// Room divides a file's most bytes between the database and its write-ahead log.
type Room struct {
	Total int64
	// Step is the most that a transaction adds to the log. The log has room for three: it is emptied
	// once it holds one, and the third is for its index and for estimates that fall short.
	Step      int64
	Database  int64
	EvictFrom int64 // bytes in use at which the oldest rows should go
}

// RoomOf divides total bytes.
func RoomOf(total int64) Room {
	r := Room{Total: total, Step: min(total/8, 4<<20)}
	r.Database = r.Total - 3*r.Step
	r.EvictFrom = r.Database - max(r.Step, r.Database/16)
	return r
}

// ErrNoRoom is for a writer that can remove nothing more.
var ErrNoRoom = errors.New("there is no room")

var errLogHeld = fmt.Errorf("a long read by another program keeps its write-ahead log from being emptied: %w", sqlite3.BUSY)

// Size returns the bytes of the database, and how many of them are in use.
func (f *File) Size() (all, used int64) {
	all = f.SQL("PRAGMA page_count").Number() * PageSize
	return all, all - f.SQL("PRAGMA freelist_count").Number()*PageSize
}

// HasRoom reports whether a transaction may add to the file. Just after Room was lowered, all free pages count as room.
func (f *File) HasRoom() bool {
	all, used := f.Size()
	return used+f.Room.Step <= max(f.Room.Database, all)
}

// boundLog empties the write-ahead log when that is due. While a reader prevents it, the log may
// grow into the room that the database does not use. Past that, it sets Err.
func (f *File) boundLog() {
	logged := fileSize(f.Path + "-wal")
	if logged <= f.Room.Step || f.EmptyLog(0) {
		return
	}
	all, _ := f.Size()
	needed := max(all, fileSize(f.Path)) + logged + fileSize(f.Path+"-shm") + 2*f.Room.Step
	if needed > f.Room.Total && !f.EmptyLog(LockWait) {
		f.Fail(errLogHeld)
	}
}

// EmptyLog moves the log into the database, unless a reader still needs it after wait.
func (f *File) EmptyLog(wait time.Duration) bool {
	f.Fail(f.Raw.BusyTimeout(wait))
	_, _, err := f.Raw.WALCheckpoint("main", sqlite3.CHECKPOINT_TRUNCATE)
	f.Fail(f.Raw.BusyTimeout(LockWait))
	if !errors.Is(err, sqlite3.BUSY) {
		f.Fail(err)
	}
	return err == nil
}

// WantsShrinking reports whether free pages should go back to the file system. Some are worth keeping for new rows.
func (f *File) WantsShrinking() bool {
	all, used := f.Size()
	tooLarge := all > f.Room.Database && all > used
	return (tooLarge || all-used > all/4+f.Room.Step) && f.SQL("PRAGMA auto_vacuum").Number() != 0
}

// Shrink gives some free pages back, within a transaction.
func (f *File) Shrink() {
	const pagesChangedByAMove = 4
	f.Script(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", f.Room.Step/2/PageSize/pagesChangedByAMove))
}

func fileSize(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}

// DiskBytes returns the size of the three files together.
func DiskBytes(path string) (n int64) {
	for _, suffix := range Suffixes {
		n += fileSize(path + suffix)
	}
	return n
}
