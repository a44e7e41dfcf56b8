package purge

import (
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
)

// scope is one thing that a mark covers. Its length is that of a prefix, or one of:
const (
	scopeHost = -1 - iota
	scopeURL
	scopeTag
)

type scope struct {
	host, dim int
	length    int32
	optIn     bool
	hash      uint64
}

// latest holds the last hard and the last soft purge of a scope.
type latest struct {
	hard, soft uint64
	softAt     int64 // Unix nanoseconds
}

func (m *Mark) latest() latest {
	if m.Soft {
		return latest{soft: m.Stamp, softAt: m.At.UnixNano()}
	}
	return latest{hard: m.Stamp}
}

func (l *latest) merge(o latest) {
	l.hard = max(l.hard, o.hard)
	if o.soft > l.soft {
		l.soft, l.softAt = o.soft, o.softAt
	}
}

// index enters m under each of its scopes, so that a page is judged by a few
// look-ups however many marks there are. It needs mu.
func (h *History) index(m *Mark) {
	h.marks, h.known[m.ID()] = append(h.marks, m), struct{}{}
	raise(&h.position, m.Stamp)
	note := func(length int32, hash uint64) {
		for _, dim := range m.Dims {
			s := scope{m.Host, dim, length, m.OptIn, hash}
			last := h.scopes[s]
			last.merge(m.latest())
			h.scopes[s] = last
		}
	}
	if m.All {
		note(scopeHost, 0)
		h.generations[m.Host] = max(h.generations[m.Host], m.Stamp)
	}
	if len(m.URLs) >= BulkURLs {
		h.bulk, h.bulkScopes = append(h.bulk, m), h.bulkScopes+len(m.URLs)/urlsPerScope
	} else {
		for _, hash := range m.URLs {
			note(scopeURL, hash)
		}
	}
	for _, hash := range m.Tags {
		note(scopeTag, hash)
	}
	for _, p := range m.Prefixes {
		length := int32(p.length)
		note(length, p.hash)
		if at, found := slices.BinarySearch(h.lengths[m.Host], length); !found {
			h.lengths[m.Host] = slices.Insert(h.lengths[m.Host], at, length)
		}
	}
}

func (h *History) reindex(marks []*Mark) {
	h.marks, h.known, h.scopes, h.lengths = nil, map[ID]struct{}{}, map[scope]latest{}, map[int][]int32{}
	h.bulk, h.bulkScopes = nil, 0
	for _, m := range marks {
		h.index(m)
	}
}

// about returns the last purges that bear on e, or only the whole-host ones.
// It may leave out those that do not lie after the stamp.
func (h *History) about(e *page.Entry, stamp uint64, hostOnly bool) (last latest) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if len(h.marks) == 0 {
		return last
	}
	look := func(length int32, hash uint64) {
		last.merge(h.scopes[scope{e.Key.Host, e.Key.Dim, length, false, hash}])
		if e.Kind == page.KindOptIn {
			last.merge(h.scopes[scope{e.Key.Host, e.Key.Dim, length, true, hash}])
		}
	}
	look(scopeHost, 0)
	if hostOnly {
		return last
	}
	look(scopeURL, e.Key.Hash)
	for _, m := range h.bulk {
		if m.Covers(e, stamp) {
			last.merge(m.latest())
		}
	}
	for _, tag := range e.Tags {
		look(scopeTag, xxhash.Sum64String(tag))
	}
	for _, length := range h.lengths[e.Key.Host] {
		if int(length) > len(e.URL) {
			break
		}
		look(length, xxhash.Sum64String(e.URL[:length]))
	}
	return last
}
