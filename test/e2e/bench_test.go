package e2e

import (
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// BenchmarkHotHit has every processor ask for the same page, the worst case for
// sharing. docs/tuning.md shows how to read its mutex profile.
func BenchmarkHotHit(b *testing.B) {
	origin := httptest.NewServer(answer(200, prose(4<<10)))
	defer origin.Close()
	g := gatewaytest.Start(b, proxied(origin.URL, "mode: ttl"))
	for range 2 {
		g.Get("/", "Host: shop.test")
	}
	const depth = 16
	requests := []byte(strings.Repeat("GET / HTTP/1.1\r\nHost: shop.test\r\n"+asPerson+"\r\n\r\n", depth))
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		l := dial(b, g.Addr)
		for i := 0; pb.Next(); i++ {
			if i%depth == 0 {
				if _, err := l.Write(requests); err != nil {
					b.Error(err)
					return
				}
			}
			skipHit(b, l.in)
		}
	})
}
