package fill

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// fetcher gets a visitor's answer from the origin, and brings the cache in line with it.
type fetcher struct {
	cache    *cache
	upstream *upstream
	buffers  budget
}

// fill asks the origin, in ttl or http mode, and stores the answer if it may.
// A shared fill asks for the whole page, whatever the visitor has already.
func (f *fetcher) fill(r *Request, cached *store.Variant, shared bool) fillResult {
	// The request may have waited since it found cached, and a 304 must not bring
	// back an entry that was purged meanwhile. So look again, after taking the
	// ticket: an earlier purge shows in this look-up, and a later one voids the ticket.
	ticket := f.cache.store.Begin()
	if cached != nil {
		cached = f.cache.find(r)
	}
	validators, cachedBody := f.validators(r, cached)
	req := r.Plain
	withheld := shared || validators != nil
	if withheld {
		req.Header = append(req.Header.Without(policy.Conditions...), validators...)
	}

	res, x, err := f.send(r, &req)
	if err != nil {
		return originFailure(err)
	}
	if validators != nil && res.Status == http.StatusNotModified {
		res.Close()
		renewed, same := policy.Update(&cached.Entry, res.Header)
		if !same {
			return f.fill(r, nil, shared) // it confirmed something other than we hold
		}
		x.Status, x.Header = cached.Status, renewed
		return f.renew(r, ticket, cached, x, cachedBody)
	}

	result := fillResult{Answer: Answer{Stream: res, Withheld: withheld, Outcome: page.Outcome{Source: page.FromOrigin}}}
	e, why := admit(r, x, res)
	if policy.IsFailure(res.Status) {
		if why != "" {
			return failure(page.ReasonOriginError, result.Answer)
		}
		// This error page may be stored, but not in the place of a good copy.
		if failed, ok := preferStale(f.cache.standIns(r), page.ReasonOriginError, result.Answer); ok {
			return failed
		}
	}
	var body []byte
	if why == "" {
		if body, why, err = f.collect(r, x, e, &result.Answer, r.Config.Limits.StoredBody); err != nil {
			result.Close()
			return originFailure(err)
		}
	}
	if why == "" {
		res.Close()
		result.Stream, result.Entry, result.Plain, result.Cookies = nil, e, body, visitorFields(r, x)
		f.cache.keep(r, ticket, &result)
		return result
	}

	result.Reason = why
	f.removeIfWithdrawn(r, cached, res.Status, why)
	if withheld && res.Status == http.StatusOK && r.Plain.Header.Has("Range") {
		// The whole will not be stored, and may be huge: ask for the part after all.
		result.Close()
		return fillResult{Answer: f.pass(r, why)}
	}
	return result
}

// validators returns the fields that ask the origin whether cached still holds,
// and the body that a 304 would confirm. Both are nil if that cannot be asked.
func (f *fetcher) validators(r *Request, cached *store.Variant) (page.Header, []byte) {
	if cached == nil || cached.Kind != page.KindHTTP || r.Plain.Method != http.MethodGet || r.Respelled {
		return nil, nil
	}
	if validators := policy.Validators(&cached.Entry); len(validators) > 0 {
		if body, ok := f.cache.plainBody(r, cached); ok {
			return validators, body
		}
	}
	return nil, nil
}

// send sends a request whose answer may be stored, and describes the two for policy.
func (f *fetcher) send(r *Request, req *origin.Request) (*origin.Response, *policy.Exchange, error) {
	sent := time.Now()
	res, err := f.upstream.do(r.Host, req)
	if err != nil {
		return nil, nil, err
	}
	return res, &policy.Exchange{
		Key: r.Key, URL: r.URL, Door: r.Want.Door, Request: req.Header,
		Status: res.Status, Header: res.Header, Sent: sent, Received: time.Now(),
	}, nil
}

// admit returns the entry that an answer would be stored as, or the reason why it
// may not be. It judges the head alone. res is nil for a renewed entry.
func admit(r *Request, x *policy.Exchange, res *origin.Response) (*page.Entry, page.Reason) {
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
func (f *fetcher) renew(r *Request, ticket store.Ticket, cached *store.Variant, x *policy.Exchange, body []byte) fillResult {
	result := fillResult{Answer: Answer{Plain: body, Cookies: visitorFields(r, x), Outcome: page.Outcome{Source: page.FromBypassCache}}}
	e, why := admit(r, x, nil)
	if why == "" {
		if e.Header.Has("Content-Encoding") {
			policy.KeepEncoded(e, x.Request)
		}
		if len(e.Tags) == 0 {
			e.Tags = cached.Tags
		}
		policy.Seal(e, body)
		why = unkeyed(r, x, e, nil)
	}
	if why != "" {
		// The new fields forbid storing, but this visitor still gets the confirmed body.
		unstored := cached.Entry
		unstored.Header, unstored.Created = policy.Shareable(x.Header), x.Received
		result.Entry, result.Reason = &unstored, why
		f.removeIfWithdrawn(r, cached, x.Status, why)
		return result
	}
	result.Entry = e
	f.cache.keep(r, ticket, &result)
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

// removeIfWithdrawn removes the stored page if an unstored answer supersedes it.
// A page that is gone is removed even with no copy here, since S3 may have one.
// The answer to a visitor with credentials says nothing about the page of the others.
func (f *fetcher) removeIfWithdrawn(r *Request, cached *store.Variant, status int, why page.Reason) {
	gone := status == http.StatusNotFound || status == http.StatusGone
	if (cached != nil || gone) && !r.Respelled && policy.Anonymous(r.Plain.Header) && policy.Withdraws(status, why) {
		f.cache.remove(r)
	}
}
