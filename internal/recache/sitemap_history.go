package recache

import (
	"encoding/binary"
	"slices"
)

// sitemapHistory records, by the hash of each page's URL, what the last reading of one
// sitemap did. Pages that leave the sitemap leave it too.
type sitemapHistory map[uint64]pageHistory

// pageHistory holds Unix milliseconds.
type pageHistory struct {
	modified int64 // the page's lastmod
	queued   int64 // when it was last queued
}

// The stored form is big-endian: the version, the host's generation, then hash,
// modified and queued for each page, in 8 bytes each.
const (
	historyVersion  = 1
	historyHead     = 1 + 8
	pageHistorySize = 3 * 8
)

func (m sitemapHistory) encode(generation uint64) []byte {
	out := binary.BigEndian.AppendUint64(append(make([]byte, 0, historyHead+len(m)*pageHistorySize), historyVersion), generation)
	for id, page := range m {
		for _, n := range [...]uint64{id, uint64(page.modified), uint64(page.queued)} {
			out = binary.BigEndian.AppendUint64(out, n)
		}
	}
	return out
}

// decodeHistory returns none for a note from another version, or from before the
// host was purged.
func decodeHistory(note []byte, generation uint64) sitemapHistory {
	number := binary.BigEndian.Uint64
	if len(note)%pageHistorySize != historyHead || note[0] != historyVersion || number(note[1:]) != generation {
		return nil
	}
	m := make(sitemapHistory, len(note)/pageHistorySize)
	for b := range slices.Chunk(note[historyHead:], pageHistorySize) {
		m[number(b)] = pageHistory{int64(number(b[8:])), int64(number(b[16:]))}
	}
	return m
}
