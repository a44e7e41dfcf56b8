package changes

import "github.com/pagekiln/pagekiln/internal/codec"

// formatVersion starts each record, in the file and in Redis. docs/formats.md describes it.
const formatVersion = 1

func (r record) encode() []byte {
	var w codec.Writer
	w.Uint(formatVersion)
	w.Int(r.written)
	w.Int(r.expires)
	w.Bool(r.published)
	w.Len(len(r.views))
	for _, v := range r.views {
		w.Word(v.id)
		w.Uint(uint64(v.state))
		w.Word(v.address)
		for _, form := range []version{v.html, v.markdown} {
			w.Word(form.digest)
			w.Int(form.since)
		}
		w.Bool(v.behind)
	}
	return w.Data
}

// decodeRecord returns the zero record for a value that is absent, damaged or of another version.
func decodeRecord(value []byte) record {
	r := codec.NewReader(value)
	if r.Uint() != formatVersion {
		return record{}
	}
	readVersion := func() version { return version{r.Word(), r.Int()} }
	rec := record{written: r.Int(), expires: r.Int(), published: r.Bool(), views: codec.List(r, func() view {
		return view{id: r.Word(), state: state(r.Below(states)), address: r.Word(), html: readVersion(), markdown: readVersion(), behind: r.Bool()}
	})}
	if r.Finish() != nil {
		return record{}
	}
	return rec
}
