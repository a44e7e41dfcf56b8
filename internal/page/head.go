package page

import (
	"net/http"
	"strconv"
	"strings"
)

// AppendHead appends the part of a response head that is the same on every hit:
// the status line, the stored fields, and those that describe a body of the
// given coding and length. The blank line is left to the caller.
func (e *Entry) AppendHead(dst []byte, enc Encoding, length int64) []byte {
	dst = AppendStatusLine(dst, e.Status)
	dst = e.Header.Append(dst)
	if e.ETag != "" {
		dst = append(e.AppendETag(append(dst, "ETag: "...), enc), "\r\n"...)
	}
	if enc != Identity {
		dst = AppendField(dst, "Content-Encoding", enc.String())
	}
	if HasBody(e.Status) {
		dst = AppendNumber(dst, "Content-Length", length)
	}
	return dst
}

// AppendETag appends the value of ETag. An encoded copy is not the same
// bytes as the plain body, so its tag is weak (RFC 9110, section 8.8.1).
func (e *Entry) AppendETag(dst []byte, enc Encoding) []byte {
	if enc != Identity && !strings.HasPrefix(e.ETag, "W/") {
		dst = append(dst, "W/"...)
	}
	return append(dst, e.ETag...)
}

// HasBody reports whether a response of this status can carry content.
func HasBody(status int) bool {
	return status >= http.StatusOK && status != http.StatusNoContent && status != http.StatusNotModified
}

// AppendStatusLine appends an HTTP/1.1 status line.
func AppendStatusLine(dst []byte, status int) []byte {
	dst = strconv.AppendInt(append(dst, "HTTP/1.1 "...), int64(status), 10)
	dst = append(append(dst, ' '), http.StatusText(status)...)
	return append(dst, "\r\n"...)
}

// Append appends each field as a header line.
func (h Header) Append(dst []byte) []byte {
	for _, f := range h {
		dst = AppendField(dst, f.Name, f.Value)
	}
	return dst
}

// AppendField appends one header line. Line breaks and NUL in the value become
// spaces, so that no value can start a line of its own.
func AppendField(dst []byte, name, value string) []byte {
	dst = append(append(dst, name...), ": "...)
	start := len(dst)
	dst = append(dst, value...)
	for i, c := range dst[start:] {
		if c <= '\r' && (c == '\r' || c == '\n' || c == 0) {
			dst[start+i] = ' '
		}
	}
	return append(dst, "\r\n"...)
}

// AppendNumber appends one header line whose value is a number.
func AppendNumber(dst []byte, name string, n int64) []byte {
	dst = append(append(dst, name...), ": "...)
	return append(strconv.AppendInt(dst, n, 10), "\r\n"...)
}
