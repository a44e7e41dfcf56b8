package compress

import (
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
)

func TestEachCodingUnpacksToItsBodyAndNoOtherSize(t *testing.T) {
	c, body := New(), pagetest.Prose(1, 20_000)
	for enc := page.Gzip; enc < page.Encodings; enc++ {
		packed := c.Encode(enc, []byte(body))
		if plain, err := c.Decode(enc, packed, 20_000); string(plain) != body {
			t.Errorf("%s unpacks to %.40q, %v", enc, plain, err)
		}
		for _, size := range []int64{19_999, 20_001} {
			if _, err := c.Decode(enc, packed, size); err == nil {
				t.Errorf("%s passed for %d bytes", enc, size)
			}
		}
		if c.Encode(enc, []byte(pagetest.Noise(4096))) != nil {
			t.Errorf("%s made a copy that does not pay", enc)
		}
	}
}
