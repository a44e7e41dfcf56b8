package gateway

import (
	"fmt"
	"net/http"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/internal/urlkey"
	"github.com/pagekiln/pagekiln/store"
)

// Exchange takes one request after another through the stages. It keeps its
// buffers between them, so a protocol that reuses it allocates nothing for a hit.
type Exchange struct {
	state
	gateway *Gateway
	store   *store.Store
	filler  *fill.Filler
	// stripe picks this exchange's share of the counters and reference counts,
	// so that processors seldom write to the same cache line.
	stripe int

	forward forwarder
	reply   replier
	service serviceParser
	// absolute holds the path and query of a target that came as a whole URL.
	absolute []byte
}

// state is what is known of the request so far. The stages write it, and the
// forwarder and the replier read it.
type state struct {
	Request
	conn *Connection
	// now is Arrived, and after a miss the time at which its answer came.
	now time.Time

	// Set by ServeAtOnce.
	hurried, postponed bool
	room               int

	// Set by route.
	trusted    bool   // the peer is a trusted proxy
	reported   bool   // and has named the visitor
	publicHost string // the visitor's Host, where the origin gets another
	sentHost   string // the host that the visitor asked for
	url        urlkey.URL
	key        []byte // the normalised URL; classify adds the query
	pathAt     int    // where the path begins in key
	queryAt    int    // and where it ends

	// Set by identify.
	visitor config.Visitor
	pending bool // the verdict may yet change

	// Set by classify.
	fill         fill.Request
	spelling     []byte      // the URL that a render opens
	skipCache    page.Reason // why the request gets no stored page, if it does not
	cookies      policy.Cookies
	ignoreReload bool
	renderable   bool // a plain GET or HEAD, and not the renderer's own
	// offersMarkdown is set if the request goes to the origin, where another Accept would have got Markdown.
	offersMarkdown bool

	atMarkdownURL bool // the URL ended in .md, and has been changed to that of the page

	charged bool // admit has taken it from its crawler's budget

	event telemetry.Event
}

// NewExchange returns an exchange that answers through r.
func (g *Gateway) NewExchange(r Responder) *Exchange {
	x := &Exchange{gateway: g, store: g.options.Store, filler: g.options.Filler, stripe: int(g.exchanges.Add(1) & 0xffff)}
	x.forward = forwarder{state: &x.state, responder: r}
	x.reply = replier{state: &x.state, responder: r, head: newHeadBuilder(g.settings.Name)}
	return x
}

// Begin starts a request, and returns it for the protocol to fill in.
func (x *Exchange) Begin(c *Connection) *Request {
	header, key, spelling := x.header[:0], x.key[:0], x.spelling[:0]
	x.state = state{}
	x.header, x.key, x.spelling = header, key, spelling
	x.conn, x.Config = c, x.gateway.options.Config()
	x.forward.reset()
	return &x.Request
}

// Reject takes the place of Serve for a request that the protocol cannot accept.
func (x *Exchange) Reject(status int, why string) {
	x.startClock()
	x.reply.refuse(status, why)
	x.record()
}

// URLTooLong returns what a protocol gives to Reject for that.
func URLTooLong(limits *config.Limits) (status int, why string) {
	return http.StatusRequestURITooLong, fmt.Sprintf("the URL is longer than limits.url (%d bytes)", limits.URL)
}

// HeadersTooLarge returns what a protocol gives to Reject for that.
func HeadersTooLarge(limits *config.Limits) (status int, why string) {
	return http.StatusRequestHeaderFieldsTooLarge,
		fmt.Sprintf("the headers are larger than limits.request_headers (%d bytes)", limits.RequestHeaders)
}

func (x *Exchange) startClock() {
	x.now, x.event.Start, x.event.Client = x.Arrived, x.Arrived, x.conn.Remote.Addr()
}
