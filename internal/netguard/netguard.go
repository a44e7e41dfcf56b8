// Package netguard keeps connections made on a page's behalf away from private
// addresses. It imports nothing else of this module.
package netguard

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
)

// ErrPrivate reports that a connection was refused for its address.
var ErrPrivate = errors.New("private address")

var (
	// reserved lists what the IANA special-purpose registries do not call
	// globally reachable, beyond what netip knows.
	reserved = prefixes(
		"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15",
		"198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4", "2001::/23", "2001:db8::/32", "3fff::/20",
		"168.63.129.16/32", // Azure's host agent, which sits in public space
	)
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour  = netip.MustParsePrefix("2002::/16")
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

// Public reports whether the address is on the open internet. An IPv6 address
// that carries an IPv4 one is judged by that.
func Public(a netip.Addr) bool {
	a = a.WithZone("").Unmap()
	switch raw := a.As16(); {
	case nat64.Contains(a):
		return Public(netip.AddrFrom4([4]byte(raw[12:])))
	case sixToFour.Contains(a):
		return Public(netip.AddrFrom4([4]byte(raw[2:6])))
	case a.Is6() && !globalIPv6.Contains(a):
		return false
	}
	return a.IsGlobalUnicast() && !a.IsPrivate() &&
		!slices.ContainsFunc(reserved, func(p netip.Prefix) bool { return p.Contains(a) })
}

// Control is for net.Dialer.Control. It sees the resolved address just before
// each connection, so a name cannot resolve one way for a check and another way
// for the dial.
func Control(_, address string, _ syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil || !Public(to.Addr()) {
		return fmt.Errorf("%w %s: list it in render.allowed_private_hosts if pages may reach it", ErrPrivate, address)
	}
	return nil
}
