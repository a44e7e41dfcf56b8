// Package boltguard makes a damaged bbolt file an error and not a crash. It imports
// nothing of this module.
package boltguard

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
)

// ErrDamaged says that the file is of no more use.
var ErrDamaged = errors.New("the file is damaged")

// Run calls do, which uses bbolt. bbolt panics on a bad page, and faults on a file
// that was cut short. Run returns ErrDamaged for both.
func Run(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return do()
}

// Update takes the place of db.Update. After a panic, that one reads the file
// again to roll back, panics again, and never releases its lock.
func Update(db *bolt.DB, change func(*bolt.Tx) error) error {
	tx, err := db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // fails only after a commit
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// Close closes a file whose writes have all been synced or reported. It does not
// wait for ever, since a fault inside bbolt can leave its locks held.
func Close(db *bolt.DB) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = Run(db.Close) // nothing is left to lose
	}()
	select {
	case <-done:
	case <-time.After(time.Second):
	}
}
