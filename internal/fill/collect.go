package fill

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	brotli "github.com/molecule-man/go-brrr"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
)

// collect reads the whole body of a.Stream, brings it into plain form and completes
// e from it. Whether or not it gives a reason not to store, a.Stream can still
// be relayed from its start.
func (f *fetcher) collect(r *Request, x *policy.Exchange, e *page.Entry, a *Answer, limit int64) ([]byte, page.Reason, error) {
	if a.Stream.Length > limit {
		return nil, page.ReasonTooLarge, nil
	}
	claimed := &claim{budget: &f.buffers, total: max(bodiesAtOnce*max(limit, r.Config.Limits.StoredBody), 64<<20)}
	received := &spool{claim: claimed, dir: r.Config.Storage.BasePath}
	a.release = func() {
		received.close()
		claimed.release()
	}
	why, err := received.readFrom(a.Stream, a.Stream.Length, limit, r.Plain.Timeout)
	if err != nil {
		f.upstream.breakers.of(r.Host).record(false, time.Now())
		return nil, "", fmt.Errorf("origin %s: its answer broke off: %w", r.Plain.To.Authority, err)
	}
	a.Stream.Unread(received.reader())
	if why != "" {
		return nil, why, nil
	}
	body, err := received.bytes()
	if err != nil {
		return nil, page.ReasonNoRoom, nil
	}
	if e.Header.Has("Content-Encoding") {
		if body, why = unpack(x, e, body, limit, &spool{claim: claimed, dir: received.dir}); why != "" {
			return nil, why, nil
		}
	}
	policy.Seal(e, body)
	return body, unkeyed(r, x, e, body), nil
}

// unpack returns the form of an encoded body that is stored: the plain one,
// within the limit, unless the coding is unknown or must not be touched.
func unpack(x *policy.Exchange, e *page.Entry, body []byte, limit int64, plain *spool) ([]byte, page.Reason) {
	decoder, err := decode(e.Header.Join("Content-Encoding"), body)
	if errors.Is(err, errors.ErrUnsupported) || !policy.MayTransform(e.Header) {
		policy.KeepEncoded(e, x.Request)
		return body, ""
	}
	if err != nil {
		return nil, page.ReasonEncoding
	}
	defer plain.close()
	why, err := plain.readFrom(decoder, -1, limit, streamAfter)
	if err != nil {
		return nil, page.ReasonEncoding
	}
	if why != "" {
		return nil, why
	}
	if body, err = plain.bytes(); err != nil {
		return nil, page.ReasonNoRoom
	}
	policy.Decoded(e)
	return body, ""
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
