// Package compress makes and unpacks the encoded copies of bodies. It imports page.
package compress

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	brotli "github.com/molecule-man/go-brrr"

	"github.com/pagekiln/pagekiln/internal/page"
)

// A copy is made while a visitor waits, so the levels are middling ones.
const (
	gzipLevel   = 6
	brotliLevel = 5
	// zstdWindow is the most that browsers must accept (RFC 9659) divided by
	// eight: each encoder keeps a history of twice this size.
	zstdWindow = 1 << 20
)

type encoder interface {
	io.WriteCloser
	Reset(io.Writer)
}

// Coder makes and unpacks encoded copies. Encoders are large, so only a few
// run at a time.
type Coder struct {
	slots    chan struct{}
	encoders [page.Encodings]sync.Pool
	decoders sync.Pool // of *zstd.Decoder
}

// New returns a Coder that runs as many encoders at once as there are processors.
func New() *Coder { return &Coder{slots: make(chan struct{}, runtime.GOMAXPROCS(0))} }

func newEncoder(enc page.Encoding) (encoder, error) {
	switch enc {
	case page.Gzip:
		return gzip.NewWriterLevel(nil, gzipLevel)
	case page.Brotli:
		return brotli.NewWriter(io.Discard, brotliLevel)
	case page.Zstd:
		return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstdWindow))
	}
	return nil, fmt.Errorf("no encoder for %s", enc)
}

// Encode returns nil unless the copy is at least a tenth smaller.
func (c *Coder) Encode(enc page.Encoding, plain []byte) []byte {
	c.slots <- struct{}{}
	defer func() { <-c.slots }()
	w, ok := c.encoders[enc].Get().(encoder)
	if !ok {
		var err error
		if w, err = newEncoder(enc); err != nil {
			return nil
		}
	}
	out := bytes.NewBuffer(make([]byte, 0, len(plain)/4+64))
	w.Reset(out)
	if _, err := w.Write(plain); err != nil || w.Close() != nil {
		return nil
	}
	c.encoders[enc].Put(w)
	if out.Len() > len(plain)-len(plain)/10 {
		return nil
	}
	return out.Bytes()
}

// Decode unpacks a copy that must come to exactly size bytes.
func (c *Coder) Decode(enc page.Encoding, packed []byte, size int64) ([]byte, error) {
	var r io.Reader
	var err error
	switch src := bytes.NewReader(packed); enc {
	case page.Identity:
		return packed, nil
	case page.Gzip:
		r, err = gzip.NewReader(src)
	case page.Brotli:
		r = brotli.NewReader(src)
	case page.Zstd:
		d, ok := c.decoders.Get().(*zstd.Decoder)
		if !ok {
			if d, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8*zstdWindow)); err != nil {
				return nil, err
			}
		}
		defer c.decoders.Put(d)
		r, err = d, d.Reset(src)
	default:
		err = fmt.Errorf("no decoder for coding %d", enc)
	}
	if err != nil {
		return nil, err
	}
	// The buffer grows with what really arrives, whatever size was claimed.
	plain := bytes.NewBuffer(make([]byte, 0, min(size, int64(len(packed))*16)+bytes.MinRead))
	if _, err := plain.ReadFrom(io.LimitReader(r, size+1)); err != nil {
		return nil, err
	}
	if int64(plain.Len()) != size {
		return nil, fmt.Errorf("the body does not unpack to the %d bytes that were announced", size)
	}
	return plain.Bytes(), nil
}
