package fill

import (
	"context"
	"net/http"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// Request is a request that has been routed and classified.
//
// The strings in Plain and Passed are views of the caller's buffers, good only
// until the Answer is closed. Whatever outlives that takes a copy: see detach.
type Request struct {
	Config *config.Config
	Host   *config.Host
	Rule   *config.Rule
	Key    page.Key
	URL    string // normalised
	Want   policy.Want

	// Plain is the request as the origin gets it when nothing is rendered.
	Plain origin.Request
	// AsSent, unless nil, is Plain.Header with the ignored cookies that it lacks.
	// It is for a request whose answer is not going to be stored.
	AsSent page.Header
	// Passed holds the fields that a render passes on to the site.
	Passed page.Header
	// Respelled is set if the origin gets another host or path than the key has.
	Respelled bool

	// Crawler names the one that asks, if it is known, and Allowance is what it may still render.
	Crawler   string
	Allowance crawler.Allowance
	// Published is set if the URL is no secret, since a crawler has found it or the site's owner has named it.
	Published bool
	// Unconfirmed is set while the crawler may yet prove an impostor. It then sets off no render.
	Unconfirmed bool
	// CostRender is set by the ladder once the request has set off a render.
	CostRender bool

	Encoding page.Encoding
	Stripe   int

	background bool            // no visitor waits for the answer
	cleanOf    *page.Entry     // for a clean fill, the head of the answer that led to it
	ctx        context.Context // see cache.context
}

// selecting returns the fields that a stored entry's Vary is compared with.
func (r *Request) selecting() page.Header {
	if r.Want.Kind == page.KindRender {
		return r.Passed
	}
	return r.Plain.Header
}

// exchange describes the request for policy, which knows no ignored cookie.
func (r *Request) exchange() *policy.Exchange {
	return &policy.Exchange{Key: r.Key, URL: r.URL, Target: r.Plain.Target, Door: r.Want.Door, Request: r.Plain.Header}
}

// detach returns a GET like r that owns its strings and has no visitor.
func (r *Request) detach() *Request {
	d := *r
	d.background, d.Encoding, d.ctx = true, page.Identity, nil
	d.Passed, d.AsSent = clone(r.Passed), nil
	d.Plain = origin.Request{
		To:      origin.Endpoint{TLS: r.Plain.To.TLS, Authority: strings.Clone(r.Plain.To.Authority), CAFile: r.Plain.To.CAFile},
		Method:  http.MethodGet,
		Target:  strings.Clone(r.Plain.Target),
		Host:    strings.Clone(r.Plain.Host),
		Header:  clone(r.Plain.Header.Without(policy.Conditions...)),
		Timeout: r.Plain.Timeout,
	}
	return &d
}

func clone(h page.Header) page.Header {
	var c page.Header
	for _, f := range h {
		c = append(c, page.Field{Name: strings.Clone(f.Name), Value: strings.Clone(f.Value)})
	}
	return c
}

// Answer is what to send. Exactly one of Entry, Stream and Err is set.
type Answer struct {
	page.Outcome

	// Entry is a whole response, whose body is Pinned or else Plain.
	Entry   *page.Entry
	Pinned  *store.Body
	Plain   []byte
	Cookies page.Header // for this visitor alone

	// Stream is the origin's answer, to be relayed. Withheld says that the origin
	// did not see the visitor's conditions, so they are still to be evaluated.
	// Body, unless nil, takes the place of Stream's own.
	Stream   *origin.Response
	Body     *Body
	Withheld bool

	// Err says why the origin gave no answer.
	Err error

	stripe  int
	release func() // frees Plain's share of the spools' memory
}

// Close frees what the answer holds.
func (a *Answer) Close() {
	if a.Pinned != nil {
		a.Pinned.Release(a.stripe)
	}
	if a.Stream != nil {
		a.Stream.Close()
	}
	if a.Body != nil {
		a.Body.close()
	}
	if a.release != nil {
		a.release()
	}
	*a = Answer{}
}

// Choose returns the newest of a page's entries that a request may be given.
// selecting is called only if an entry varies.
func Choose(p *store.Page, want policy.Want, selecting func() page.Header) *store.Variant {
	if p == nil {
		return nil
	}
	for _, v := range p.Variants {
		if want.Fits(&v.Entry) && (len(v.Vary) == 0 || policy.Selects(&v.Entry, selecting())) {
			return v
		}
	}
	return nil
}

// Stored returns the outcome of serving a stored entry.
func Stored(e *page.Entry, result page.Result, tier page.Tier) page.Outcome {
	o := page.Outcome{Source: page.FromBypassCache, Result: result, Tier: tier}
	if e.Kind == page.KindRender {
		o.Source = page.FromCache
	}
	return o
}

// serviceKept are the origin's fields without which a caller of the service
// door could not read the body, or we could not keep it fresh.
var serviceKept = []string{
	"Content-Type", "Content-Encoding", "Content-Disposition", "Location", "Retry-After", "Vary", "Date",
}

// ServiceFields returns the origin's fields that pass the service door.
func ServiceFields(s *config.Settings, status int, h page.Header) page.Header {
	var kept page.Header
	httpMode := s.Bypass.Cache.Enabled && s.Bypass.Cache.Mode == config.ModeHTTP
	for _, f := range h {
		if f.In(serviceKept) || f.In(policy.StatusFields(status)) || f.In(s.Headers.SafeResponse) || httpMode && f.In(freshnessFields) {
			kept = append(kept, f)
		}
	}
	return kept
}

var freshnessFields = []string{"Cache-Control", "CDN-Cache-Control", "Expires", "Last-Modified"}
