package store

import (
	"bytes"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/pagekiln/pagekiln/internal/page"
)

// memory is the hot tier's budget. Bodies and pages are charged to the newest
// segment, and when the budget is spent the oldest segment goes as a whole.
// What was hit since it was placed moves to the newest one first.
type memory struct {
	table       *table
	limit       int64
	segmentSize int
	sendfileMin int64
	maxFDs      int

	evicting sync.Mutex // taken before mu

	mu      sync.Mutex
	open    *segment   // takes new bodies; also in queue
	queue   []*segment // oldest first
	guests  []*segment // each holds a body too large to stay, while it is being sent
	retired []*segment // out of use, but still pinned
	fds     int
	closed  bool

	cost     atomic.Int64 // of queue
	draining atomic.Int64 // of guests and retired
	evicted  atomic.Uint64
}

func newMemory(limit, sendfileMin int64, maxFDs int) *memory {
	size := min(max(limit/128, 64<<10), 16<<20)
	return &memory{
		table: newTable(limit), limit: limit, segmentSize: wholePages(int(size)),
		sendfileMin: sendfileMin, maxFDs: maxFDs,
	}
}

func wholePages(n int) int {
	size := os.Getpagesize()
	return (n + size - 1) / size * size
}

// heapCost is what n bytes of heap are charged: the collector needs room too.
func heapCost(n int64) int64 { return n + n/4 }

// fits reports whether a body of this size can stay in memory.
func (m *memory) fits(size int64) bool { return size <= m.limit/4 }

// roomy reports whether most of the budget is still unspent.
func (m *memory) roomy() bool { return m.cost.Load() < m.limit/4 }

// add makes p the hot page of its key.
func (m *memory) add(p *Page) {
	m.table.set(p.key, p)
	m.charge(p)
	m.trim()
}

func (m *memory) charge(p *Page) {
	cost := heapCost(p.weight())
	m.mu.Lock()
	defer m.mu.Unlock()
	seg := m.openSegment(0)
	if seg == nil {
		m.table.remove(p)
		return
	}
	seg.pages = append(seg.pages, p)
	seg.cost += cost
	m.cost.Add(cost)
}

// openSegment returns a segment with room for n bytes, or nil if none can be mapped.
func (m *memory) openSegment(n int) *segment {
	if s := m.open; s != nil && s.filled+n <= len(s.data) && s.cost < int64(len(s.data)) {
		return s
	}
	if m.open = m.mapSegment(m.segmentSize); m.open != nil {
		m.queue = append(m.queue, m.open)
	}
	return m.open
}

func (m *memory) mapSegment(size int) *segment {
	if m.closed {
		return nil
	}
	seg, err := newSegment(size, m.fds < m.maxFDs)
	if err != nil {
		return nil
	}
	if seg.fd >= 0 {
		m.fds++
	}
	return seg
}

// keep copies a body into memory and returns it pinned, or nil if the system
// has no memory to give.
func (m *memory) keep(v *Variant, enc page.Encoding, content []byte, stripe int) *Body {
	var scratch [1024]byte
	b := m.place(v, enc, v.AppendHead(scratch[:0], enc, int64(len(content))), content, stripe)
	m.trim()
	return b
}

func (m *memory) place(v *Variant, enc page.Encoding, head, content []byte, stripe int) *Body {
	b := &Body{Encoding: enc, FD: -1}
	b.owner.Store(v)
	at, ok := m.reserve(b, len(head)+len(content), stripe)
	if !ok {
		return nil
	}
	seg := b.segment
	start, end := at+len(head), at+len(head)+len(content)
	seg.write(at, head)
	seg.write(start, content)
	b.Head, b.Bytes = seg.data[at:start:start], seg.data[start:end:end]
	if seg.fd >= 0 && int64(len(content)) >= m.sendfileMin && len(content) > 0 {
		b.FD, b.Offset = seg.fd, int64(start)
	}
	v.bodies[enc].Store(b)
	return b
}

// reserve finds n bytes for b, and pins their segment.
func (m *memory) reserve(b *Body, n, stripe int) (at int, ok bool) {
	cost := int64(n) + heapCost(int64(unsafe.Sizeof(*b))+16)
	m.mu.Lock()
	defer m.mu.Unlock()
	var seg *segment
	total := &m.cost
	if n <= m.segmentSize/2 {
		seg = m.openSegment(n)
	} else if seg = m.mapSegment(wholePages(n)); seg != nil {
		cost += int64(unsafe.Sizeof(*seg))
		if m.fits(int64(n) - int64(m.segmentSize)/2) {
			m.queue = append(m.queue, seg)
		} else {
			m.guests, total = append(m.guests, seg), &m.draining
		}
	}
	if seg == nil {
		return 0, false
	}
	at, b.segment = seg.filled, seg
	seg.filled += n
	seg.bodies = append(seg.bodies, b)
	seg.cost += cost
	total.Add(cost)
	seg.pin(stripe)
	return at, true
}

