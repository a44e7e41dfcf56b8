package history

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"unicode/utf8"
)

// The most bytes that are kept of a text.
const (
	maxURL   = 2048
	maxAgent = 512
)

// textID names a stored text. It is the same on every node, and nobody can make up a text with a given id.
func textID(stored []byte) uint64 {
	sum := sha256.Sum256(stored)
	return binary.BigEndian.Uint64(sum[:])
}

// urlID returns the id of a URL, which may be whole or as it is stored.
func urlID(url string) uint64 { return textID(appendStored(nil, []byte(url), maxURL)) }

// appendStored appends text as it is stored: valid UTF-8 without NUL, of at most limit bytes. Other bytes
// become %XX. A text that is cut ends in a hash of the whole, so that two long ones stay apart.
// What is in the stored form already does not change.
func appendStored(dst, text []byte, limit int) []byte {
	if len(text) <= limit && utf8.Valid(text) && bytes.IndexByte(text, 0) < 0 {
		return append(dst, text...)
	}
	const digits, ellipsis, hashBytes = "0123456789ABCDEF", "…", 8
	end := len(dst) + limit
	for rest := text; len(rest) > 0 && len(dst) <= end; {
		r, size := utf8.DecodeRune(rest)
		if r == 0 || r == utf8.RuneError && size == 1 {
			dst = append(dst, '%', digits[rest[0]>>4], digits[rest[0]&15])
		} else {
			dst = append(dst, rest[:size]...)
		}
		rest = rest[size:]
	}
	if len(dst) <= end {
		return dst
	}
	end -= len(ellipsis) + hex.EncodedLen(hashBytes)
	for !utf8.RuneStart(dst[end]) {
		end--
	}
	sum := sha256.Sum256(text)
	return hex.AppendEncode(append(dst[:end], ellipsis...), sum[:hashBytes])
}
