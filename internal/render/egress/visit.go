package egress

import (
	"context"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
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

// Decoration returns image, font or media for a request of such a kind, and otherwise "".
func (e *Exchange) Decoration() string {
	if e.kind == kindImage || e.kind == kindFont || e.kind == kindMedia {
		return strings.ToLower(string(e.kind))
	}
	return ""
}

// Visit is the traffic of one render.
type Visit struct {
	site     *Site
	document *Document
	proxy    *Proxy
	follow   Follower
	open     context.Context
	end      context.CancelFunc

	mu         sync.Mutex
	delivered  bool
	exchanges  []*Exchange
	lost       map[string]kind // vital requests whose last try failed
	delivering map[string]int  // by URL, the requests whose answer is not all through
	answers    map[string]run  // by URL without its query
}

// Begin opens the proxy for one render. The tab's first navigation gets the
// document, so the site is not asked for it twice.
func (p *Proxy) Begin(site *Site, d *Document, follow Follower) *Visit {
	v := &Visit{site: site, proxy: p, document: d, follow: follow, lost: map[string]kind{}, delivering: map[string]int{}, answers: map[string]run{}}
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
// after a reload is no longer the first. Where the tab did not get it, both are empty.
func (v *Visit) Document() *Document {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, e := range slices.Backward(v.exchanges) {
		if e.kind == kindDocument && (e.Status != 0 || e.Failure != "") && v.site.IsPage(e.URL) {
			return &Document{Status: e.Status, Header: e.Answered}
		}
	}
	if !v.delivered {
		return new(Document)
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
	e := &Exchange{Method: r.Method, URL: written(r.URL), Asked: r.Header, Started: time.Now(), kind: k}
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
