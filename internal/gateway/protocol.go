package gateway

import (
	"io"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// UnknownLength is the length of a body that is known only once it has ended.
const UnknownLength = wire.Chunked

// Connection is what the stages need to know of the connection that a request came by.
type Connection struct {
	Remote, Local netip.AddrPort
	TLS, HTTP2    bool
	ServerName    string // from the TLS handshake
	// Surplus marks a connection past server.concurrency. Its requests are refused.
	Surplus bool

	checkLoop sync.Once
	looped    bool // this very process dialled it
}

// Request is a request's head. The protocol fills it in between Exchange.Begin and
// Exchange.Serve. Its strings may be views of the protocol's buffers, as long as
// those stay as they are until Serve returns.
type Request struct {
	// Config is the configuration that the whole request is handled by. Begin sets it.
	Config  *config.Config
	Arrived time.Time

	Method string
	Target string // a path with its query, a whole URL, or "*"
	Host   string
	// Length is that of the body, or UnknownLength.
	Length int64
	// StatesLength tells an empty body from none, since an origin may insist on the former.
	StatesLength bool
	// Upgrade names the protocol that the visitor asks for, if the Responder can tunnel it.
	Upgrade string
	// TakesPrepared says that the Responder can send Head.Prepared.
	TakesPrepared bool

	// AddField sets the rest.
	header        page.Header
	userAgent     string
	callerID      string
	renderKey     string
	hasKey        bool
	prerenderForm bool // the key came as X-Prerender-Token
	fromRenderer  bool
	signed        bool // it has a Signature-Agent
	namesMarkdown bool // its Accept may; a browser's does not, and so is not parsed
	conditional   bool // it has a condition or a Range
}

// AddField takes the request's fields, in the order that they were sent. It notes
// those that every request is asked for, so that a hit searches no header.
func (r *Request) AddField(f page.Field) {
	r.header = append(r.header, f)
	switch f.Name[0] | 0x20 { // in lower case
	case 'a':
		r.namesMarkdown = r.namesMarkdown || f.Is("Accept") && (strings.Contains(f.Value, "down") || strings.Contains(f.Value, "DOWN"))
	case 'u':
		if f.Is("User-Agent") {
			r.userAgent = f.Value
		}
	case 'i', 'r':
		r.conditional = r.conditional || f.Is("If-None-Match") || f.Is("If-Modified-Since") || f.Is("Range")
	case 's':
		r.signed = r.signed || f.Is("Signature-Agent")
	case 'x':
		switch {
		case f.Is("X-Render-Key"):
			r.renderKey, r.hasKey, r.prerenderForm = f.Value, true, false
		case f.Is("X-Prerender-Token") && !r.hasKey:
			r.renderKey, r.hasKey, r.prerenderForm = f.Value, true, true
		case f.Is("X-Request-ID"):
			r.callerID = f.Value
		case f.Is("X-Edge-Render"), f.Is("X-Prerender"):
			r.fromRenderer = true
		}
	}
}

// Header returns the fields that have been added.
func (r *Request) Header() page.Header { return r.header }

// Responder is a protocol's side of a request. It alone decides how an answer is
// framed, and whether the connection goes on afterwards.
//
// A request gets one call of Send, Stream or Tunnel. What a call is given is
// valid only until it returns. None reports an error, since a visitor who has
// gone is no concern of the stages.
type Responder interface {
	// Visitor passes on interim answers, and watches the visitor during a fetch.
	origin.Visitor
	// OpenBody is called once the request's body is going to be passed on. A
	// protocol that knows Expect: 100-continue returns an origin.ExpectingBody.
	OpenBody() origin.Body

	// Send gives an answer that is at hand as a whole.
	Send(head *Head, body Content)
	// Stream passes on the origin's body as it arrives, and returns the bytes read of it.
	Stream(head *Head, body Arriving) int64
	// Tunnel joins the visitor to an origin that has switched protocols, until
	// either leaves. It returns the bytes that the visitor got.
	Tunnel(head *Head, res *origin.Response) int64
	// Abort follows a panic. An answer that has begun is cut off, in a way that
	// the visitor can tell. If none has begun, Send follows with an error.
	Abort()
}

// Head is the head of an answer, without what belongs to a protocol's framing.
type Head struct {
	Status int
	Phrase string
	// Fields come from the origin, the store or a rule. A protocol must keep
	// their values from breaking its framing.
	Fields page.Header
	// Length is the Content-Length to state, or UnknownLength for none.
	Length int64
	// Prepared, unless nil, takes the place of Phrase, Fields and Length. It is
	// the status line and those fields in HTTP/1.1, kept beside a hot body.
	Prepared []byte
	// Added are the gateway's own fields. Their values hold no line break.
	Added page.Header
}

// Arriving is a body that is passed on as the origin sends it.
type Arriving interface {
	// Read ends in io.EOF only for a whole body.
	io.Reader
	// Ready reports whether a Read would probably not have to wait.
	Ready() bool
	// Trailer returns the fields that followed a body which has been read.
	Trailer() page.Header
}

// Content is a body, or the part of one that was asked for.
type Content struct {
	Bytes []byte
	// FD, unless -1, holds Bytes at Offset, for sendfile. Others share it, so it
	// must not be closed or have its position moved.
	FD     int
	Offset int64
}

func inMemory(b []byte) Content { return Content{Bytes: b, FD: -1} }
