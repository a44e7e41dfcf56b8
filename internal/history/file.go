package history

import (
	_ "embed"
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

//go:embed schema.sql
var schema string

var format = &sqlfile.Format{Name: "the history", Version: 1, Schema: schema}

// file is the history as the writer has it open.
type file struct {
	*sqlfile.File
	limits limits

	// allowance is how many more bytes the running transaction may change, by estimate.
	allowance int64
	known     knownIDs
	tidying   tidying

	// insertVisits uses these again and again.
	spareRecords []byte
	spareAgents  []uint64
}

// withFile calls use with the open file. If that turns out to be damaged, it calls use again with a new one.
func (w *writer) withFile(use func(*file) error) error {
	settings := w.options.Config().Crawlers.History
	return w.keeper.Write(settings.MaxSize, func(open *sqlfile.File) error {
		if w.file == nil || w.file.File != open {
			// The last process may have stopped between a removal and its sweep.
			w.file = &file{File: open, tidying: tidying{needsSweep: true, sweptAt: time.Now()}}
		}
		w.file.limits = limitsOf(settings)
		return use(w.file)
	})
}

// transact runs do in a write transaction, which must keep within f.allowance.
func (f *file) transact(do func()) error {
	err := f.Transact(func(othersWrote bool) {
		if othersWrote {
			f.known = knownIDs{}
		}
		f.allowance = f.Room.Step / 2
		do()
	})
	if err != nil {
		f.known = knownIDs{}
	}
	return err
}
