package fill

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// fetch asks the origin, in ttl or http mode, and stores the answer if it may.
// A shared fetch asks for the whole page, whatever the visitor has already.
func (f *Filler) fetch(r *Request, held *store.Variant, shared bool) filled {
	req := r.Plain
	var known []byte // held's body, for a 304 to confirm
	var validators page.Header
	// A purge before the ticket shows in the look-up, and one after it voids the ticket.
	ticket := f.Store.Begin()
	if held != nil {
		held = f.find(r)
	}
	if held != nil && held.Kind == page.KindHTTP && req.Method == http.MethodGet && !r.Respelled && len(policy.Validators(&held.Entry)) > 0 {
		if body, ok := f.plain(r, held); ok {
			known, validators = body, policy.Validators(&held.Entry)
		}
	}
	withheld := shared || validators != nil
	if withheld {
		req.Header = append(req.Header.Without(policy.Conditions...), validators...)
	}

	res, x, err := f.ask(r, &req)
	if err != nil {
		return failure(reasonOf(err), Answer{Err: err})
	}
	if validators != nil && res.Status == http.StatusNotModified {
		res.Close()
		renewed, same := policy.Update(&held.Entry, res.Header)
		if !same {
			return f.fetch(r, nil, shared) // it confirmed something other than we hold
		}
		x.Status, x.Header = held.Status, renewed
		return f.renew(r, ticket, held, x, known)
	}

	result := filled{Answer: Answer{Stream: res, Withheld: withheld, Outcome: page.Outcome{Source: page.FromOrigin}}}
	e, why := f.admit(r, x, res)
	if policy.IsFailure(res.Status) {
		if why != "" {
			return failure(page.ReasonOriginError, result.Answer)
		}
		if failed, ok := f.yield(r, page.ReasonOriginError, result.Answer); ok {
			return failed
		}
	}
	if why == "" {
		var body []byte
		if body, why, err = f.collect(r, x, e, &result.Answer, r.Config.Limits.StoredBody); err != nil {
			result.Close()
			return failure(reasonOf(err), Answer{Err: err})
		} else if why == "" {
			res.Close()
			result.Stream, result.Entry, result.Plain, result.Cookies = nil, e, body, visitorFields(r, x)
			f.keep(r, ticket, &result)
			return result
		}
	}
	result.Reason = why
	f.withdraw(r, held, res.Status, why)
	if withheld && res.Status == http.StatusOK && r.Plain.Header.Has("Range") {
		// The whole will not be stored, and may be huge: ask for the part after all.
		result.Close()
		return filled{Answer: f.Pass(r, why)}
	}
	return result
}

// ask sends a request that may end in a stored entry.
func (f *Filler) ask(r *Request, req *origin.Request) (*origin.Response, *policy.Exchange, error) {
	sent := time.Now()
	res, err := f.do(r.Host, req)
	if err != nil {
		return nil, nil, err
	}
	return res, &policy.Exchange{
		Key: r.Key, URL: r.URL, Door: r.Want.Door, Request: req.Header,
		Status: res.Status, Header: res.Header, Sent: sent, Received: time.Now(),
	}, nil
}

// admit decides from an answer's head alone.
func (f *Filler) admit(r *Request, x *policy.Exchange, res *origin.Response) (*page.Entry, page.Reason) {
	switch {
	case r.Plain.Method != http.MethodGet:
		return nil, page.ReasonMethod
	case r.Respelled:
		return nil, page.ReasonSpelling
	case res != nil && res.IsEventStream():
		return nil, page.ReasonStream
	}
	e, why := policy.Admit(&r.Rule.Settings, x)
	if why == "" && r.Want.Door == page.Service {
		e.Header = ServiceFields(&r.Rule.Settings, e.Status, e.Header)
	}
	return e, why
}

// renew stores a body again under the fields of the 304 that confirmed it.
func (f *Filler) renew(r *Request, ticket store.Ticket, held *store.Variant, x *policy.Exchange, body []byte) filled {
	result := filled{Answer: Answer{Plain: body, Cookies: visitorFields(r, x), Outcome: page.Outcome{Source: page.FromBypassCache}}}
	e, why := f.admit(r, x, nil)
	if why == "" {
		if e.Header.Has("Content-Encoding") {
			policy.KeepEncoded(e, x.Request)
		}
		if len(e.Tags) == 0 {
			e.Tags = held.Tags
		}
		policy.Seal(e, body)
		why = unkeyed(r, x, e, nil)
	}
	if why != "" {
		once := held.Entry
		once.Header, once.Created = policy.Shareable(x.Header), x.Received
		result.Entry, result.Reason = &once, why
		f.withdraw(r, held, x.Status, why)
		return result
	}
	result.Entry = e
	f.keep(r, ticket, &result)
	return result
}

// visitorFields returns what an answer holds for its own visitor only.
func visitorFields(r *Request, x *policy.Exchange) page.Header {
	h := policy.Cookies(x.Header)
	if r.Want.Door == page.Service {
		h = slices.DeleteFunc(h, func(f page.Field) bool { return !f.In(r.Rule.Headers.SafeResponse) })
	}
	return h
}

func unkeyed(r *Request, x *policy.Exchange, e *page.Entry, body []byte) page.Reason {
	_, query, _ := strings.Cut(r.Plain.Target, "?")
	return policy.Unkeyed(&r.Rule.Settings, x, query, e, body)
}

// withdraw removes the stored page if an unstored answer supersedes it. A page
// that is gone may have a copy in S3 though there is none here. What one visitor
// is told says nothing about the page of the others.
func (f *Filler) withdraw(r *Request, held *store.Variant, status int, why page.Reason) {
	gone := status == http.StatusNotFound || status == http.StatusGone
	if (held != nil || gone) && !r.Respelled && policy.Anonymous(r.Plain.Header) && policy.Withdraws(status, why) {
		f.remove(r)
	}
}

func reasonOf(err error) page.Reason {
	switch {
	case errors.Is(err, origin.ErrUpload):
		return page.ReasonRequest
	case origin.IsTimeout(err):
		return page.ReasonTimeout
	}
	return page.ReasonOriginDown
}
