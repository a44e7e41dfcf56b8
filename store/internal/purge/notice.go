package purge

import (
	"slices"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/store/internal/record"
)

// Notice is what travels through the purge log, and is kept on disk and in S3.
type Notice struct {
	// Horizon, unless 0, says that the sender has forgotten the marks up to this stamp.
	Horizon uint64
	Marks   []*Mark
}

// Encode returns the stored form.
func (n Notice) Encode() []byte {
	w := record.NewValue()
	w.Uint(n.Horizon)
	w.Len(len(n.Marks))
	for _, m := range n.Marks {
		w.Uint(m.Stamp)
		w.Time(m.At)
		w.Int(int64(m.Host))
		w.Len(len(m.Dims))
		for _, dim := range m.Dims {
			w.Int(int64(dim))
		}
		w.Bool(m.Soft)
		w.Bool(m.OptIn)
		w.Bool(m.All)
		for _, list := range [...][]uint64{m.URLs, m.Tags} {
			w.Len(len(list))
			for _, hash := range list {
				w.Word(hash)
			}
		}
		w.Len(len(m.Prefixes))
		for _, p := range m.Prefixes {
			w.Len(p.length)
			w.Word(p.hash)
		}
	}
	return record.Seal(w)
}

// Encode returns a notice of this mark alone.
func (m *Mark) Encode() []byte { return Notice{Marks: []*Mark{m}}.Encode() }

// DecodeNotice is the reverse of Notice.Encode.
func DecodeNotice(data []byte) (Notice, error) {
	r, err := record.Unseal(data)
	if err != nil {
		return Notice{}, err
	}
	n := Notice{Horizon: r.Uint(), Marks: codec.List(r, func() *Mark {
		m := &Mark{
			Stamp: r.Uint(), At: r.Time(), Host: int(r.Int()),
			Dims: codec.List(r, func() int { return int(r.Int()) }),
			Soft: r.Bool(), OptIn: r.Bool(), All: r.Bool(),
			URLs: codec.List(r, r.Word), Tags: codec.List(r, r.Word),
			Prefixes: codec.List(r, func() prefix { return prefix{int(r.Below(1 << 30)), r.Word()} }),
		}
		if !slices.IsSorted(m.URLs) || !slices.IsSorted(m.Tags) {
			r.Fail()
		}
		return m
	})}
	if err := r.Finish(); err != nil {
		return Notice{}, err
	}
	return n, nil
}
