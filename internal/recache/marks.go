package recache

import (
	"encoding/binary"
	"slices"
)

// marks records, by the hash of each page's URL, what the last reading of one
// sitemap did. Pages that leave the sitemap leave it too.
type marks map[uint64]mark

// mark holds Unix milliseconds.
type mark struct {
	modified int64 // the page's lastmod
	queued   int64 // when it was last queued
}

// The stored form is big-endian: the version, the host's generation, then hash,
// modified and queued for each page, in 8 bytes each.
const (
	marksVersion = 1
	marksHead    = 1 + 8
	markSize     = 3 * 8
)

func (m marks) encode(generation uint64) []byte {
	out := binary.BigEndian.AppendUint64(append(make([]byte, 0, marksHead+len(m)*markSize), marksVersion), generation)
	for id, mark := range m {
		for _, n := range [...]uint64{id, uint64(mark.modified), uint64(mark.queued)} {
			out = binary.BigEndian.AppendUint64(out, n)
		}
	}
	return out
}

// decodeMarks returns none for a note from another version, or from before the
// host was purged.
func decodeMarks(note []byte, generation uint64) marks {
	number := binary.BigEndian.Uint64
	if len(note)%markSize != marksHead || note[0] != marksVersion || number(note[1:]) != generation {
		return nil
	}
	m := make(marks, len(note)/markSize)
	for b := range slices.Chunk(note[marksHead:], markSize) {
		m[number(b)] = mark{int64(number(b[8:])), int64(number(b[16:]))}
	}
	return m
}
