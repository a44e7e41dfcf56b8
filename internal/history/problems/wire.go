package problems

import (
	"encoding/json"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/codec"
)

// reply is the answer to a peer's question.
type reply struct {
	sequence int64 // of the last entry
	more     bool
	entries  []entry
}

func (c reply) encode() []byte {
	var w codec.Writer
	w.Int(c.sequence)
	w.Bool(c.more)
	w.Len(len(c.entries))
	for _, e := range c.entries {
		for _, n := range []int64{int64(e.host), int64(e.dim), e.factsAt, e.changedAt, e.renderedAt} {
			w.Int(n)
		}
		for _, text := range []string{e.url, e.facts, e.own, e.failure} {
			w.Text(text)
		}
		w.Bytes(e.links)
	}
	return w.Data
}

func decodeReply(data []byte) (reply, error) {
	r := codec.NewReader(data)
	c := reply{sequence: r.Int(), more: r.Bool()}
	c.entries = codec.List(r, func() entry {
		e := entry{
			host: int(r.Int()), dim: int(r.Int()), factsAt: r.Int(), changedAt: r.Int(), renderedAt: r.Int(),
			url: r.Text(), facts: r.Text(), own: r.Text(), failure: r.Text(), links: r.Bytes(),
		}
		// What could not be read once it is stored would pass for damage to this node's file.
		if !isJSONOf[audit.Facts](e.facts) || !isJSONOf[[]finding](e.own) || !isJSONOf[[]finding](e.failure) || len(e.links)%pageKeySize != 0 {
			r.Fail()
		}
		return e
	})
	return c, r.Finish()
}

func isJSONOf[T audit.Facts | []finding](text string) bool {
	return text == "" || json.Unmarshal([]byte(text), new(T)) == nil
}
