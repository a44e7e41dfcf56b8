// Package purge remembers purges, and says which pages they cover. A Mark is one
// purge, History holds this node's recent ones, and Log puts those of all nodes
// in one order, in Redis. docs/store-model.md has the rules.
//
// It removes nothing itself. It imports kv, record and redisconn.
package purge

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store/internal/kv"
)

// A Mark is a purge as it is remembered. It covers the entries in its scope
// whose fill began before it: those whose stamp is lower than its own. Scopes
// are hashes, so a collision can purge too much but never too little.
type Mark struct {
	Stamp uint64
	At    time.Time
	Host  int
	Dims  []int
	Soft  bool
	OptIn bool // only opt-in entries

	All      bool
	URLs     []uint64 // sorted
	Tags     []uint64 // sorted
	Prefixes []prefix
}

type prefix struct {
	length int
	hash   uint64
}

// NewMark returns a hard purge that has no stamp yet.
func NewMark(host int, dims []int, urls, prefixes, tags []string) *Mark {
	m := &Mark{At: time.Now(), Host: host, Dims: slices.Compact(slices.Sorted(slices.Values(dims))), URLs: hashes(urls), Tags: hashes(tags)}
	for _, text := range prefixes {
		m.Prefixes = append(m.Prefixes, prefix{len(text), xxhash.Sum64String(text)})
	}
	return m
}

// MarkOfKey returns a hard purge of one key.
func MarkOfKey(k page.Key, stamp uint64, at time.Time) *Mark {
	return &Mark{Stamp: stamp, At: at, Host: k.Host, Dims: []int{k.Dim}, URLs: []uint64{k.Hash}}
}

// ID tells marks apart, and is a mark's key in the database.
type ID [17]byte

// ID returns that of a mark which has its stamp.
func (m *Mark) ID() ID {
	id := ID{kv.MarksPrefix}
	binary.BigEndian.PutUint64(id[1:], m.Stamp)
	binary.BigEndian.PutUint64(id[9:], uint64(m.At.UnixNano()))
	return id
}

func hashes(texts []string) []uint64 {
	var list []uint64
	for _, text := range texts {
		list = append(list, xxhash.Sum64String(text))
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// Wide reports whether the mark reaches beyond the keys that it names.
func (m *Mark) Wide() bool { return m.All || len(m.Tags)+len(m.Prefixes) > 0 }

// Keys lists the keys of the mark's URLs.
func (m *Mark) Keys() []page.Key {
	keys := make([]page.Key, 0, len(m.URLs)*len(m.Dims))
	for _, hash := range m.URLs {
		for _, dim := range m.Dims {
			keys = append(keys, page.Key{Host: m.Host, Dim: dim, Hash: hash})
		}
	}
	return keys
}

// Covers reports whether the mark applies to an entry whose fill had the stamp.
func (m *Mark) Covers(e *page.Entry, stamp uint64) bool {
	if stamp >= m.Stamp || e.Key.Host != m.Host || !slices.Contains(m.Dims, e.Key.Dim) || m.OptIn && e.Kind != page.KindOptIn {
		return false
	}
	if _, named := slices.BinarySearch(m.URLs, e.Key.Hash); named || m.All {
		return true
	}
	for _, tag := range e.Tags {
		if _, tagged := slices.BinarySearch(m.Tags, xxhash.Sum64String(tag)); tagged {
			return true
		}
	}
	return slices.ContainsFunc(m.Prefixes, func(p prefix) bool {
		return p.length <= len(e.URL) && xxhash.Sum64String(e.URL[:p.length]) == p.hash
	})
}
