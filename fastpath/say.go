package fastpath

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
)

// say gives an answer of the gateway's own, as plain text. It returns true, for
// the stage that calls it to return.
func (x *exchange) say(status int, h page.Header, text string) bool {
	b := h.Append(page.AppendStatusLine(x.out[:0], status))
	if text += "\n"; page.HasBody(status) {
		if !h.Has("Content-Type") {
			b = append(b, "Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\n"...)
		}
		b = page.AppendNumber(b, "Content-Length", int64(len(text)))
	}
	if x.method == http.MethodHead || !page.HasBody(status) {
		text = ""
	}
	x.event.Bytes = int64(len(text))
	x.c.send(x.endHead(b, status, false), raw(text))
	return true
}

var uncached = page.Header{{Name: "Cache-Control", Value: "no-store"}}

func (x *exchange) refuse(status int, why string) bool { return x.say(status, uncached, why) }

// sendFailure answers where the origin did not. The error names the origin's
// address, so it goes to the log and not to the visitor.
func (x *exchange) sendFailure(err error) {
	h := uncached.With("Cache-Status", "pagekiln; fwd=miss; detail="+string(x.event.Reason))
	switch {
	case errors.Is(err, fill.ErrNotCached):
		x.say(http.StatusGatewayTimeout, h, err.Error())
	case errors.Is(err, origin.ErrUpload):
		x.last = true
		x.say(http.StatusBadRequest, h, "the request's body is malformed, or did not arrive whole")
	case origin.IsTimeout(err):
		x.say(http.StatusGatewayTimeout, h, fmt.Sprintf("the origin did not answer within bypass.timeout (%s), and no copy is stored", x.fill.Rule.Bypass.Timeout))
	default:
		x.say(http.StatusBadGateway, h, "the origin could not be reached or gave no whole answer, and no copy is stored")
	}
}
