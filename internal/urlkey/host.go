package urlkey

import (
	"bytes"
	"errors"
	"slices"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

var (
	errHost = errors.New("the host is not a valid name or address")
	errPort = errors.New("the port must be a number from 1 to 65535")
)

const maxName = 253

// AppendHost appends the host of a host[:port] in lower-case ASCII, without a
// final dot. The port is 0 where none is given.
func AppendHost(dst, authority []byte) (withHost []byte, port int, err error) {
	name := authority
	if i := bytes.LastIndexByte(authority, ':'); i > bytes.LastIndexByte(authority, ']') {
		name = authority[:i]
		if port, err = parsePort(authority[i+1:]); err != nil {
			return dst, 0, err
		}
	}
	if slices.ContainsFunc(name, func(c byte) bool { return c >= utf8.RuneSelf }) {
		if len(name) > utf8.UTFMax*maxName || !utf8.Valid(name) {
			return dst, 0, errHost
		}
		ascii, err := idna.Lookup.ToASCII(string(name))
		if err != nil {
			return dst, 0, errHost
		}
		name = []byte(ascii)
	}
	if name = bytes.TrimSuffix(name, []byte(".")); !isName(name) && !isIPv6(name) {
		return dst, 0, errHost
	}
	for _, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst, port, nil
}

func parsePort(digits []byte) (port int, err error) {
	for _, c := range digits {
		port = port*10 + int(c-'0')
		if c < '0' || c > '9' || port > 65535 {
			return 0, errPort
		}
	}
	if port == 0 && len(digits) > 0 {
		return 0, errPort
	}
	return port, nil
}

func isName(name []byte) bool {
	previous := byte('.')
	for _, c := range name {
		letter := 'A' <= upper(c) && upper(c) <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_'
		if !letter && (c != '.' || previous == '.') {
			return false
		}
		previous = c
	}
	return previous != '.' && len(name) <= maxName
}

func isIPv6(name []byte) bool {
	if len(name) < len("[::]") || len(name) > 47 || name[0] != '[' || name[len(name)-1] != ']' {
		return false
	}
	inside := name[1 : len(name)-1]
	return bytes.Count(inside, []byte(":")) >= 2 &&
		!slices.ContainsFunc(inside, func(c byte) bool { return !isHex(c) && c != ':' && c != '.' })
}
