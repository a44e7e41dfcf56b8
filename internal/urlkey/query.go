package urlkey

import (
	"bytes"
	"slices"
)

// Dropper says which query parameters a key leaves out.
type Dropper interface {
	Drops(name []byte) bool
}

// param is one name=value of a query, as offsets into it.
type param struct{ start, nameEnd, end int32 }

// AppendQuery appends "?" and the query's parameters, sorted by name; those of
// one name keep their order. It appends nothing if none is left. dropped
// reports whether drop, which may be nil, removed any.
func AppendQuery(dst, query []byte, drop Dropper) (key []byte, dropped bool) {
	if len(query) == 0 {
		return dst, false
	}
	var room [64]param
	params := room[:0]
	for start := 0; start < len(query); {
		text, _, _ := bytes.Cut(query[start:], []byte("&"))
		name, _, _ := bytes.Cut(text, []byte("="))
		switch {
		case len(text) == 0:
		case drop != nil && drop.Drops(name):
			dropped = true
		default:
			params = append(params, param{int32(start), int32(start + len(name)), int32(start + len(text))})
		}
		start += len(text) + 1
	}
	slices.SortStableFunc(params, func(a, b param) int {
		// Names compare in their normal form, so that a key is its own key.
		var x, y [128]byte
		return bytes.Compare(appendEscaped(x[:0], query[a.start:a.nameEnd], upperCase), appendEscaped(y[:0], query[b.start:b.nameEnd], upperCase))
	})
	separator := byte('?')
	for _, p := range params {
		dst = appendEscaped(append(dst, separator), query[p.start:p.end], upperCase)
		separator = '&'
	}
	return dst, dropped
}
