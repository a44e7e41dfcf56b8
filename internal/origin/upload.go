package origin

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/wire"
)

const uploadPiece = 32 << 10

var uploadBuffers = sync.Pool{New: func() any { return new([uploadPiece]byte) }}

// upload is a request body on its way, sent beside the wait for the answer
// because an origin may answer before it has read everything.
type upload struct {
	moved atomic.Int64 // when a piece last went, in Unix nanoseconds
	done  chan struct{}
	err   error // valid once done is closed
}

func (cn *conn) startUpload(body Body, chunked bool) {
	u := &upload{done: make(chan struct{})}
	cn.upload = u
	go func() {
		u.err = u.copy(cn.stream, body, chunked)
		close(u.done)
		if errors.Is(u.err, ErrUpload) {
			cn.close() // the origin must not take half a body for a whole one
		}
	}()
}

func (u *upload) copy(w io.Writer, body Body, chunked bool) error {
	buf := uploadBuffers.Get().(*[uploadPiece]byte)
	defer uploadBuffers.Put(buf)
	var framed []byte
	for !body.Ended() {
		n, err := body.Read(buf[:])
		if err != nil && !body.Ended() {
			return fmt.Errorf("%w: %w", ErrUpload, err)
		}
		piece := buf[:n]
		if chunked {
			if framed = framed[:0]; n > 0 {
				framed = append(append(wire.AppendChunkSize(framed, n), piece...), "\r\n"...)
			}
			if body.Ended() {
				framed = wire.AppendLastChunk(framed, body.Trailer())
			}
			piece = framed
		}
		if _, err := w.Write(piece); err != nil {
			return err
		}
		u.moved.Store(time.Now().UnixNano())
	}
	return nil
}

func (u *upload) ended() bool {
	select {
	case <-u.done:
		return true
	default:
		return false
	}
}

// endsWithin reports whether the upload is over. An answer can overtake the
// goroutine that has just written the last byte, so that one gets a moment.
func (u *upload) endsWithin(aMoment bool) bool {
	if u.ended() || !aMoment {
		return u.ended()
	}
	select {
	case <-u.done:
		return true
	case <-time.After(50 * time.Millisecond):
		return false
	}
}
