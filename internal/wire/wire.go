// Package wire holds the parts of HTTP/1.1 framing that the listener and the
// origin client share: header blocks, lists, chunked bodies and hop-by-hop
// fields. It imports only page.
package wire

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/pagekiln/pagekiln/internal/page"
)

// ErrHeadTooLarge reports a header block that runs past its limit.
var ErrHeadTooLarge = errors.New("the header block is too large")

// ReadBlock reads lines up to the first empty one, and returns them without it.
func ReadBlock(r *bufio.Reader, limit int) (string, error) {
	if _, err := r.Peek(1); err != nil {
		return "", err
	}
	// Nearly always the whole block has arrived already, and is copied once.
	ready, _ := r.Peek(r.Buffered())
	if end := bytes.Index(ready, []byte("\r\n\r\n")); end > 0 && end < limit && ready[0] > '\r' &&
		!bytes.Contains(ready[:end], []byte("\n\n")) && !bytes.Contains(ready[:end+2], []byte("\n\r\n")) {
		block := string(ready[:end+2])
		_, err := r.Discard(end + 4)
		return block, err
	}
	var block []byte
	for start := 0; ; {
		part, err := r.ReadSlice('\n')
		block = append(block, part...)
		switch line := string(block[start:]); {
		case len(block) > limit:
			return "", ErrHeadTooLarge
		case errors.Is(err, bufio.ErrBufferFull):
		case err != nil:
			return "", cutShort(err)
		case line == "\r\n" || line == "\n":
			return string(block[:start]), nil
		default:
			start = len(block)
		}
	}
}

// ParseFields appends the header lines of block to h. A folded line joins the
// one before it (RFC 9112, section 5.2).
func ParseFields(h page.Header, block string) (page.Header, error) {
	for line := range strings.Lines(block) {
		line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
		if !httpguts.ValidHeaderFieldValue(line) {
			return nil, errors.New("a header line holds a control character")
		}
		if line != "" && (line[0] == ' ' || line[0] == '\t') && len(h) > 0 {
			h[len(h)-1].Value += " " + Trim(line)
			continue
		}
		name, value, found := strings.Cut(line, ":")
		if name = Trim(name); !found || !httpguts.ValidHeaderFieldName(name) {
			return nil, fmt.Errorf("the header name %.40q is not valid", name)
		}
		h = append(h, page.Field{Name: name, Value: Trim(value)})
	}
	return h, nil
}

// Trim removes spaces and tabs from both ends.
func Trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

// Next cuts the first member off a comma-separated list. Commas inside a quoted
// string do not count.
func Next(list string) (member, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return Trim(list[:i]), list[i+1:]
		}
	}
	return Trim(list), ""
}

// Members yields the non-empty list members of every line of the named field.
func Members(h page.Header, name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, f := range h {
			if !f.Is(name) {
				continue
			}
			for rest := f.Value; rest != ""; {
				var member string
				if member, rest = Next(rest); member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

// Lists reports whether the named field has the token among its members.
func Lists(h page.Header, name, token string) bool {
	for member := range Members(h, name) {
		if strings.EqualFold(member, token) {
			return true
		}
	}
	return false
}

// Digits parses a number written with decimal digits alone. One too large for
// 62 bits gives the largest that fits.
func Digits(s string) (n int64, ok bool) {
	const most = 1<<62 - 1
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return 0, false
		}
		if n > most/10 {
			n = most
		} else {
			n = min(n*10+int64(s[i]-'0'), most)
		}
	}
	return n, s != ""
}

var hopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "TE", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

// AppendEndToEnd appends the fields of h that are meant for the far end
// (RFC 9110, section 7.6.1). Content-Length is framing, and is left out too.
// dst must not overlap h.
func AppendEndToEnd(dst, h page.Header) page.Header {
	named := false
	for member := range Members(h, "Connection") {
		named = named || !strings.EqualFold(member, "keep-alive")
	}
	for _, f := range h {
		if !f.In(hopByHop) && !f.Is("Content-Length") && (!named || !Lists(h, "Connection", f.Name)) {
			dst = append(dst, f)
		}
	}
	return dst
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
