package verify

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strings"
)

// No operator crawls from a range wider than these, and such an entry would verify strangers.
const widestIPv4, widestIPv6 = 8, 19

// parseList reads a published address list. One bad entry refuses it whole: to
// skip the entry would make impostors of the addresses that it was meant to hold.
func parseList(text string) (content, error) {
	var list struct {
		Prefixes []struct{ IPv4Prefix, IPv6Prefix string }
	}
	if err := json.Unmarshal([]byte(text), &list); err != nil {
		return content{}, fmt.Errorf(`the answer is not JSON of the form {"prefixes": [{"ipv4Prefix": "…"}]}: %w`, err)
	}
	var prefixes []netip.Prefix
	for _, entry := range list.Prefixes {
		for _, written := range []string{entry.IPv4Prefix, entry.IPv6Prefix} {
			if written == "" {
				continue
			}
			prefix, err := parsePrefix(strings.TrimSpace(written))
			if err != nil {
				return content{}, fmt.Errorf("the list's entry %.60q %w", written, err)
			}
			prefixes = append(prefixes, prefix)
		}
	}
	if len(prefixes) == 0 {
		return content{}, errors.New("the list has no ipv4Prefix or ipv6Prefix")
	}
	return content{entries: len(prefixes), addresses: newAddressSet(prefixes)}, nil
}

func parsePrefix(s string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(s)
	if err != nil {
		addr, err := netip.ParseAddr(s)
		if err != nil {
			return prefix, errors.New("is not an address or a range")
		}
		prefix = netip.PrefixFrom(addr, addr.BitLen())
	}
	prefix = normalPrefix(prefix)
	if prefix.Bits() < widestIPv4 || prefix.Addr().Is6() && prefix.Bits() < widestIPv6 {
		return prefix, errors.New("is too wide to be one operator's")
	}
	return prefix, nil
}
