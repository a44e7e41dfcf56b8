package egress

import (
	"context"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// pixel stands in for a blocked image. A refusal would run the page's error
// handlers, which tend to swap the image's address for a placeholder's.
const pixel = "GIF89a\x01\x00\x01\x00\x80\x00\x00\x00\x00\x00\x00\x00\x00!\xf9\x04\x01\x00\x00\x00\x00,\x00\x00\x00\x00\x01\x00\x01\x00\x00\x02\x02D\x01\x00;"

// persistentFields lists response fields that would change the tab for later renders, or
// move it to a new process.
var persistentFields = []string{
	"Strict-Transport-Security", "Alt-Svc", "Nel", "Report-To", "Reporting-Endpoints", "Accept-Ch", "Critical-Ch",
	"Cross-Origin-Opener-Policy", "Www-Authenticate", "Use-As-Dictionary", "Speculation-Rules",
}

// Visit serves the requests of one render.
type Visit struct {
	Log *Log

	site     *Site
	document *Document
	proxy    *Proxy
	keepOpen KeepOpen
	open     context.Context
	end      context.CancelFunc

	delivered atomic.Bool // the tab has had the document
}

// Begin opens the proxy for one render. The tab's first navigation gets the
// document, so the site is not asked for it twice.
func (p *Proxy) Begin(site *Site, d *Document, keepOpen KeepOpen) *Visit {
	v := &Visit{Log: newLog(d.Exchange()), site: site, proxy: p, document: d, keepOpen: keepOpen}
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
	if d := v.Log.lastDocument(v.site); d != nil {
		return d
	}
	if !v.delivered.Load() {
		return new(Document)
	}
	return v.document
}

func (v *Visit) serve(w http.ResponseWriter, r *http.Request) {
	k := kindOf(r)
	if k == kindDocument && v.deliver(w) {
		return
	}
	rules := v.site.Rules
	e := &Exchange{Method: r.Method, URL: asWritten(r.URL), Asked: r.Header, Started: time.Now(), kind: k}
	e.Blocked = k.in(rules.BlockedResourceTypes) || rules.Blocks(e.URL) ||
		k == kindReport || r.Header.Get("Service-Worker") != ""
	e.essential = (k == kindScript || k == kindData) && v.site.dependsOn(r.URL) && !rules.Ignores(e.URL)
	v.Log.add(e)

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
	if v.delivered.Swap(true) {
		return false
	}
	d, h := v.document, w.Header()
	maps.Copy(h, d.Header)
	for _, name := range slices.Concat(persistentFields, []string{"Connection", "Keep-Alive", "Location"}) {
		h.Del(name)
	}
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Length", strconv.Itoa(len(d.Body)))
	_, _ = w.Write(d.Body)
	return true
}
