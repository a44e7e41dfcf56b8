package hot

import (
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// table maps keys to hot pages. The pages are their own chain links, so that a
// reader takes no lock and follows one pointer fewer than in a general map. It
// never grows: the memory budget bounds the number of pages.
type table struct {
	chains []atomic.Pointer[Page]
	seed   uint64 // keeps visitors from choosing URLs that share a chain
	shift  uint
	_      [cacheLine]byte
	locks  [256]sync.Mutex // for writers; nothing else is locked under one
	pages  atomic.Int64
}

func newTable(memoryLimit int64) *table {
	order := min(max(bits.Len64(uint64(memoryLimit/1024)), 8), 27)
	return &table{chains: make([]atomic.Pointer[Page], 1<<order), seed: rand.Uint64() | 1, shift: uint(64 - order)}
}

func (t *table) chain(k page.Key) uint64 { return record.Spread(k) * t.seed >> t.shift }

func (t *table) get(k page.Key) *Page {
	p := t.chains[t.chain(k)].Load()
	for p != nil && p.key != k {
		p = p.next.Load()
	}
	return p
}

// set puts p in the place of whatever k had. A nil p removes it.
func (t *table) set(k page.Key, p *Page) { t.swap(k, nil, p) }

// remove takes p out, unless another page has taken its place.
func (t *table) remove(p *Page) { t.swap(p.key, p, nil) }

// swap leaves the old page's link as it is, so a reader who stands on it still
// reaches the rest of the chain.
func (t *table) swap(k page.Key, only, p *Page) {
	chain := t.chain(k)
	lock := &t.locks[chain%uint64(len(t.locks))]
	lock.Lock()
	defer lock.Unlock()

	link := &t.chains[chain]
	old := link.Load()
	for old != nil && old.key != k {
		link = &old.next
		old = link.Load()
	}
	if only != nil && old != only {
		return
	}
	var rest *Page
	if old != nil {
		rest = old.next.Load()
		t.pages.Add(-1)
	}
	if p != nil {
		p.next.Store(rest)
		rest = p
		t.pages.Add(1)
	}
	link.Store(rest)
}

func (t *table) each(visit func(*Page)) {
	for i := range t.chains {
		for p := t.chains[i].Load(); p != nil; p = p.next.Load() {
			visit(p)
		}
	}
}
