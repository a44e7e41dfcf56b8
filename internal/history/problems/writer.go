package problems

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"time"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/ext/fts5"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/work"
)

//go:embed schema.sql
var schema string

var format = &sqlfile.Format{Name: "the record of problems", Version: 1, Schema: schema, Extend: fts5.Register}

var errNoRoom = fmt.Errorf("%w within problems.max_size: raise it", sqlfile.ErrNoRoom)

// file is the open file, with the configuration that one job goes by.
type file struct {
	*sqlfile.File
	config *config.Config
}

// runWriter is the one goroutine that changes the file. Jobs go between the steps of its own work.
func (b *Book) runWriter(ctx context.Context) {
	defer close(b.writerStopped)
	defer b.keeper.Close()
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case job := <-b.jobs:
			job()
		case <-tick.C:
			work.Wake(b.busy)
		case <-b.busy:
			worked, err := b.takeStep()
			if worked && err == nil {
				work.Wake(b.busy)
			}
		}
	}
}

// do runs job on the writer's goroutine. ctx ends only the wait for its turn.
func (b *Book) do(ctx context.Context, job func() error) error {
	if b.keeper == nil {
		return errOff
	}
	result := make(chan error, 1)
	select {
	case b.jobs <- func() { result <- job() }:
	case <-b.writerStopped:
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	return <-result
}

// withFile calls use with the open file, whose problems follow the configuration in force. It is for the writer.
func (b *Book) withFile(use func(*file) error) error {
	c := b.options.Config()
	return b.keeper.Write(c.Problems.MaxSize, func(open *sqlfile.File) error {
		f := &file{open, c}
		if b.followed.Load() != c {
			err := f.followConfig()
			if err != nil {
				return err
			}
			b.followed.Store(c)
		}
		return use(f)
	})
}

// peek reads on the writer's connection, which spares opening another. It does nothing while there is no file.
func (b *Book) peek(ctx context.Context, look func(*file)) error {
	return b.do(ctx, func() error {
		if !b.keeper.HasFile() {
			return nil
		}
		return b.withFile(func(f *file) error {
			look(f)
			return f.TakeError()
		})
	})
}

// change runs a transaction that needs no more room.
func (b *Book) change(ctx context.Context, do func(*file)) error {
	defer work.Wake(b.busy)
	return b.do(ctx, func() error {
		return b.withFile(func(f *file) error { return f.transact(func() { do(f) }) })
	})
}

// grow runs a transaction that adds to the file. It first removes pages until there is room.
func (b *Book) grow(ctx context.Context, add func(*file)) error {
	defer work.Wake(b.busy)
	return b.do(ctx, func() error {
		err := b.withFile(func(f *file) error {
			err := f.makeRoom()
			if err != nil {
				return err
			}
			return f.transact(func() { add(f) })
		})
		if err == nil {
			b.keeper.NoteWorking()
		}
		return err
	})
}

// takeStep does a little of the writer's own work, and reports whether there was any.
func (b *Book) takeStep() (worked bool, err error) {
	if !b.keeper.HasFile() {
		return false, nil
	}
	var locked error
	err = b.withFile(func(f *file) (err error) {
		worked, err = f.takeStep()
		if errors.Is(err, sqlite3.BUSY) {
			locked, err = err, nil // this can wait, so it is no cause for a warning
		}
		return err
	})
	return worked, errors.Join(err, locked)
}

func (f *file) transact(do func()) error { return f.Transact(func(bool) { do() }) }

func (f *file) createdAt() int64 { return f.SQL("SELECT created_at FROM file").Number() }

// batchOf returns how many renders one transaction may change.
func batchOf(c *config.Config) int64 {
	const bytesOfARender = 32 * sqlfile.PageSize // by estimate: a page or two of each table and index
	return max(sqlfile.RoomOf(c.Problems.MaxSize).Step/bytesOfARender, 1)
}

// numbers returns the first column of all rows.
func numbers(query sqlfile.Statement) (all []int64) {
	for row := range query.Rows {
		all = append(all, row.ColumnInt64(0))
	}
	return all
}
