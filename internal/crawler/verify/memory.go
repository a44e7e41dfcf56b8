package verify

import (
	"net/netip"

	"github.com/puzpuzpuz/xsync/v4"
)

// dnsMemory holds a bounded number of answers, and drops the address that came first. It does not
// track use, as a cache would, so a read writes nothing. Only one goroutine may call put at a time.
type dnsMemory struct {
	answers *xsync.Map[netip.Addr, *dnsAnswer]
	order   []netip.Addr // oldest first; it may name addresses that were deleted since
	limit   int
}

func newDNSMemory(limit int) *dnsMemory {
	return &dnsMemory{answers: xsync.NewMap[netip.Addr, *dnsAnswer](), limit: limit}
}

func (m *dnsMemory) put(addr netip.Addr, answer *dnsAnswer) {
	if _, known := m.answers.Load(addr); !known {
		if len(m.order) == m.limit {
			m.answers.Delete(m.order[0])
			m.order = m.order[1:]
		}
		m.order = append(m.order, addr)
	}
	m.answers.Store(addr, answer)
}
