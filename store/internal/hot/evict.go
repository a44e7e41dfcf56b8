package hot

import (
	"slices"

	"github.com/pagekiln/pagekiln/internal/page"
)

// over reports whether the budget is overspent. Slow clients hold on to
// retired segments, and may take up to half of it that way.
func (m *memory) over() bool {
	return m.spent()+min(m.draining.Load(), m.limit/2) > m.limit
}

// trim evicts until the budget holds.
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
		m.unmapIdle()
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
	switch seg {
	case m.small:
		m.small = nil
	case m.large:
		m.large = nil
	}
	m.cost.Add(-seg.cost)
	return seg
}

// evict empties and retires a segment that is in no list. It runs under evicting.
// With spare, what was hit since it was placed moves to the newest segment first.
func (m *memory) evict(seg *segment, spare bool) {
	m.heap.Add(-seg.heap)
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
	if v.facts.MemoryOnly && b.Encoding == page.Identity {
		for i := range v.bodies {
			if other := v.bodies[i].Load(); other != nil && other.used.Load() {
				used = true
			}
		}
	}
	return used && slices.Contains(VariantsOf(m.table.get(v.Key)), v)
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

// unmapIdle unmaps the retired segments that no one is sending from.
func (m *memory) unmapIdle() {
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
		if seg.small && m.spare == nil && !m.closed {
			m.spare = seg.data
		} else {
			idle = append(idle, seg)
		}
		return true
	})
	m.mu.Unlock()
	for _, seg := range idle {
		seg.unmap()
	}
}

// tidy frees the oversized bodies that have been sent, and the retired segments that no one reads.
func (m *memory) tidy() {
	m.evicting.Lock()
	defer m.evicting.Unlock()
	var done []*segment
	m.mu.Lock()
	m.oversized = slices.DeleteFunc(m.oversized, func(seg *segment) bool {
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
	m.unmapIdle()
}

// close unmaps all but what is still pinned, which stays valid.
func (m *memory) close() {
	m.mu.Lock()
	m.draining.Add(m.cost.Swap(0))
	m.oversized, m.queue, m.small, m.large, m.closed = append(m.oversized, m.queue...), nil, nil, nil, true
	if m.spare != nil {
		m.retired, m.spare = append(m.retired, &segment{data: m.spare, fd: -1}), nil
	}
	m.mu.Unlock()
	m.tidy()
}
