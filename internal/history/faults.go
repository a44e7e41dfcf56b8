package history

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/ncruces/go-sqlite3"
)

// faults is what Stats has to say of the file.
type faults struct {
	faultsMu sync.Mutex
	failing  string // why the last write failed
	damaged  string // that a file was set aside
}

// withFile calls use with the open file. If that turns out to be damaged, it calls use again with a new one.
func (w *writer) withFile(use func(*file) error) error {
	found, _ := os.Stat(w.path)
	err := w.tryFile(use)
	if isDamage(err) {
		err = w.replaceDamaged(found, err)
		if err == nil {
			err = w.tryFile(use)
		}
	}
	if err == nil {
		return nil
	}
	w.noteFailing(err)
	if !errors.Is(err, sqlite3.BUSY) && !errors.Is(err, sqlite3.FULL) && !errors.Is(err, errNoRoom) {
		w.closeFile() // the connection itself may be at fault
	}
	return err
}

func (w *writer) tryFile(use func(*file) error) (err error) {
	if w.file != nil && w.file.wasReplaced() {
		w.options.Log.Warn("the history was deleted or replaced while it was open, and is opened anew", "file", w.path)
		w.closeFile()
	}
	if w.file == nil {
		w.file, err = openFile(w.path)
		if err != nil {
			return err
		}
	}
	w.file.limits = limitsOf(w.options.Config().Crawlers.History)
	return catchPanic(func() error { return use(w.file) })
}

func (w *writer) closeFile() {
	if w.file != nil {
		w.file.close()
		w.file = nil
	}
}

// replaceDamaged sets the file aside, unless it is no longer the one in which the damage was found.
func (w *writer) replaceDamaged(found fs.FileInfo, damage error) error {
	w.closeFile()
	now, err := os.Stat(w.path)
	if err != nil || !os.SameFile(found, now) {
		return nil
	}
	err = setAside(w.path)
	if err != nil {
		return fmt.Errorf("it is damaged (%s), and cannot be set aside: %w", damage.Error(), err)
	}
	w.options.Log.Error("the history is damaged, so a new one is begun", "error", damage, "kept_as", w.path+damagedSuffix)
	w.faultsMu.Lock()
	defer w.faultsMu.Unlock()
	w.damaged = fmt.Sprintf("The history was damaged (%v), and a new one was begun. Delete %s to end this warning.", damage, w.path+damagedSuffix)
	return nil
}

// noteFailing logs only the first of a run of failures.
func (w *writer) noteFailing(err error) {
	w.faultsMu.Lock()
	defer w.faultsMu.Unlock()
	if w.failing == "" {
		w.options.Log.Warn("the history cannot be written; requests are served as usual", "file", w.path, "error", err)
	}
	w.failing = fmt.Sprintf("Visits cannot be written to %s: %v.", w.path, err)
}

func (w *writer) noteWorking() {
	w.faultsMu.Lock()
	defer w.faultsMu.Unlock()
	if w.failing != "" {
		w.options.Log.Info("the history is being written again", "file", w.path)
	}
	w.failing = ""
}

func (w *writer) warning() string {
	w.faultsMu.Lock()
	defer w.faultsMu.Unlock()
	if w.failing == "" && w.damaged != "" && exists(w.path+damagedSuffix) {
		return w.damaged
	}
	return w.failing
}
