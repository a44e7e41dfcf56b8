// Package textfile reads files as people save them: with a byte-order mark, in
// UTF-16 or UTF-32, with any line ending. It imports nothing else of this module.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	// ErrTooLarge is returned for input past the caller's limit.
	ErrTooLarge = errors.New("the file is too large")
	// ErrNotUTF8 is for a value that is Garbled. Which code page its bytes are
	// in cannot be known, so it is refused rather than guessed at.
	ErrNotUTF8 = errors.New("this line is not valid UTF-8; save the file as UTF-8")
)

// NewReader drops byte-order marks from the start of r, and turns UTF-16 and
// UTF-32 into UTF-8; wide reports that it did. Other bytes pass unchanged.
func NewReader(r io.Reader) (text *bufio.Reader, wide bool) {
	text = bufio.NewReader(r)
	start, _ := text.Peek(4) // an error comes back at the next read
	if enc := detect(start); enc != nil {
		text, wide = bufio.NewReader(enc.NewDecoder().Reader(text)), true
	}
	const mark = "\ufeff"
	for {
		if start, _ = text.Peek(len(mark)); string(start) != mark {
			return text, wide
		}
		_, _ = text.Discard(len(mark)) // these bytes are buffered
	}
}

// detect goes by the byte-order mark, else by where the zero bytes of the first
// characters lie, as section 5.2 of the YAML specification does.
func detect(b []byte) encoding.Encoding {
	switch {
	case len(b) < 2:
		return nil
	case bytes.HasPrefix(b, []byte{0, 0}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(b) == 4 && b[2] == 0 && b[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case b[0] == 0xfe && b[1] == 0xff, b[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case b[0] == 0xff && b[1] == 0xfe, b[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Read returns at most limit bytes of UTF-8 with \n line endings. Bytes of a
// legacy code page become U+FFFD: harmless in a comment, and found by Garbled
// in a value.
func Read(r io.Reader, limit int64) (string, error) {
	decoded, _ := NewReader(r)
	raw, err := io.ReadAll(io.LimitReader(decoded, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(raw)) > limit {
		return "", ErrTooLarge
	}
	text := strings.ToValidUTF8(string(raw), string(utf8.RuneError))
	return strings.TrimRight(lineEnds.Replace(text), "\x1a\x00"), nil
}

// Garbled reports whether s holds bytes that were not valid in its file's encoding.
func Garbled(s string) bool { return strings.ContainsRune(s, utf8.RuneError) }
