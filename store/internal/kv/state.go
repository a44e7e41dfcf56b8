package kv

import "github.com/pagekiln/pagekiln/store/internal/record"

// SaveState keeps a few numbers under a name.
func (d *DB) SaveState(name string, numbers ...uint64) {
	w := record.NewValue()
	for _, n := range numbers {
		w.Uint(n)
	}
	d.Set(append([]byte{statesPrefix}, name...), record.Seal(w))
}

// LoadState is the reverse of SaveState. It leaves the numbers zero if it fails.
func (d *DB) LoadState(name string, numbers ...*uint64) (found bool) {
	d.Get(append([]byte{statesPrefix}, name...), func(value []byte) {
		if r, err := record.Unseal(value); err == nil {
			for _, n := range numbers {
				*n = r.Uint()
			}
			found = r.Finish() == nil
		}
	})
	return found
}

// Bit turns a flag into a number for SaveState.
func Bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}
