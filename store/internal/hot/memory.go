package hot

import (
	"bytes"
	"os"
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
	largeSize   int // of a segment that bodies for sendfile share
	sendfileMin int64
	maxFDs      int

	evicting sync.Mutex // taken before mu

	mu           sync.Mutex
	small, large *segment   // take new bodies; also in queue
	spare        []byte     // the memory of a small segment, free for the next
	queue        []*segment // oldest first
	oversized    []*segment // each holds a body too large to stay, while it is being sent
	retired      []*segment // out of use, but still pinned
	fds          int
	closed       bool

	cost     atomic.Int64 // of queue
	heap     atomic.Int64 // the part of that, and of oversized, that is on the heap
	draining atomic.Int64 // of oversized and retired
	evicted  atomic.Uint64
}

func newMemory(limit, sendfileMin int64, maxFDs int) *memory {
	size := min(max(limit/128, 64<<10), 16<<20)
	m := &memory{
		table: newTable(limit), limit: limit, segmentSize: wholePages(int(size)),
		sendfileMin: sendfileMin, maxFDs: maxFDs,
	}
	m.largeSize = max(m.segmentSize, int(min(limit/32, 32<<20))/hugePage*hugePage)
	return m
}

func wholePages(n int) int {
	size := os.Getpagesize()
	return (n + size - 1) / size * size
}

// heapSlack is how far the collector may take the process over the budget. It
// lets the heap grow to twice what is live, so live heap past this counts double.
// The rest of the 150 MiB that the process may take beside the budget is needed
// for the heap that is not charged, Redis's client-side cache above all.
const heapSlack = 16 << 20

// spent is what the segments in use are charged.
func (m *memory) spent() int64 { return m.cost.Load() + max(m.heap.Load()-heapSlack, 0) }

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

// charge counts the heap that p takes against the newest segment. p is evicted with that one.
func (m *memory) charge(p *Page) {
	cost := p.weight()
	m.mu.Lock()
	defer m.mu.Unlock()
	seg := m.smallSegment(0)
	if seg == nil {
		m.table.remove(p)
		return
	}
	seg.pages = append(seg.pages, p)
	seg.cost, seg.heap = seg.cost+cost, seg.heap+cost
	m.cost.Add(cost)
	m.heap.Add(cost)
}

// smallSegment returns a segment with room for n bytes, or nil if none can be mapped.
func (m *memory) smallSegment(n int) *segment {
	size := int64(m.segmentSize)
	// Pages take no room in a segment, so a bound on their heap ends it too.
	if s := m.small; s != nil && s.filled+n <= len(s.data) && s.heap < max(size, m.limit/32) {
		return s
	}
	if m.spare != nil {
		m.small, m.spare = &segment{data: m.spare, fd: -1}, nil
	} else if m.small = m.mapSegment(m.segmentSize, false); m.small != nil {
		preferHugePages(m.small.data)
	} else {
		return nil
	}
	m.small.small, m.small.cost = true, size
	m.cost.Add(size)
	m.queue = append(m.queue, m.small)
	return m.small
}

// largeSegment is smallSegment for bodies that go by sendfile.
func (m *memory) largeSegment(n int) *segment {
	if s := m.large; s != nil && s.filled+n <= len(s.data) {
		return s
	}
	if m.large = m.mapSegment(m.largeSize, true); m.large != nil {
		m.queue = append(m.queue, m.large)
	}
	return m.large
}

func (m *memory) mapSegment(size int, withFD bool) *segment {
	if m.closed {
		return nil
	}
	seg, err := newSegment(size, withFD && m.fds < m.maxFDs)
	if err != nil {
		return nil
	}
	if seg.fd >= 0 {
		m.fds++
	}
	return seg
}

var heads = sync.Pool{New: func() any { return new([]byte) }}

// keep copies a body into memory and returns it pinned, or nil if the system
// has no memory to give.
func (m *memory) keep(v *Variant, enc page.Encoding, content []byte, stripe int) *Body {
	head := heads.Get().(*[]byte)
	defer heads.Put(head)
	*head = v.AppendHead((*head)[:0], enc, int64(len(content)))
	b := m.place(v, enc, *head, content, stripe)
	m.trim()
	return b
}

func (m *memory) place(v *Variant, enc page.Encoding, head, content []byte, stripe int) *Body {
	b := &Body{Encoding: enc, FD: -1}
	b.owner.Store(v)
	sendfile := int64(len(content)) >= max(m.sendfileMin, 1)
	at, ok := m.reserve(b, len(head)+len(content), sendfile, stripe)
	if !ok {
		return nil
	}
	seg := b.segment
	start, end := at+len(head), at+len(head)+len(content)
	seg.prepare(at, end)
	seg.write(at, head)
	seg.write(start, content)
	b.Head, b.Bytes = seg.data[at:start:start], seg.data[start:end:end]
	if seg.fd >= 0 && sendfile {
		b.FD, b.Offset = seg.fd, int64(start)
	}
	v.bodies[enc].Store(b)
	return b
}

// reserve finds n bytes for b, and pins their segment.
func (m *memory) reserve(b *Body, n int, sendfile bool, stripe int) (at int, ok bool) {
	cost := int64(unsafe.Sizeof(*b)) + 24 // and its place in the list
	m.mu.Lock()
	defer m.mu.Unlock()
	var seg *segment
	total := &m.cost
	switch {
	case !sendfile && n <= m.segmentSize/4:
		seg = m.smallSegment(n)
	case n <= m.largeSize/2:
		seg = m.largeSegment(n)
	default:
		if seg = m.mapSegment(wholePages(n), sendfile); seg == nil {
			break
		}
		cost += int64(unsafe.Sizeof(*seg))
		if m.fits(int64(n - m.segmentSize/2)) {
			m.queue = append(m.queue, seg)
		} else {
			m.oversized, total = append(m.oversized, seg), &m.draining
		}
	}
	if seg == nil {
		return 0, false
	}
	seg.heap += cost
	m.heap.Add(cost)
	if !seg.small {
		cost += int64(seg.resident(seg.filled+n) - seg.resident(seg.filled))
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
