package gateway

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// This file has what the gateway does as one hop on a request's way (RFC 9110, section 7.6).

// appendVia names the gateway to the origin. nginx and IIS, as they come, stop
// compressing at the sight of any Via, so by default it is not the first to add
// one to a request that accepts compression.
func appendVia(h page.Header, setting config.Via, http2 bool) page.Header {
	if setting == config.ViaNever || setting != config.ViaAlways && h.Has("Accept-Encoding") && !h.Has("Via") {
		return h
	}
	via := page.Field{Name: "Via", Value: "1.1 pagekiln"} // a pseudonym, in place of the machine's name
	if http2 {
		via.Value = "2.0 pagekiln"
	}
	return append(h, via)
}

// forwardsLeft reads Max-Forwards, which only TRACE and OPTIONS heed.
func (r *Request) forwardsLeft() (n int64, limited bool) {
	if r.Method != http.MethodOptions && r.Method != http.MethodTrace {
		return 0, false
	}
	return wire.Digits(r.header.Get("Max-Forwards"))
}

// countForward takes one off Max-Forwards in the header that the origin gets.
func (r *Request) countForward(h page.Header) {
	n, limited := r.forwardsLeft()
	if !limited {
		return
	}
	if at := slices.IndexFunc(h, func(f page.Field) bool { return f.Is("Max-Forwards") }); at >= 0 {
		h[at].Value = strconv.FormatInt(n-1, 10)
	}
}

// answerAsLastHop answers a request that may be forwarded no further. It echoes no
// TRACE, which would show a script the request's cookies.
func (x *Exchange) answerAsLastHop() bool {
	switch n, limited := x.forwardsLeft(); {
	case !limited || n > 0:
		return false
	case x.Method == http.MethodTrace:
		return x.reply.refuse(http.StatusNotImplemented, "Max-Forwards is 0, and the gateway itself does not answer TRACE")
	}
	return x.reply.text(http.StatusOK, uncached, "Max-Forwards is 0, so the gateway has answered")
}
