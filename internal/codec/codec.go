// Package codec reads and writes the few primitives that the stored and peer
// formats are built from: varints, fixed words and length-prefixed strings.
// A Reader checks every length against its input before it allocates.
package codec

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// ErrMalformed reports input that is cut short, overlong or out of range.
var ErrMalformed = errors.New("malformed data")

// Writer appends values to Data.
type Writer struct{ Data []byte }

// Uint appends a varint.
func (w *Writer) Uint(n uint64) { w.Data = binary.AppendUvarint(w.Data, n) }

// Int appends a zigzag varint.
func (w *Writer) Int(n int64) { w.Data = binary.AppendVarint(w.Data, n) }

// Word appends eight big-endian bytes.
func (w *Writer) Word(n uint64) { w.Data = binary.BigEndian.AppendUint64(w.Data, n) }

// Len appends the length of a list or string.
func (w *Writer) Len(n int) { w.Uint(uint64(n)) }

// Bool appends one byte, 0 or 1.
func (w *Writer) Bool(b bool) {
	if b {
		w.Uint(1)
	} else {
		w.Uint(0)
	}
}

// Text appends a length and a string.
func (w *Writer) Text(s string) { w.Len(len(s)); w.Data = append(w.Data, s...) }

// Bytes appends a length and bytes.
func (w *Writer) Bytes(b []byte) { w.Len(len(b)); w.Data = append(w.Data, b...) }

// Time appends Unix seconds and nanoseconds.
func (w *Writer) Time(t time.Time) { w.Int(t.Unix()); w.Uint(uint64(t.Nanosecond())) }

// Texts appends a count and that many strings.
func (w *Writer) Texts(list []string) {
	w.Len(len(list))
	for _, s := range list {
		w.Text(s)
	}
}

// Header appends a count and that many names and values.
func (w *Writer) Header(h page.Header) {
	w.Len(len(h))
	for _, f := range h {
		w.Text(f.Name)
		w.Text(f.Value)
	}
}

// Key appends a host, a dimension and a hash.
func (w *Writer) Key(k page.Key) { w.Int(int64(k.Host)); w.Int(int64(k.Dim)); w.Word(k.Hash) }

// opinionMark sets the lines of a second opinion apart among a report's console
// errors, where the format has room for them. No error holds a tab.
const opinionMark = "second opinion:\t"

// Report appends a render's report.
func (w *Writer) Report(r page.Report) {
	w.Int(int64(r.Took))
	w.Text(r.Ended)
	w.Text(r.Degraded)
	w.Int(int64(r.Strikes))
	w.Bool(r.NoIndex)
	lines := slices.Clip(r.Console)
	for _, line := range r.SecondOpinion {
		lines = append(lines, opinionMark+line)
	}
	w.Texts(lines)
	w.Texts(r.Failed)
}

// Reader takes values from the front of its input. After the first fault it
// gives zero values, so that a decoder checks once, with Finish.
type Reader struct {
	data []byte
	bad  bool
}

// NewReader reads data, which must not change while results of Bytes are in use.
func NewReader(data []byte) *Reader { return &Reader{data: data} }

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.data, r.bad = nil, true }

// Finish reports whether the input was sound and has been read to its end.
func (r *Reader) Finish() error {
	if r.bad || len(r.data) > 0 {
		return ErrMalformed
	}
	return nil
}

// Uint reads a varint.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.data = r.data[size:]
	return n
}

// Below reads a varint that must be less than limit.
func (r *Reader) Below(limit uint64) uint64 {
	n := r.Uint()
	if n >= limit {
		r.Fail()
		return 0
	}
	return n
}

// Int reads a zigzag varint.
func (r *Reader) Int() int64 {
	n := r.Uint()
	return int64(n>>1) ^ -int64(n&1)
}

// Word reads eight big-endian bytes.
func (r *Reader) Word() uint64 {
	if len(r.data) < 8 {
		r.Fail()
		return 0
	}
	n := binary.BigEndian.Uint64(r.data)
	r.data = r.data[8:]
	return n
}

// maxList bounds a list, whose items take more room in memory than on the wire.
const maxList = 1 << 17

// List reads the length of a list, and then that many items with next.
func List[T any](r *Reader, next func() T) []T {
	var list []T
	for n := r.Below(maxList); n > 0 && !r.bad; n-- {
		if list == nil {
			list = make([]T, 0, min(n, 32))
		}
		list = append(list, next())
	}
	return list
}

// Bool reads one byte, 0 or 1.
func (r *Reader) Bool() bool { return r.Below(2) == 1 }

// Bytes reads a length and returns a view of that many bytes.
func (r *Reader) Bytes() []byte {
	n := r.Uint()
	if n > uint64(len(r.data)) {
		r.Fail()
		return nil
	}
	b := r.data[:n:n]
	r.data = r.data[n:]
	return b
}

// Text reads a length and a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Time reads Unix seconds and nanoseconds.
func (r *Reader) Time() time.Time {
	seconds := r.Int()
	t := time.Unix(seconds, int64(r.Below(uint64(time.Second))))
	if t.IsZero() {
		return time.Time{}
	}
	return t
}

// Texts reads a list of strings.
func (r *Reader) Texts() []string { return List(r, r.Text) }

// Header reads a list of names and values.
func (r *Reader) Header() page.Header {
	return List(r, func() page.Field { return page.Field{Name: r.Text(), Value: r.Text()} })
}

// Key reads a host, a dimension and a hash.
func (r *Reader) Key() page.Key {
	return page.Key{Host: int(r.Int()), Dim: int(r.Int()), Hash: r.Word()}
}

// Report reads a render's report.
func (r *Reader) Report() page.Report {
	report := page.Report{
		Took: time.Duration(r.Int()), Ended: r.Text(), Degraded: r.Text(), Strikes: int(r.Int()),
		NoIndex: r.Bool(), Console: r.Texts(), Failed: r.Texts(),
	}
	var console []string
	for _, line := range report.Console {
		if opinion, marked := strings.CutPrefix(line, opinionMark); marked {
			report.SecondOpinion = append(report.SecondOpinion, opinion)
		} else {
			console = append(console, line)
		}
	}
	report.Console = console
	return report
}
