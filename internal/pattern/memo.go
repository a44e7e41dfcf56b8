package pattern

import (
	"hash/maphash"
	"math/bits"
	"sync/atomic"
)

const (
	tableSlots = 1 << 17
	ways       = 4 // slots that one input may use; they share a cache line
	valueBits  = 19

	// MaxValue is the largest answer that a Memo can hold.
	MaxValue = 1<<valueBits - 1
)

// Table remembers the answers of many matchers in a fixed amount of memory, so
// that a repeated input costs one hash. It takes no lock and never allocates.
//
// A slot holds 44 bits of the input's hash and no copy of the input. The seeds
// are random and never shown, so no one can make two inputs collide, and by
// chance one look-up in 2^42 does.
type Table struct {
	slots [tableSlots]atomic.Uint64
}

// Memo is one matcher's share of a Table.
type Memo struct {
	table        *Table
	seedA, seedB maphash.Seed
}

// Memo returns a new, empty share of the table.
func (t *Table) Memo() Memo { return Memo{t, maphash.MakeSeed(), maphash.MakeSeed()} }

// Slot is the place of one input in a Memo.
type Slot struct {
	set []atomic.Uint64
	tag uint64
}

// Slot returns the place of the input made of a and b.
func (m *Memo) Slot(a, b []byte) Slot {
	h := maphash.Bytes(m.seedA, a)
	if len(b) > 0 {
		h ^= bits.RotateLeft64(maphash.Bytes(m.seedB, b), 1)
	}
	first := h % (tableSlots / ways) * ways
	// The top bit tells a used slot from an empty one.
	return Slot{m.table.slots[first : first+ways], h>>valueBits | 1<<(63-valueBits)}
}

// Load returns the remembered answer.
func (s Slot) Load() (value int, known bool) {
	for i := range s.set {
		if word := s.set[i].Load(); word>>valueBits == s.tag {
			return int(word & MaxValue), true
		}
	}
	return 0, false
}

// Store remembers an answer, in place of the oldest one of its set. Two stores
// that race may lose an answer, which is then worked out again.
func (s Slot) Store(value int) {
	if value > MaxValue {
		return
	}
	for i := len(s.set) - 1; i > 0; i-- {
		s.set[i].Store(s.set[i-1].Load())
	}
	s.set[0].Store(s.tag<<valueBits | uint64(value))
}

// Set remembers the answers of a yes-or-no test. A nil Set matches nothing.
type Set struct {
	test func([]byte) bool
	memo Memo
}

// Set returns a Set that asks test once for each input.
func (t *Table) Set(test func([]byte) bool) *Set { return &Set{test, t.Memo()} }

// Match reports whether s passes the test.
func (set *Set) Match(s []byte) bool {
	if set == nil {
		return false
	}
	slot := set.memo.Slot(s, nil)
	answer, known := slot.Load()
	if !known {
		if set.test(s) {
			answer = 1
		}
		slot.Store(answer)
	}
	return answer == 1
}
