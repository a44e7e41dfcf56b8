package sitemap

import (
	"bufio"
	"errors"
)

const maxTag = 64 << 10

var errLongTag = errors.New("a tag is longer than 64 KiB")

// tagBound ends a tag that is too long. The XML decoder keeps all the attributes
// of a tag at once, in many times the room that they take in the file.
type tagBound struct {
	r     *bufio.Reader
	last  byte
	read  int // of the present token; the decoder may have taken its < with the one before
	inTag bool
}

// ReadByte is all that the decoder calls.
func (t *tagBound) ReadByte() (byte, error) {
	b, err := t.r.ReadByte()
	if t.read++; t.read <= 2 && t.last == '<' && b != '!' {
		t.inTag = true
	}
	if t.last = b; t.inTag && t.read > maxTag {
		return 0, errLongTag
	}
	return b, err
}

func (t *tagBound) Read(p []byte) (int, error) { return t.r.Read(p) }
