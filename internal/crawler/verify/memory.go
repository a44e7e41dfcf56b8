package verify

import (
	"net/netip"

	"github.com/puzpuzpuz/xsync/v4"
)

// dnsMemory holds a bounded number of answers, and drops the address that came first. It does not
// track use, as a cache would, so a read writes nothing. Only one goroutine may call put at a time.
type dnsMemory struct {
	answers *xsync.Map[[16]byte, *dnsAnswer]
	order   [][16]byte // oldest first; it may name addresses that were deleted since
	limit   int
}

func newDNSMemory(limit int) *dnsMemory {
	return &dnsMemory{answers: xsync.NewMap[[16]byte, *dnsAnswer](), limit: limit}
}

func (m *dnsMemory) get(addr netip.Addr) *dnsAnswer {
	answer, _ := m.answers.Load(addr.As16())
	return answer
}

func (m *dnsMemory) delete(addr netip.Addr) { m.answers.Delete(addr.As16()) }

func (m *dnsMemory) put(addr netip.Addr, answer *dnsAnswer) {
	if m.get(addr) == nil {
		if len(m.order) == m.limit {
			m.answers.Delete(m.order[0])
			m.order = m.order[1:]
		}
		m.order = append(m.order, addr.As16())
	}
	m.answers.Store(addr.As16(), answer)
}
