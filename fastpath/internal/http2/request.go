package http2

import (
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2/hpack"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// headReader turns a header block into a request. The origin gets that in
// HTTP/1.1, so nothing may pass that could split a line there (RFC 9113, section 8.2.1).
type headReader struct {
	pseudoFields
	expects bool   // the visitor waits for a 100 before it sends the body
	cookies []byte // the request's Cookie field is a view of it
}

type pseudoFields struct{ method, scheme, path, authority string }

// read fills in req. A status other than 0 is that of its refusal.
func (r *headReader) read(req *gateway.Request, fields []hpack.HeaderField, ended bool) (status int, why string) {
	r.pseudoFields, r.expects, r.cookies = pseudoFields{}, false, r.cookies[:0]
	for len(fields) > 0 && fields[0].IsPseudo() && why == "" {
		why, fields = r.setPseudo(fields[0]), fields[1:]
	}
	req.Method, req.Target, req.Host = r.method, r.path, r.authority
	if !ended {
		req.Length = gateway.UnknownLength
	}
	if status, why := r.checkSize(&req.Config.Limits, fields); status != 0 {
		return status, why
	}
	if why == "" {
		why = r.checkPseudo(req)
	}
	for i := 0; i < len(fields) && why == ""; i++ {
		why = r.addField(req, fields[i])
	}
	if len(r.cookies) > 0 {
		req.AddField(page.Field{Name: "cookie", Value: wire.View(r.cookies)})
	}
	switch {
	case why != "":
		return http.StatusBadRequest, why
	case ended && req.Length != 0:
		return http.StatusBadRequest, "the request states a Content-Length, but has no body"
	}
	return 0, ""
}

// checkSize measures the request as it would be in HTTP/1.1, where its cookies share a line.
func (r *headReader) checkSize(limits *config.Limits, fields []hpack.HeaderField) (status int, why string) {
	size, count := len(r.method)+len(r.authority), 0
	for _, f := range fields {
		if f.Name == "cookie" {
			size += len(f.Value) + len("; ")
		} else {
			size, count = size+lineSize(f), count+1
		}
	}
	switch {
	case int64(len(r.path)) > limits.URL:
		return gateway.URLTooLong(limits)
	case int64(size) > limits.RequestHeaders:
		return gateway.HeadersTooLarge(limits)
	case count > maxFields:
		return http.StatusRequestHeaderFieldsTooLarge, fmt.Sprintf("the request has more than %d headers", maxFields)
	}
	return 0, ""
}

func (r *headReader) setPseudo(f hpack.HeaderField) (why string) {
	var place *string
	switch f.Name {
	case ":method":
		place = &r.method
	case ":scheme":
		place = &r.scheme
	case ":path":
		place = &r.path
	case ":authority":
		place = &r.authority
	default:
		return "the request has an unknown pseudo-header"
	}
	if *place != "" || f.Value == "" || !isOneWord(f.Value) {
		return "a pseudo-header is repeated or empty, or holds a space or a control character"
	}
	*place = f.Value
	return ""
}

func isOneWord(s string) bool {
	for _, c := range wire.Bytes(s) {
		if c <= ' ' || c == 0x7f {
			return false
		}
	}
	return true
}

// checkPseudo leaves the value of :scheme alone. It is the visitor's own word,
// and some balancers say https whatever they have received.
func (r *headReader) checkPseudo(req *gateway.Request) (why string) {
	switch {
	case !httpguts.ValidHeaderFieldName(r.method): // both are tokens
		return ":method is missing or not valid"
	case r.method == http.MethodConnect:
		req.Target = r.authority
	case r.scheme == "" || r.path == "":
		return ":scheme or :path is missing"
	case r.path[0] != '/' && (r.path != "*" || r.method != http.MethodOptions):
		return ":path does not begin with a slash"
	}
	return ""
}

func (r *headReader) addField(req *gateway.Request, f hpack.HeaderField) (why string) {
	if why := whyMalformed(f); why != "" {
		return why
	}
	value := wire.Trim(f.Value)
	switch f.Name {
	case "cookie": // each cookie may come in a field of its own (RFC 9113, section 8.2.3)
		if len(r.cookies) > 0 && value != "" {
			r.cookies = append(r.cookies, "; "...)
		}
		r.cookies = append(r.cookies, value...)
		return ""
	case "host":
		if req.Host != "" && !strings.EqualFold(req.Host, value) {
			return "the request names two different hosts"
		}
		req.Host = value
	case "content-length":
		length, valid := wire.Digits(value)
		if !valid || req.StatesLength {
			return "Content-Length is repeated, or not a number"
		}
		req.Length, req.StatesLength = length, true
	case "expect":
		r.expects = r.expects || strings.EqualFold(value, "100-continue")
	}
	req.AddField(page.Field{Name: f.Name, Value: value})
	return ""
}

// whyMalformed judges a field that is not among the pseudo-headers at the start.
func whyMalformed(f hpack.HeaderField) string {
	switch {
	case !isLowerCaseToken(f.Name):
		return "a header's name is not a token in lower case, or a pseudo-header is out of place"
	case !httpguts.ValidHeaderFieldValue(f.Value):
		return "a header's value holds a control character"
	case isOfHTTP1(f.Name) && (f.Name != "te" || !strings.EqualFold(f.Value, "trailers")):
		return "HTTP/2 does not allow the header " + f.Name
	}
	return ""
}

func isLowerCaseToken(name string) bool {
	for _, c := range wire.Bytes(name) {
		if (c < 'a' || c > 'z') && (c >= 'A' && c <= 'Z' || !httpguts.IsTokenRune(rune(c))) {
			return false
		}
	}
	return name != ""
}

// isOfHTTP1 knows the fields that speak of an HTTP/1 connection (RFC 9113, section 8.2.2).
func isOfHTTP1(lowerName string) bool {
	switch lowerName {
	case "connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade":
		return true
	}
	return false
}
