package wire

import (
	"bufio"
	"io"
	"net/http/httputil"
	"strconv"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Lengths that a Content-Length field does not give.
const (
	Chunked    = -1
	UntilClose = -2
)

// TrailerLimit is the most bytes of fields that may follow a body.
const TrailerLimit = 16 << 10

// Body reads one message body. Only a whole body ends in io.EOF; one that is
// cut short ends in another error.
type Body struct {
	r       *bufio.Reader
	chunks  io.Reader
	left    int64
	trailer page.Header
	err     error
}

// Reset starts a body of the given length, which may be Chunked or UntilClose.
func (b *Body) Reset(r *bufio.Reader, length int64) {
	*b = Body{r: r, left: length}
	switch length {
	case 0:
		b.err = io.EOF
	case Chunked:
		b.chunks = httputil.NewChunkedReader(r)
	}
}

// Ended reports whether the whole body has been read.
func (b *Body) Ended() bool { return b.err == io.EOF } //nolint:errorlint // set here, never wrapped

// Trailer returns the fields after a chunked body, once it has ended.
func (b *Body) Trailer() page.Header { return b.trailer }

func (b *Body) Read(p []byte) (n int, err error) {
	switch {
	case b.err != nil:
	case b.left == UntilClose:
		n, b.err = b.r.Read(p)
	case b.left == Chunked:
		if n, b.err = b.chunks.Read(p); b.Ended() {
			b.err = b.readTrailer()
		}
	default:
		n, err = b.r.Read(p[:min(int64(len(p)), b.left)])
		b.err = cutShort(err)
		if b.left -= int64(n); b.left == 0 {
			b.err = io.EOF
		}
	}
	return n, b.err
}

func (b *Body) readTrailer() error {
	block, err := ReadBlock(b.r, TrailerLimit)
	if err != nil {
		return cutShort(err)
	}
	fields, err := ParseFields(nil, block)
	if err != nil {
		return err
	}
	b.trailer = AppendEndToEnd(nil, fields)
	return io.EOF
}

// AppendChunkSize appends the line that starts a chunk of n bytes.
func AppendChunkSize(dst []byte, n int) []byte {
	return append(strconv.AppendInt(dst, int64(n), 16), "\r\n"...)
}

// AppendLastChunk appends the end of a chunked body.
func AppendLastChunk(dst []byte, trailer page.Header) []byte {
	return append(trailer.Append(append(dst, "0\r\n"...)), "\r\n"...)
}
