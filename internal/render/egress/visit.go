package egress

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httputil"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/netguard"
)

// maxExchanges bounds what is remembered of one visit.
const maxExchanges = 2000

// pixel stands in for a blocked image. A refusal would run the page's error
// handlers, which tend to swap the image's address for a placeholder's.
const pixel = "GIF89a\x01\x00\x01\x00\x80\x00\x00\x00\x00\x00\x00\x00\x00!\xf9\x04\x01\x00\x00\x00\x00,\x00\x00\x00\x00\x01\x00\x01\x00\x00\x02\x02D\x01\x00;"

// lasting lists response fields that would change the tab for later renders, or
// move it to a new process.
var lasting = []string{
	"Strict-Transport-Security", "Alt-Svc", "Nel", "Report-To", "Reporting-Endpoints", "Accept-Ch", "Critical-Ch",
	"Cross-Origin-Opener-Policy", "Www-Authenticate", "Use-As-Dictionary", "Speculation-Rules",
}

var quietLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)

// Exchange is one request of a page and what came of it.
type Exchange struct {
	Method, URL     string
	Asked, Answered http.Header
	Status          int
	Size            int64
	Started         time.Time
	Wait, Took      time.Duration
	Blocked         bool   // by the rules, which is no failure
	Failure         string // a status or a token, or "" if all went well

	kind  kind
	vital bool // a failure breaks the page
}

// Visit is the traffic of one render.
type Visit struct {
	site     *Site
	document *Document
	proxy    *Proxy
	open     context.Context
	end      context.CancelFunc

	mu        sync.Mutex
	delivered bool
	exchanges []*Exchange
	lost      map[string]kind // vital requests whose last try failed
}

// Begin opens the proxy for one render. The tab's first navigation gets the
// document, so the site is not asked for it twice.
func (p *Proxy) Begin(site *Site, d *Document) *Visit {
	v := &Visit{site: site, proxy: p, document: d, lost: map[string]kind{}}
	v.exchanges = []*Exchange{new(d.Exchange())}
	v.open, v.end = context.WithCancel(context.Background())
	p.visit.Store(v)
	return v
}

// End cuts off the visit's requests and closes the proxy to new ones.
func (v *Visit) End() {
	v.proxy.visit.CompareAndSwap(v, nil)
	v.end()
}

// Document returns the status and fields of the page's latest document, which
// after a reload is no longer the first.
func (v *Visit) Document() *Document {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, e := range slices.Backward(v.exchanges) {
		if e.kind == kindDocument && e.URL == v.document.url && e.Status != 0 {
			return &Document{Status: e.Status, Header: e.Answered}
		}
	}
	return v.document
}

// Exchanges returns the requests so far, in the order they began.
func (v *Visit) Exchanges() []Exchange {
	v.mu.Lock()
	defer v.mu.Unlock()
	all := make([]Exchange, len(v.exchanges))
	for i, e := range v.exchanges {
		all[i] = *e
	}
	return all
}

// Lost reports whether the site failed to deliver a script, or data, that the page asked for.
func (v *Visit) Lost() (script, data bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	kinds := slices.Collect(maps.Values(v.lost))
	return slices.Contains(kinds, kindScript), slices.Contains(kinds, kindData)
}

func (v *Visit) serve(w http.ResponseWriter, r *http.Request) {
	k := kindOf(r)
	if k == kindDocument && v.deliver(w) {
		return
	}
	rules := v.site.Rules
	e := &Exchange{Method: r.Method, URL: r.URL.String(), Asked: r.Header, Started: time.Now(), kind: k}
	e.Blocked = k.in(rules.BlockedResourceTypes) || rules.Blocks(e.URL) ||
		k == kindReport || r.Header.Get("Service-Worker") != ""
	e.vital = (k == kindScript || k == kindData) && v.site.dependsOn(r.URL) && !rules.Ignores(e.URL)
	v.mu.Lock()
	if len(v.exchanges) < maxExchanges {
		v.exchanges = append(v.exchanges, e)
	}
	v.mu.Unlock()

	switch {
	case !e.Blocked:
		v.forward(w, r, e)
	case k == kindImage:
		h := w.Header()
		h.Set("Content-Type", "image/gif")
		h.Set("Cache-Control", "max-age=86400") // a tab serves one set of rules
		h.Set("Access-Control-Allow-Origin", "*")
		_, _ = io.WriteString(w, pixel)
	default:
		refuse(w)
	}
}

