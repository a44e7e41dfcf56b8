package sitemap

import (
	"bufio"
	"errors"
)

const maxTag = 64 << 10

var errLongTag = errors.New("a tag is longer than 64 KiB")

// tagLimiter ends a tag that is too long. The XML decoder keeps all the attributes
// of a tag at once, in many times the room that they take in the file.
type tagLimiter struct {
	r     *bufio.Reader
	last  byte
	read  int // of the present token; the decoder may have taken its < with the one before
	inTag bool
}

// ReadByte is all that the decoder calls.
func (t *tagLimiter) ReadByte() (byte, error) {
	b, err := t.r.ReadByte()
	t.read++
	if t.read <= 2 && t.last == '<' && b != '!' {
		t.inTag = true
	}
	t.last = b
	if t.inTag && t.read > maxTag {
		return 0, errLongTag
	}
	return b, err
}

func (t *tagLimiter) Read(p []byte) (int, error) { return t.r.Read(p) }
