package history

import (
	"encoding/binary"
	"net/netip"
)

// network is an IPv4 /24 or an IPv6 /48 as a number: the family, 4 or 6, in the top byte, and the
// address's first three or six bytes at the bottom. 0 is none.
type network uint64

func networkOf(addr netip.Addr) network {
	addr = addr.Unmap()
	b := addr.As16()
	switch {
	case addr.Is4():
		return 4<<56 | network(binary.BigEndian.Uint32(b[12:])>>8)
	case addr.Is6():
		return 6<<56 | network(binary.BigEndian.Uint64(b[:])>>16)
	}
	return 0
}

func (n network) String() string {
	var b [16]byte
	switch n >> 56 {
	case 4:
		binary.BigEndian.PutUint32(b[:], uint32(n<<8))
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:])), 24).String()
	case 6:
		binary.BigEndian.PutUint64(b[:], uint64(n<<16))
		return netip.PrefixFrom(netip.AddrFrom16(b), 48).String()
	}
	return ""
}
