package gateway

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/pagekiln/pagekiln/internal/config"
)

// usualAddressFields are where proxies report a visitor without being asked.
var usualAddressFields = []string{"X-Forwarded-For", "X-Real-IP", "Forwarded"}

// purgeSender returns the address that a purge comes from, and an error unless
// purge.allow lists it.
//
// client_ip.headers is empty by default, and a proxy on this machine would then
// make all visitors look local. So where those give no address, the usual fields
// are read. Each of them must name an allowed one, since a proxy sets some and
// passes the others on as the visitor wrote them.
func (x *Exchange) purgeSender(c *config.ClientIP) (netip.Addr, error) {
	judge := func(addr netip.Addr) (netip.Addr, error) {
		if !x.Config.Purge.Allows(addr) {
			return addr, fmt.Errorf("%s is not in purge.allow", addr)
		}
		return addr, nil
	}
	sender := x.conn.Remote.Addr()
	if !c.Trusts(sender) {
		return judge(sender)
	}
	if reported := visitorAddress(x.header, c); reported.IsValid() {
		return judge(reported)
	}
	for _, name := range slices.Concat(c.Headers, usualAddressFields) {
		if !x.header.Has(name) {
			continue
		}
		only := *c
		only.Headers = []string{name}
		reported := visitorAddress(x.header, &only)
		if !reported.IsValid() {
			return sender, fmt.Errorf("%s names no address, so the sender cannot be held against purge.allow", name)
		}
		if sender = reported; !x.Config.Purge.Allows(sender) {
			break
		}
	}
	return judge(sender)
}
