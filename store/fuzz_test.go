package store

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

// The fuzzers seal their input, or all they would find is a wrong checksum.
func sealed(content []byte) []byte {
	w := newValue()
	w.Data = append(w.Data, content...)
	return seal(w)
}

func unsealed(value []byte) []byte { return value[1 : len(value)-8] }

func FuzzRecord(f *testing.F) {
	f.Add(unsealed(sampleRecord("a", "b").encode()))
	f.Add([]byte{2, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0xff, 0xff, 0x03})
	f.Fuzz(func(t *testing.T, content []byte) {
		_, _ = decodeRecord(content)
		rec, err := decodeRecord(sealed(content))
		if err != nil || len(rec.items) == 0 {
			return
		}
		if again, err := decodeRecord(rec.encode()); err != nil || !reflect.DeepEqual(again, rec) {
			t.Errorf("%v\n got %+v\nwant %+v", err, again, rec)
		}
	})
}

func FuzzNotice(f *testing.F) {
	f.Add(unsealed(sampleMark().encode()))
	f.Fuzz(func(t *testing.T, content []byte) {
		n, err := decodeNotice(sealed(content))
		if err != nil {
			return
		}
		if again, err := decodeNotice(n.encode()); err != nil || !reflect.DeepEqual(again, n) {
			t.Errorf("%v\n got %+v\nwant %+v", err, again, n)
		}
		// The ledger's index must find whatever a mark itself covers.
		l, e := &ledger{generations: map[int]uint64{}}, entryOf("/blog/a", "", tagged("news"))
		l.reindex(n.marks)
		for _, m := range n.marks {
			if m.covers(e, 0) && !l.overtook(e, 0) {
				t.Errorf("the ledger misses %+v", m)
			}
		}
	})
}

func FuzzParcel(f *testing.F) {
	s := &Store{coder: newCoder(), ledger: &ledger{}}
	f.Add(uint8(0), []byte(sampleBody))
	for enc := page.Gzip; enc < page.Encodings; enc++ {
		f.Add(uint8(enc), s.coder.encode(enc, []byte(sampleBody)))
		f.Add(uint8(enc), s.coder.encode(enc, make([]byte, 1<<20)))
	}
	value := sampleRecord().encode()
	f.Fuzz(func(t *testing.T, enc uint8, body []byte) {
		if d, err := s.Unpack(Parcel{value, page.Encoding(enc), body}, 1000); err == nil && string(d.Body) != sampleBody {
			t.Errorf("accepted %.60q", d.Body)
		}
	})
}

func FuzzEncodedCopy(f *testing.F) {
	f.Add(append(headOfCopy(7, []byte("body")), "body"...), uint64(7))
	f.Add(headOfCopy(7, nil)[:copyHead-1], uint64(7))
	f.Fuzz(func(t *testing.T, file []byte, plainSum uint64) {
		if content, ok := openCopy(file, plainSum); ok && !bytes.Equal(append(headOfCopy(plainSum, content), content...), file) {
			t.Errorf("accepted %q", file)
		}
	})
}
