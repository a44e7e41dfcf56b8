package gateway

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// replier turns what the stages have decided into a Head and a body, and hands
// those to the protocol. Stored answers are in entry.go.
type replier struct {
	*state
	responder Responder
	head      headBuilder
}

// finishHead is the last step before an answer goes to the responder.
func (r *replier) finishHead(dated bool) *Head {
	r.event.Status = r.head.Status
	return r.head.finish(r.now, r.callerID, dated)
}

func (r *replier) sendsBody(status int) bool {
	return r.Method != http.MethodHead && page.HasBody(status)
}

// text gives an answer of the gateway's own. It returns true, for the stage
// that calls it to return.
func (r *replier) text(status int, fields page.Header, text string) bool {
	return r.exactText(status, fields, text+"\n")
}

// exactText is text, with no line break added.
func (r *replier) exactText(status int, fields page.Header, text string) bool {
	h := &r.head
	h.start(status)
	h.Fields = append(h.Fields, fields...)
	if page.HasBody(status) {
		if !fields.Has("Content-Type") {
			h.field("Content-Type", "text/plain; charset=utf-8")
			h.field("X-Content-Type-Options", "nosniff")
		}
		h.Length = int64(len(text))
	}
	if !r.sendsBody(status) {
		text = ""
	}
	r.event.Bytes = int64(len(text))
	r.responder.Send(r.finishHead(false), inMemory(wire.Bytes(text)))
	return true
}

var uncached = page.Header{{Name: "Cache-Control", Value: "no-store"}}

func (r *replier) refuse(status int, why string) bool { return r.text(status, uncached, why) }

// abort cuts off an answer that has begun, and otherwise refuses the request.
func (r *replier) abort(status int, why string) {
	r.responder.Abort()
	if r.event.Status == 0 {
		r.refuse(status, why)
	}
}

// statusVisitorGone is nginx's status for a request whose client has left. It is
// for the access log and the metrics, where a 5xx would blame the origin.
const statusVisitorGone = 499

// failure answers where the origin did not. The error names the origin's
// address, so it goes to the log and not to the visitor.
func (r *replier) failure(err error) {
	fields := uncached.With("Cache-Status", "pagekiln; fwd=miss; detail="+string(r.event.Reason))
	over, isOver := errors.AsType[fill.OverBudgetError](err)
	switch {
	case isOver:
		r.text(http.StatusTooManyRequests, withRetryAfter(fields, over.Wait), over.Error())
	case errors.Is(err, fill.ErrNotCached):
		r.text(http.StatusGatewayTimeout, fields, err.Error())
	case errors.Is(err, origin.ErrUpload):
		r.text(http.StatusBadRequest, fields, "the request's body is malformed, or did not arrive whole")
	case errors.Is(err, origin.ErrVisitorGone):
		r.text(statusVisitorGone, fields, "the request was given up, as its connection had been closed for sending")
	case origin.IsTimeout(err):
		r.text(http.StatusGatewayTimeout, fields,
			fmt.Sprintf("the origin did not answer within bypass.timeout (%s), and no copy is stored", r.fill.Rule.Bypass.Timeout))
	default:
		r.text(http.StatusBadGateway, fields, "the origin could not be reached or gave no whole answer, and no copy is stored")
	}
}

// relay passes the origin's answer on.
func (r *replier) relay(a *fill.Answer) {
	h, res := &r.head, a.Stream
	if a.Withheld && r.conditional && policy.NotModified(r.header, res.Status, res.Header.Get("ETag"), res.Header) {
		h.start(http.StatusNotModified)
	} else {
		h.start(res.Status)
		h.Phrase = res.Phrase
	}
	fields := res.Header
	if r.event.Door == page.Service {
		fields = fill.ServiceFields(&r.fill.Rule.Settings, res.Status, fields)
	}
	optIn := r.fill.Want.Kind == page.KindOptIn && r.skipCache != page.ReasonDisabled
	if r.fill.Want.Kind == page.KindRender && isPage(fields) {
		// This page stands in for a snapshot, which may be older. With this date the crawler would get 304 for that.
		fields = fields.Without("Last-Modified")
	}
	for _, f := range fields {
		if !f.In(policy.OwnFields) && (!optIn || !f.Is(policy.OptInField)) {
			h.Fields = append(h.Fields, f)
		}
	}
	if res.Length >= 0 && h.Status != http.StatusNoContent && h.Status != http.StatusSwitchingProtocols {
		h.Length = res.Length
	}
	r.pointToMarkdown(res.Status, fields)
	r.addOutcome(nil)
	r.event.IsPage = r.event.Crawler != nil && isPage(res.Header)
	head := r.finishHead(h.Fields.Has("Date"))
	switch {
	case head.Status == http.StatusSwitchingProtocols:
		r.event.Bytes = r.responder.Tunnel(head, res)
	case !r.sendsBody(head.Status):
		r.responder.Send(head, inMemory(nil))
	case a.Body == nil:
		r.event.Bytes = r.responder.Stream(head, res)
	default:
		r.event.Bytes = r.responder.Stream(head, a.Body)
		// The head could only say that the body was going to be stored. The log says what came of it.
		if why := a.Body.Unstored(); why != "" && a.Result == page.New {
			r.event.Result, r.event.Reason = page.Bypass, why
		}
	}
}
