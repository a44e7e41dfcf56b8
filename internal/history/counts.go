package history

import (
	"cmp"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// maxCounted bounds the URLs or networks that one question counts, and so its memory: 48 MiB.
const maxCounted = 1 << 20

// count is the visits to one URL, or from one network.
type count struct {
	id     uint64
	last   int64
	visits uint32
	kind   uint32 // of the last visit; 0 in a free slot
}

// counts is a hash table with linear probing. A Go map takes several times as long over ten million visits.
// The zero value is ready for use.
type counts struct {
	slots     []count
	used      int
	seed      uint64
	shift     uint
	kinds     []*kind // what count.kind refers to
	truncated bool    // an id found no room
}

func (t *counts) home(id uint64) uint64 { return id * t.seed >> (t.shift & 63) }

// slot returns the place of id, which is free if id is not there.
func (t *counts) slot(id uint64) *count {
	for i := t.home(id); ; i = (i + 1) & uint64(len(t.slots)-1) {
		c := &t.slots[i]
		if c.id == id || c.kind == 0 {
			return c
		}
	}
}

// find returns the count of id, or nil.
func (t *counts) find(id uint64) *count {
	if t.used == 0 || t.slot(id).kind == 0 {
		return nil
	}
	return t.slot(id)
}

// add adds visits, of which there may be none, to those of their id.
func (t *counts) add(more count) {
	if t.used*2 >= len(t.slots) && t.used < maxCounted {
		t.grow()
	}
	c := t.slot(more.id)
	switch {
	case c.kind != 0:
		if more.visits > 0 && (more.last > c.last || c.visits == 0) {
			c.last, c.kind = more.last, more.kind
		}
		c.visits += more.visits
	case t.used < maxCounted:
		*c = more
		t.used++
	default:
		t.truncated = true
	}
}

// addAll adds records, each as the number of visits that its kind is worth.
func (t *counts) addAll(records []record, worth []uint32) {
	if t.slots == nil {
		t.grow()
	}
	const atOnce = 256
	for i := range records {
		if i%atOnce == 0 {
			t.prefetch(records[i:min(i+atOnce, len(records))])
		}
		r := &records[i]
		c := t.slot(r.url)
		if c.visits > 0 && r.time <= c.last { // the usual case, as the scan goes back in time
			c.visits += worth[r.kind]
		} else {
			t.add(count{r.url, r.time, worth[r.kind], r.kind})
		}
	}
}

// prefetch reads the slots of records, only to bring them into the processor's cache. Since no branch
// waits for what it reads, many are fetched at once. It is not inlined, or the unused sum would be optimised away.
//
//go:noinline
func (t *counts) prefetch(records []record) (sum uint64) {
	for i := range records {
		c := &t.slots[t.home(records[i].url)]
		sum += c.id + uint64(c.kind)
	}
	return sum
}

func (t *counts) grow() {
	before := t.slots
	if before == nil {
		t.seed = rand.Uint64() | 1 // so that nobody can choose URLs that crowd one place
	}
	t.slots = make([]count, max(2*len(before), 256))
	t.shift = uint(bits.LeadingZeros64(uint64(len(t.slots) - 1)))
	for _, c := range before {
		if c.kind != 0 {
			*t.slot(c.id) = c
		}
	}
}

func (t *counts) all(yield func(count) bool) {
	for _, c := range t.slots {
		if c.kind != 0 && !yield(c) {
			return
		}
	}
}

// merge adds another node's counts, which must not be used afterwards.
func (t *counts) merge(other *counts) {
	if t.used < other.used {
		*t, *other = *other, *t
	}
	t.truncated = t.truncated || other.truncated
	offset := uint32(len(t.kinds))
	t.kinds = append(t.kinds, other.kinds...)
	for c := range other.all {
		c.kind += offset
		t.add(c)
	}
}

// top returns the most visited of those that have visits, and the number of all those.
func (t *counts) top(limit int) (best []count, total int) {
	order := func(a, b count) int {
		return cmp.Or(cmp.Compare(b.visits, a.visits), cmp.Compare(b.last, a.last), cmp.Compare(a.id, b.id))
	}
	var worst count // of the best so far, once there are enough
	trim := func() {
		slices.SortFunc(best, order)
		if len(best) > limit {
			best, worst = best[:limit], best[limit]
		}
	}
	for c := range t.all {
		if c.visits == 0 {
			continue
		}
		total++
		if order(c, worst) < 0 {
			best = append(best, c)
		}
		if len(best) > 2*limit {
			trim()
		}
	}
	trim()
	return best, total
}
