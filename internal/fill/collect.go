package fill

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	brotli "github.com/molecule-man/go-brrr"

	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
)

// trickleLimit is how long a body of unknown length may take to arrive before it
// counts as a stream, and is passed on instead of being held back.
const trickleLimit = 5 * time.Second

// budget bounds the bytes of all bodies that are being collected at once.
type budget struct{ used atomic.Int64 }

// bodiesAtOnce is the budget, in bodies of the largest size that may be stored.
const bodiesAtOnce = 4

// claim is one fill's share of the budget.
type claim struct {
	budget      *budget
	size, total int64
}

func (c *claim) grow(n int64) bool {
	if c.budget.used.Add(n) > c.total {
		c.budget.used.Add(-n)
		return false
	}
	c.size += n
	return true
}

func (c *claim) release() { c.budget.used.Add(-c.size) }

// collect reads the whole body of a.Stream, brings it into plain form and seals
// e with it. Whether or not it gives a reason not to store, a.Stream can still
// be relayed from its start.
func (f *Filler) collect(r *Request, x *policy.Exchange, e *page.Entry, a *Answer, limit int64) ([]byte, page.Reason, error) {
	if a.Stream.Length > limit {
		return nil, page.ReasonTooLarge, nil
	}
	room := &claim{budget: &f.buffers, total: max(bodiesAtOnce*max(limit, r.Config.Limits.StoredBody), 64<<20)}
	a.release = room.release
	body, why, err := readAll(a.Stream, a.Stream.Length, limit, room)
	if err != nil {
		f.site(r.Host).breaker.record(false, time.Now())
		return nil, "", fmt.Errorf("origin %s: its answer broke off: %w", r.Plain.To.Authority, err)
	}
	if a.Stream.Unread(body); why != "" {
		return nil, why, nil
	}
	if e.Header.Has("Content-Encoding") {
		if body, why = unpack(x, e, body, limit, room); why != "" {
			return nil, why, nil
		}
	}
	policy.Seal(e, body)
	return body, unkeyed(r, x, e, body), nil
}

// unpack returns the form of an encoded body that is stored: the plain one,
// within the limit, unless the coding is unknown or must not be touched.
func unpack(x *policy.Exchange, e *page.Entry, body []byte, limit int64, room *claim) ([]byte, page.Reason) {
	decoder, err := decode(e.Header.Join("Content-Encoding"), body)
	if errors.Is(err, errors.ErrUnsupported) || !policy.MayTransform(e.Header) {
		policy.KeepEncoded(e, x.Request)
		return body, ""
	}
	var why page.Reason
	if err == nil {
		body, why, err = readAll(decoder, -1, limit, room)
	}
	if err != nil {
		return nil, page.ReasonEncoding
	}
	policy.Decoded(e)
	return body, why
}

// readAll reads to the end, or until there is a reason to stop. length is
// negative where it is not known.
func readAll(from io.Reader, length, limit int64, room *claim) ([]byte, page.Reason, error) {
	var body []byte
	_, fromOrigin := from.(*origin.Response)
	for start := time.Now(); ; {
		if len(body) == cap(body) {
			// One byte to spare lets the end be seen, or the limit be passed.
			more := min(max(int64(len(body)), 16<<10), limit+1-int64(len(body)))
			if length >= 0 {
				more = length + 1
			}
			if !room.grow(more) {
				return body, page.ReasonNoRoom, nil
			}
			body = slices.Grow(body, int(more))
		}
		n, err := from.Read(body[len(body):cap(body)])
		switch body = body[:len(body)+n]; {
		case int64(len(body)) > limit:
			return body, page.ReasonTooLarge, nil
		case err == io.EOF:
			return body, "", nil
		case err != nil:
			return nil, "", err
		case fromOrigin && length < 0 && time.Since(start) > trickleLimit:
			return body, page.ReasonStream, nil
		}
	}
}

// decode undoes one content coding. The zstd window is that of RFC 9659.
func decode(coding string, body []byte) (io.Reader, error) {
	from := bytes.NewReader(body)
	switch strings.ToLower(coding) {
	case "identity":
		return from, nil
	case "gzip", "x-gzip":
		return gzip.NewReader(from)
	case "deflate":
		return zlib.NewReader(from)
	case "br":
		return brotli.NewReader(from), nil
	case "zstd":
		// With a concurrency of one the decoder starts no goroutine, and needs no Close.
		return zstd.NewReader(from, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8<<20))
	}
	return nil, errors.ErrUnsupported
}
