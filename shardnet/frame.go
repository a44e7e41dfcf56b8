package shardnet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/config"
)

// A frame is a fixed prefix, a head of small fields, a body, and a checksum of
// all that. docs/formats.md has the layout.
const (
	magic           = "PKLN"
	protocolVersion = 1
	prefixLength    = len(magic) + 1 + 1 + 4 + 4
	sumLength       = 8
	maxHead         = 32 << 20
)

// kind says what a frame holds. The values are sent: add to the end only.
type kind uint8

const (
	kindFailure kind = iota // an answer to anything
	kindPing
	kindPong
	kindPull
	kindParcel // a push, or the answer to a pull
	kindStored
	kindJob
	kindSnapshot
	// These two add to kindJob and kindSnapshot what a second opinion needs. They
	// are sent only when it does, since a node of the first release refuses them.
	kindOpinionJob
	kindOpinionSnapshot
	kindQuestion // about visits or problems; its body means nothing to this package
	kindReply
)

var (
	errNotAFrame = errors.New("not a pagekiln frame")
	errVersion   = errors.New("the frame is of another protocol version")
	errTooLong   = errors.New("the frame is too long")
	errChecksum  = errors.New("the frame's checksum is wrong")
)

// maxPage is the largest plain body that may be stored.
func maxPage(cfg *config.Config) int64 { return max(cfg.Limits.StoredBody, cfg.Limits.RenderedPage) }

// maxBody is the largest body of a frame. It leaves room for a snapshot's Markdown.
func maxBody(cfg *config.Config) int64 { return 2 * maxPage(cfg) }

type frame struct {
	kind kind
	head []byte
	body []byte
	// crawler is a job's Job.Crawler. It travels beside the frame, in a field of the
	// HTTP request, which a node of the first release ignores.
	crawler string
}

func (f frame) length() int64 { return int64(prefixLength + len(f.head) + len(f.body) + sumLength) }

// reader returns the frame's bytes, without copying its body.
func (f frame) reader() io.Reader {
	start := append(make([]byte, 0, prefixLength+len(f.head)), magic...)
	start = append(start, protocolVersion, byte(f.kind))
	start = binary.BigEndian.AppendUint32(start, uint32(len(f.head)))
	start = binary.BigEndian.AppendUint32(start, uint32(len(f.body)))
	start = append(start, f.head...)
	return io.MultiReader(bytes.NewReader(start), bytes.NewReader(f.body), bytes.NewReader(checksum(start, f.body)))
}

func checksum(first, second []byte) []byte {
	sum := xxhash.New()
	_, _ = sum.Write(first) // a hash takes everything
	_, _ = sum.Write(second)
	return sum.Sum(nil)
}

// readFrame reads a message of the given length, which must be exactly one
// frame. It allocates only once the frame's own lengths have been checked against
// that length and against the limits.
func readFrame(r io.Reader, length, bodyLimit int64) (frame, error) {
	var prefix [prefixLength]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return frame{}, fmt.Errorf("%w: %w", errNotAFrame, err)
	}
	if string(prefix[:len(magic)]) != magic {
		return frame{}, errNotAFrame
	}
	if version := prefix[4]; version != protocolVersion {
		return frame{}, fmt.Errorf("%w: %d, and this node speaks %d", errVersion, version, protocolVersion)
	}
	head, body := int64(binary.BigEndian.Uint32(prefix[6:])), int64(binary.BigEndian.Uint32(prefix[10:]))
	if head > maxHead || body > bodyLimit {
		return frame{}, fmt.Errorf("%w: a head of %d bytes and a body of %d, where the limits are %d and %d", errTooLong, head, body, maxHead, bodyLimit)
	}
	if claimed := int64(prefixLength) + head + body + sumLength; claimed != length {
		return frame{}, fmt.Errorf("%w: it claims %d bytes in a message of %d", errNotAFrame, claimed, length)
	}
	rest := make([]byte, head+body+sumLength)
	if _, err := io.ReadFull(r, rest); err != nil {
		return frame{}, fmt.Errorf("reading a frame: %w", err)
	}
	end := head + body
	if !bytes.Equal(checksum(prefix[:], rest[:end]), rest[end:]) {
		return frame{}, errChecksum
	}
	return frame{kind: kind(prefix[5]), head: rest[:head:head], body: rest[head:end:end]}, nil
}