// inherit gives v the resident bodies of old, which has the same content.
func (m *memory) inherit(v, old *Variant) {
	if v.Compress == old.Compress {
		v.plain.Store(old.plain.Load())
	}
	for enc := range page.Encoding(page.Encodings) {
		b := old.pin(enc, 0)
		if b == nil {
			continue
		}
		head := v.AppendHead(nil, enc, int64(len(b.Bytes)))
		if !bytes.Equal(head, b.Head) || !m.handOver(b, v) {
			if copied := m.place(v, enc, head, b.Bytes, 0); copied != nil {
				copied.used.Store(b.used.Load())
				copied.Release(0)
			}
		}
		b.Release(0)
	}
}

// handOver fails if b was evicted meanwhile.
func (m *memory) handOver(b *Body, v *Variant) bool {
	m.evicting.Lock()
	defer m.evicting.Unlock()
	if b.segment.retired.Load() {
		return false
	}
	b.owner.Store(v)
	v.bodies[b.Encoding].Store(b)
	return true
}

// over reports whether the budget is overspent. Slow clients hold on to
// retired segments, and may take up to half of it that way.
func (m *memory) over() bool {
	return m.cost.Load()+min(m.draining.Load(), m.limit/2) > m.limit
}

func (m *memory) trim() {
	if !m.over() {
		return
	}
	m.evicting.Lock()
	defer m.evicting.Unlock()
	// When everything is being hit, moving frees nothing: after a few segments
	// the rest of this round is evicted outright, which bounds the caller's wait.
	for round := 0; m.over(); round++ {
		seg := m.oldest()
		if seg == nil {
			return
		}
		m.evict(seg, round < 8)
		m.reap()
	}
}

// oldest takes the oldest segment off the queue, unless it is the only one.
func (m *memory) oldest() *segment {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.queue) < 2 {
		return nil
	}
	seg := m.queue[0]
	m.queue = slices.Delete(m.queue, 0, 1)
	if seg == m.open {
		m.open = nil
	}
	m.cost.Add(-seg.cost)
	return seg
}

// evict empties and retires a segment that is in no list. It runs under evicting.
func (m *memory) evict(seg *segment, spare bool) {
	for _, b := range seg.bodies {
		v := b.owner.Load()
		if v.bodies[b.Encoding].Load() != b {
			continue
		}
		if spare && m.wanted(b, v) {
			if moved := m.place(v, b.Encoding, b.Head, b.Bytes, 0); moved != nil {
				moved.Release(0)
				continue
			}
		}
		v.bodies[b.Encoding].CompareAndSwap(b, nil)
		m.evicted.Add(1)
	}
	for _, p := range seg.pages {
		if m.table.get(p.key) == p {
			if spare && resident(p) {
				m.charge(p)
				continue
			}
			m.table.remove(p)
		}
	}
	seg.retired.Store(true)
	m.mu.Lock()
	defer m.mu.Unlock()
	seg.bodies, seg.pages = nil, nil
	m.retired = append(m.retired, seg)
	m.draining.Add(seg.cost)
}

// wanted reports whether b earned another round. With no file behind it, a
// plain body stays for as long as any copy made from it is hit.
func (m *memory) wanted(b *Body, v *Variant) bool {
	used := b.used.Load()
	if v.volatile && b.Encoding == page.Identity {
		for i := range v.bodies {
			if other := v.bodies[i].Load(); other != nil && other.used.Load() {
				used = true
			}
		}
	}
	return used && slices.Contains(m.table.get(v.Key).variants(), v)
}

func resident(p *Page) bool {
	for _, v := range p.Variants {
		for i := range v.bodies {
			if b := v.bodies[i].Load(); b != nil && !b.segment.retired.Load() {
				return true
			}
		}
	}
	return false
}

// reap unmaps the retired segments that no one is sending from.
func (m *memory) reap() {
	var idle []*segment
	m.mu.Lock()
	m.retired = slices.DeleteFunc(m.retired, func(seg *segment) bool {
		if !seg.idle() {
			return false
		}
		if seg.fd >= 0 {
			m.fds--
		}
		m.draining.Add(-seg.cost)
		idle = append(idle, seg)
		return true
	})
	m.mu.Unlock()
	for _, seg := range idle {
		seg.unmap()
	}
}

// tidy sees off the guests that have been sent.
func (m *memory) tidy() {
	m.evicting.Lock()
	defer m.evicting.Unlock()
	var done []*segment
	m.mu.Lock()
	m.guests = slices.DeleteFunc(m.guests, func(seg *segment) bool {
		if !seg.idle() && !m.closed {
			return false
		}
		done = append(done, seg)
		m.draining.Add(-seg.cost)
		return true
	})
	m.mu.Unlock()
	for _, seg := range done {
		m.evict(seg, false)
	}
	m.reap()
}

// close unmaps all but what is still pinned, which stays valid.
func (m *memory) close() {
	m.mu.Lock()
	m.draining.Add(m.cost.Swap(0))
	m.guests, m.queue, m.open, m.closed = append(m.guests, m.queue...), nil, nil, true
	m.mu.Unlock()
	m.tidy()
}
