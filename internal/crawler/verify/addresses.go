package verify

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
)

// addressSet holds ranges in order, none of which overlap.
type addressSet []addressRange

type addressRange struct {
	start  uint64 // the sortKey of its first address
	prefix netip.Prefix
}

// sortKey orders addresses as netip.Addr.Compare does, except that IPv6 ones in the same /63 get
// the same key. Every hit searches a set, and numbers compare several times faster than addresses.
func sortKey(addr netip.Addr) uint64 {
	if addr.Is4() {
		bytes := addr.As4()
		return uint64(binary.BigEndian.Uint32(bytes[:]))
	}
	bytes := addr.As16()
	return 1<<63 | binary.BigEndian.Uint64(bytes[:])>>1
}

func newAddressSet(prefixes []netip.Prefix) addressSet {
	sorted := make([]netip.Prefix, len(prefixes))
	for i, p := range prefixes {
		sorted[i] = normalPrefix(p)
	}
	slices.SortFunc(sorted, func(a, b netip.Prefix) int { // a range comes before those within it
		return cmp.Or(a.Addr().Compare(b.Addr()), a.Bits()-b.Bits())
	})
	var set addressSet
	for _, p := range sorted {
		if len(set) == 0 || !set[len(set)-1].prefix.Contains(p.Addr()) {
			set = append(set, addressRange{sortKey(p.Addr()), p})
		}
	}
	return set
}

// contains looks in the last range that starts at or before addr.
func (s addressSet) contains(addr netip.Addr) bool {
	key, low, high := sortKey(addr), 0, len(s)
	for low < high {
		middle := (low + high) >> 1
		if r := &s[middle]; r.start > key || r.start == key && addr.Less(r.prefix.Addr()) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low > 0 && s[low-1].prefix.Contains(addr)
}

// normalPrefix clears the host bits, and writes an IPv4-mapped range as IPv4.
func normalPrefix(p netip.Prefix) netip.Prefix {
	p = p.Masked()
	if p.Addr().Is4In6() {
		return netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
	}
	return p
}
