package changes

import (
	"encoding/binary"

	"github.com/pagekiln/pagekiln/internal/codec"
)

// formatVersion starts each record and each notice. docs/formats.md describes them.
const formatVersion = 1

func (id pageID) key() []byte {
	return binary.BigEndian.AppendUint64(hostKey(id.host), id.url)
}

func hostKey(host int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(host)) }

func (r record) encode() []byte {
	var w codec.Writer
	w.Uint(formatVersion)
	w.Int(r.written)
	w.Int(r.expires)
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
	rec := record{written: r.Int(), expires: r.Int(), views: codec.List(r, func() view {
		return view{id: r.Word(), state: state(r.Below(states)), address: r.Word(), html: readVersion(), markdown: readVersion(), behind: r.Bool()}
	})}
	if r.Finish() != nil {
		return record{}
	}
	return rec
}

// encode leaves out the URL and the host, which are the notice's place in the file.
func (n notice) encode() []byte {
	var w codec.Writer
	w.Uint(formatVersion)
	w.Word(n.page.url)
	w.Int(n.queued)
	w.Bool(n.mayBeOld)
	return w.Data
}

// decodeNotice returns a notice that has long expired for a value that cannot be read.
func decodeNotice(host int, url, value []byte) notice {
	r := codec.NewReader(value)
	known := r.Uint() == formatVersion
	n := notice{url: string(url), page: pageID{host, r.Word()}, queued: r.Int(), mayBeOld: r.Bool()}
	if !known || r.Finish() != nil {
		n.queued = 0
	}
	return n
}
