package store

import (
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/compress"
	"github.com/pagekiln/pagekiln/store/internal/purge"
)

func FuzzParcel(f *testing.F) {
	s := &Store{coder: compress.New(), history: new(purge.History)}
	f.Add(uint8(0), []byte(sampleBody))
	for enc := page.Gzip; enc < page.Encodings; enc++ {
		f.Add(uint8(enc), s.coder.Encode(enc, []byte(sampleBody)))
		f.Add(uint8(enc), s.coder.Encode(enc, make([]byte, 1<<20)))
	}
	value := sampleRecord().Encode()
	f.Fuzz(func(t *testing.T, enc uint8, body []byte) {
		if d, err := s.Unpack(Parcel{value, page.Encoding(enc), body}, 1000); err == nil && string(d.Body) != sampleBody {
			t.Errorf("accepted %.60q", d.Body)
		}
	})
}
