package gateway

import (
	"net/netip"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// publicScheme returns the listener's scheme, or what a trusted proxy reports.
func publicScheme(h page.Header, trusted, tls bool) string {
	if trusted {
		reported, _ := wire.Next(h.Get("X-Forwarded-Proto"))
		if reported == "" {
			first, _ := wire.Next(h.Get("Forwarded"))
			reported = wire.ForwardedParameter(first, "proto")
		}
		if strings.EqualFold(reported, "https") {
			return "https"
		} else if strings.EqualFold(reported, "http") {
			return "http"
		}
	}
	if tls {
		return "https"
	}
	return "http"
}

// visitorAddress reads the configured headers of a trusted proxy. In a list,
// each hop vouches for the one before it, so the last untrusted one counts. If
// that is no address, those before it are the visitor's own word, and none counts.
// The result is then not valid.
func visitorAddress(h page.Header, c *config.ClientIP) netip.Addr {
	for _, name := range c.Headers {
		visitor, first := netip.Addr{}, true
		for member := range wire.Members(h, name) {
			if strings.EqualFold(name, "Forwarded") {
				member = wire.ForwardedParameter(member, "for")
			}
			if addr := parseAddress(member); first || !c.Trusts(addr) {
				visitor = addr
			}
			first = false
		}
		if visitor.IsValid() {
			return visitor
		}
	}
	return netip.Addr{}
}

// parseAddress reads an address with or without a port. A zone would keep a view
// of the request, so an address with one is not taken.
func parseAddress(s string) netip.Addr {
	if inner, bracketed := strings.CutPrefix(s, "["); bracketed {
		s, _, _ = strings.Cut(inner, "]")
	} else if strings.Count(s, ":") == 1 {
		s, _, _ = strings.Cut(s, ":")
	}
	if strings.Contains(s, "%") {
		return netip.Addr{}
	}
	addr, _ := netip.ParseAddr(s)
	return addr.Unmap()
}
