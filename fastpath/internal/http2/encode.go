package http2

import (
	"strconv"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// This file writes header blocks as literals that are not indexed (RFC 7541,
// section 6.2.2). Such a block depends on no other, so streams need no lock to
// encode, and its size tells nothing of another visitor's fields on a balancer's
// connection. hpack.Encoder would also keep our strings, which are views of buffers.

// Places in hpack's static table (RFC 7541, appendix A).
const (
	placeOfStatus = 8 // with the value 200
	placeOfLength = 28
)

// placeOf returns a name's place in the static table, or 0. It knows those that most answers have.
func placeOf(lowerName string) int {
	switch lowerName {
	case "accept-ranges":
		return 18
	case "age":
		return 21
	case "cache-control":
		return 24
	case "content-encoding":
		return 26
	case "content-type":
		return 31
	case "date":
		return 33
	case "etag":
		return 34
	case "last-modified":
		return 44
	case "server":
		return 54
	case "set-cookie":
		return 55
	case "vary":
		return 59
	}
	return 0
}

func appendStatus(b []byte, status int) []byte {
	const indexed = 0x80
	if status == 200 {
		return append(b, indexed|placeOfStatus)
	}
	return appendDigits(append(b, placeOfStatus), int64(status))
}

func appendLength(b []byte, length int64) []byte {
	return appendDigits(appendInteger(b, 4, placeOfLength), length)
}

func appendDigits(b []byte, n int64) []byte {
	at := len(b)
	b = strconv.AppendInt(append(b, 0), n, 10)
	b[at] = byte(len(b) - at - 1)
	return b
}

// appendFields leaves out what a client would take for a malformed answer.
func appendFields(b []byte, fields page.Header) []byte {
	for _, f := range fields {
		start := len(b)
		b = append(appendInteger(append(b, 0), 7, len(f.Name)), f.Name...)
		name := b[len(b)-len(f.Name):]
		for i, c := range name {
			if c >= 'A' && c <= 'Z' {
				name[i] = c | 0x20
			}
		}
		if place := placeOf(wire.View(name)); place != 0 {
			b = appendInteger(b[:start], 4, place)
		} else if isOfHTTP1(wire.View(name)) {
			b = b[:start]
			continue
		}
		b = appendValue(b, wire.Trim(f.Value))
	}
	return b
}

// appendValue puts a space for each control character, as some clients refuse them all.
func appendValue(b []byte, value string) []byte {
	b = append(appendInteger(b, 7, len(value)), value...)
	copied := b[len(b)-len(value):]
	for i, c := range copied {
		if c < ' ' && c != '\t' || c == 0x7f {
			copied[i] = ' '
		}
	}
	return b
}

// appendInteger appends n with a prefix of so many bits (RFC 7541, section 5.1).
func appendInteger(b []byte, bits, n int) []byte {
	full := 1<<bits - 1
	if n < full {
		return append(b, byte(n))
	}
	b = append(b, byte(full))
	for n -= full; n >= 0x80; n >>= 7 {
		b = append(b, byte(n)|0x80)
	}
	return append(b, byte(n))
}
