package store

import (
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
)

// A mark is a purge as it is remembered. It covers the entries in its scope
// whose fill began before it: those whose stamp is lower than its own. Scopes
// are hashes, so a collision can purge too much but never too little.
type mark struct {
	stamp uint64
	at    time.Time
	host  int
	dims  []int
	soft  bool
	optIn bool // only opt-in entries

	all      bool
	urls     []uint64 // sorted
	tags     []uint64 // sorted
	prefixes []prefix
}

type prefix struct {
	length int
	hash   uint64
}

func newMark(p Purge) *mark {
	m := &mark{
		at: time.Now(), host: p.Host, dims: slices.Compact(slices.Sorted(slices.Values(p.Dims))),
		soft: p.Soft, optIn: p.OptInOnly, all: p.All,
	}
	if !m.all {
		m.urls, m.tags = hashes(p.URLs), hashes(p.Tags)
		for _, text := range p.Prefixes {
			m.prefixes = append(m.prefixes, prefix{len(text), xxhash.Sum64String(text)})
		}
	}
	return m
}

func hashes(texts []string) []uint64 {
	var list []uint64
	for _, text := range texts {
		list = append(list, xxhash.Sum64String(text))
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// wide reports whether the mark reaches beyond the keys that it names.
func (m *mark) wide() bool { return m.all || len(m.tags)+len(m.prefixes) > 0 }

// keys lists the keys of the mark's URLs.
func (m *mark) keys() []page.Key {
	keys := make([]page.Key, 0, len(m.urls)*len(m.dims))
	for _, hash := range m.urls {
		for _, dim := range m.dims {
			keys = append(keys, page.Key{Host: m.host, Dim: dim, Hash: hash})
		}
	}
	return keys
}

func (m *mark) covers(e *page.Entry, stamp uint64) bool {
	if stamp >= m.stamp || e.Key.Host != m.host || !slices.Contains(m.dims, e.Key.Dim) || m.optIn && e.Kind != page.KindOptIn {
		return false
	}
	if _, named := slices.BinarySearch(m.urls, e.Key.Hash); named || m.all {
		return true
	}
	for _, tag := range e.Tags {
		if _, tagged := slices.BinarySearch(m.tags, xxhash.Sum64String(tag)); tagged {
			return true
		}
	}
	return slices.ContainsFunc(m.prefixes, func(p prefix) bool {
		return p.length <= len(e.URL) && xxhash.Sum64String(e.URL[:p.length]) == p.hash
	})
}

// notice is what travels through the purge log, and is kept on disk and in S3.
type notice struct {
	// horizon, unless 0, says that the sender has forgotten the marks up to this stamp.
	horizon uint64
	marks   []*mark
}

func (n notice) encode() []byte {
	w := newValue()
	w.Uint(n.horizon)
	w.Len(len(n.marks))
	for _, m := range n.marks {
		w.Uint(m.stamp)
		w.Time(m.at)
		w.Int(int64(m.host))
		w.Len(len(m.dims))
		for _, dim := range m.dims {
			w.Int(int64(dim))
		}
		w.Bool(m.soft)
		w.Bool(m.optIn)
		w.Bool(m.all)
		for _, list := range [...][]uint64{m.urls, m.tags} {
			w.Len(len(list))
			for _, hash := range list {
				w.Word(hash)
			}
		}
		w.Len(len(m.prefixes))
		for _, p := range m.prefixes {
			w.Len(p.length)
			w.Word(p.hash)
		}
	}
	return seal(w)
}

func (m *mark) encode() []byte { return notice{marks: []*mark{m}}.encode() }

func decodeNotice(data []byte) (notice, error) {
	r, err := unseal(data)
	if err != nil {
		return notice{}, err
	}
	n := notice{horizon: r.Uint(), marks: codec.List(r, func() *mark {
		m := &mark{
			stamp: r.Uint(), at: r.Time(), host: int(r.Int()),
			dims: codec.List(r, func() int { return int(r.Int()) }),
			soft: r.Bool(), optIn: r.Bool(), all: r.Bool(),
			urls: codec.List(r, r.Word), tags: codec.List(r, r.Word),
			prefixes: codec.List(r, func() prefix { return prefix{int(r.Below(1 << 30)), r.Word()} }),
		}
		if !slices.IsSorted(m.urls) || !slices.IsSorted(m.tags) {
			r.Fail()
		}
		return m
	})}
	if err := r.Finish(); err != nil {
		return notice{}, err
	}
	return n, nil
}
