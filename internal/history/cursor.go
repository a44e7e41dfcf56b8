package history

import (
	"cmp"
	"encoding/base64"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/pagekiln/pagekiln/internal/codec"
)

// ErrCursor reports a cursor that no listing has given.
var ErrCursor = errors.New("the cursor is not one that a list of visits has given")

// position orders the visits of one node.
type position struct{ time, row int64 }

func (p position) compare(other position) int {
	return cmp.Or(cmp.Compare(p.time, other.time), cmp.Compare(p.row, other.row))
}

// cursor holds, for each node, the position below which a listing goes on. A node that is not in it begins with its newest visit.
type cursor map[string]position

// past returns the cursor that follows the visits listed. A node that has not answered keeps its position, and so catches up later.
func (c cursor) past(listed []foundVisit, answered []string) cursor {
	next := cursor{}
	maps.Copy(next, c)
	lower := func(node string, to position) {
		at, isSet := next[node]
		if !isSet || to.compare(at) < 0 {
			next[node] = to
		}
	}
	for _, node := range answered {
		lower(node, position{listed[len(listed)-1].position().time, math.MaxInt64})
	}
	for _, v := range listed {
		lower(v.Node, v.position())
	}
	return next
}

func (c cursor) String() string {
	var w codec.Writer
	w.Uint(wireVersion)
	c.write(&w)
	return base64.RawURLEncoding.EncodeToString(w.Data)
}

func parseCursor(text string) (cursor, error) {
	if text == "" {
		return nil, nil
	}
	data, err := base64.RawURLEncoding.DecodeString(text)
	r := codec.NewReader(data)
	version, c := r.Uint(), readCursor(r)
	if err != nil || version != wireVersion || len(c) == 0 || r.Finish() != nil {
		return nil, ErrCursor
	}
	return c, nil
}

func (c cursor) write(w *codec.Writer) {
	w.Len(len(c))
	for _, node := range slices.Sorted(maps.Keys(c)) {
		w.Text(node)
		w.Int(c[node].time)
		w.Int(c[node].row)
	}
}

func readCursor(r *codec.Reader) cursor {
	c := cursor{}
	for range r.Below(maxItems) {
		node := r.Text()
		c[node] = position{r.Int(), r.Int()}
	}
	return c
}
