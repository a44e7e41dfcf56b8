package netguard

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

func TestOnlyTheOpenInternetIsPublic(t *testing.T) {
	for want, list := range map[bool]string{
		true: `1.1.1.1 93.184.216.34 172.32.0.1 100.128.0.1 2606:4700::1 ::ffff:1.1.1.1 64:ff9b::101:101 2002:101:101::1`,
		false: `127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254
			100.64.0.1 100.100.100.200 192.0.0.192 198.18.0.1 224.0.0.1 255.255.255.255 168.63.129.16
			:: ::1 fe80::1%eth0 fc00::1 fd00:ec2::254 fec0::1 ff02::1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::7f00:1
			64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1::1 2001::1 2001:db8::1`,
	} {
		for text := range strings.FieldsSeq(list) {
			a := netip.MustParseAddr(text)
			if got := Public(a); got != want {
				t.Errorf("Public(%s) = %v, want %v", text, got, want)
			}
			err := Control("tcp", netip.AddrPortFrom(a, 80).String(), nil)
			if errors.Is(err, ErrPrivate) == want {
				t.Errorf("Control(%s) = %v", text, err)
			}
		}
	}
}
