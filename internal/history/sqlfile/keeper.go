package sqlfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/ncruces/go-sqlite3"
)

// DamagedSuffix ends the name of a file that was set aside.
const DamagedSuffix = ".damaged"

// Keeper opens a file when it is needed, and deals with its faults. Read and Warning are
// safe for concurrent use; the other methods are for the one goroutine that writes.
type Keeper struct {
	Path   string
	format *Format
	log    *slog.Logger
	file   *File // nil while it is closed

	mu      sync.Mutex
	failing string // why the last write failed
	damaged string // that a file was set aside
}

// NewKeeper does not make the file: the first Write does.
func NewKeeper(path string, format *Format, log *slog.Logger) *Keeper {
	target, err := filepath.EvalSymlinks(path) // SQLite keeps its log beside the target
	if err == nil {
		path = target
	}
	return &Keeper{Path: path, format: format, log: log}
}

// HasFile reports whether the file is open, or may be there.
func (k *Keeper) HasFile() bool { return k.file != nil || Exists(k.Path) }

// IsOpen reports whether the file is open for writing.
func (k *Keeper) IsOpen() bool { return k.file != nil }

// Write calls use with the open file. If that turns out to be damaged, it calls use again with a new one.
func (k *Keeper) Write(maxSize int64, use func(*File) error) error {
	found, _ := os.Stat(k.Path)
	err := k.tryWrite(maxSize, use)
	if IsDamage(err) {
		err = k.ReplaceDamaged(found, err)
		if err == nil {
			err = k.tryWrite(maxSize, use)
		}
	}
	if err == nil {
		return nil
	}
	k.noteFailing(err)
	if !errors.Is(err, sqlite3.BUSY) && !errors.Is(err, sqlite3.FULL) && !errors.Is(err, ErrNoRoom) {
		k.Close() // the connection itself may be at fault
	}
	return err
}

func (k *Keeper) tryWrite(maxSize int64, use func(*File) error) (err error) {
	if k.file != nil && k.file.wasReplaced() {
		k.log.Warn(k.format.Name+" was deleted or replaced while it was open, and is opened anew", "file", k.Path)
		k.Close()
	}
	if k.file == nil {
		k.file, err = openFile(k.Path, k.format)
		if err != nil {
			return err
		}
	}
	k.file.Room = RoomOf(maxSize)
	return catchPanic(func() error { return use(k.file) })
}

// Read calls use with a connection of its own, so that none outlives a file that is replaced. If there is
// no file, the connection has no rows. If the error IsDamage, the writer should pass it to ReplaceDamaged with found.
func (k *Keeper) Read(ctx context.Context, use func(*Conn)) (found fs.FileInfo, err error) {
	c := &Conn{}
	found, err = os.Stat(k.Path)
	if errors.Is(err, fs.ErrNotExist) {
		use(c)
		return nil, c.Err
	}
	defer func() { c.Close() }()
	return found, catchPanic(func() error {
		c = Connect(k.Path, sqlite3.OPEN_READONLY)
		if c.Err == nil {
			c.Raw.SetInterrupt(ctx)
		}
		use(c)
		return c.Err
	})
}

// Close closes the file, until the next Write.
func (k *Keeper) Close() {
	if k.file != nil {
		k.file.Close()
		k.file = nil
	}
}

// ReplaceDamaged sets the file aside, over any earlier one, unless it is no longer the one in which the damage was found.
func (k *Keeper) ReplaceDamaged(found fs.FileInfo, damage error) error {
	k.Close()
	now, err := os.Stat(k.Path)
	if err != nil || !os.SameFile(found, now) {
		return nil
	}
	aside := k.Path + DamagedSuffix
	_ = os.Remove(aside + "-wal")
	_ = os.Rename(k.Path+"-wal", aside+"-wal") // there may be none
	err = os.Rename(k.Path, aside)
	if err != nil {
		return fmt.Errorf("it is damaged (%s), and cannot be set aside: %w", damage.Error(), err)
	}
	k.log.Error(k.format.Name+" is damaged, so a new one is begun", "error", damage, "kept_as", aside)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.damaged = fmt.Sprintf("A new file was begun for %s, as the old one was damaged (%v). Delete %s to end this warning.", k.format.Name, damage, aside)
	return nil
}

// noteFailing logs only the first of a run of failures.
func (k *Keeper) noteFailing(err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.failing == "" {
		k.log.Warn(k.format.Name+" cannot be written; requests are served as usual", "file", k.Path, "error", err)
	}
	k.failing = fmt.Sprintf("Nothing can be added to %s in %s: %v.", k.format.Name, k.Path, err)
}

// NoteWorking ends the warning about failed writes. Call it when rows were added.
func (k *Keeper) NoteWorking() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.failing != "" {
		k.log.Info(k.format.Name+" is being written again", "file", k.Path)
	}
	k.failing = ""
}

// Warning says why the file cannot be written, or that a damaged one was set aside. It is "" if all is well.
func (k *Keeper) Warning() string {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.failing == "" && k.damaged != "" && Exists(k.Path+DamagedSuffix) {
		return k.damaged
	}
	return k.failing
}