// deliver answers with the document, unless the tab has already had it. The
// status is always 200, because Chrome shows pages of its own for some others.
func (v *Visit) deliver(w http.ResponseWriter) bool {
	v.mu.Lock()
	d, delivered := v.document, v.delivered
	v.delivered = true
	v.mu.Unlock()
	if delivered {
		return false
	}
	h := w.Header()
	maps.Copy(h, d.Header)
	for _, name := range slices.Concat(lasting, []string{"Connection", "Keep-Alive", "Location"}) {
		h.Del(name)
	}
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Length", strconv.Itoa(len(d.Body)))
	_, _ = w.Write(d.Body)
	return true
}

func (v *Visit) forward(w http.ResponseWriter, r *http.Request, e *Exchange) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(v.open, cancel)()
	relay := httputil.ReverseProxy{
		Transport:     v.site,
		ErrorLog:      quietLog,
		BufferPool:    buffers,
		Rewrite:       func(p *httputil.ProxyRequest) { p.Out.URL = new(*r.URL) }, // with the query as sent
		FlushInterval: 10 * time.Millisecond,
		ModifyResponse: func(res *http.Response) error {
			v.answered(e, res)
			if res.StatusCode != http.StatusSwitchingProtocols {
				res.Body = &watchedBody{ReadCloser: res.Body, ctx: ctx, visit: v, exchange: e}
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			switch {
			case ctx.Err() != nil: // the page lost interest
			case errors.Is(err, netguard.ErrPrivate):
				v.record(e, func() { e.Failure, e.vital = "private-address", false })
			default:
				v.record(e, func() { e.Failure = "network-error" })
			}
			refuse(w)
		},
	}
	relay.ServeHTTP(w, r.WithContext(ctx))
}

func (v *Visit) answered(e *Exchange, res *http.Response) {
	status := res.StatusCode
	v.record(e, func() {
		e.Status, e.Answered, e.Wait = status, res.Header.Clone(), time.Since(e.Started)
		if status >= http.StatusBadRequest {
			e.Failure = strconv.Itoa(status)
		}
	})
	for _, name := range lasting {
		res.Header.Del(name)
	}
	// Assets stay in the tab's cache as their headers allow. Content never does:
	// a render after a purge must not see the data of the one before.
	personal := v.site.Header.Has("Cookie") || v.site.Header.Has("Authorization")
	reusable := status == http.StatusNotModified || status == http.StatusOK && isAsset(res.Header)
	if personal || !reusable {
		res.Header.Set("Cache-Control", "no-store")
	}
}

// record changes an exchange under the lock, and keeps the list of losses.
func (v *Visit) record(e *Exchange, change func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change()
	e.Took = time.Since(e.Started)
	refusal := e.Status >= http.StatusBadRequest && e.Status < http.StatusInternalServerError &&
		e.Status != http.StatusRequestTimeout && e.Status != http.StatusTooManyRequests
	switch key := e.Method + " " + e.URL; {
	case !e.vital:
	case e.Failure == "" || refusal:
		delete(v.lost, key)
	case len(v.lost) < maxExchanges:
		v.lost[key] = e.kind
	}
}

// watchedBody notes a body's size, and whether the site cut it short.
type watchedBody struct {
	io.ReadCloser
	ctx      context.Context
	visit    *Visit
	exchange *Exchange
	size     int64
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.size += int64(n)
	if err != nil {
		b.visit.record(b.exchange, func() {
			b.exchange.Size = b.size
			if !errors.Is(err, io.EOF) && b.ctx.Err() == nil {
				b.exchange.Failure = "cut-short"
			}
		})
	}
	return n, err
}

const bufferSize = 32 << 10

type bufferPool struct{ pool sync.Pool }

var buffers = new(bufferPool)

func (p *bufferPool) Get() []byte {
	if b, ok := p.pool.Get().(*[bufferSize]byte); ok {
		return b[:]
	}
	return make([]byte, bufferSize)
}

func (p *bufferPool) Put(b []byte) { p.pool.Put((*[bufferSize]byte)(b)) }
