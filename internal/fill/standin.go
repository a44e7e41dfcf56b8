package fill

import (
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// standIns finds the copy that may be served in place of one request's fill.
//
// After a render the same copy is needed twice: to tell whether the new snapshot
// is broken, and then to be served if it is. So standIns keeps what it has read.
// Make one only once the fill has ended, or it would miss a purge during the fill.
type standIns struct {
	cache *cache
	r     *Request

	html, markdown peeked
	s3Read         bool
	s3             []store.Copy // of both forms, since S3 gives them together
}

// peeked is what peek has found for one form of the page.
type peeked struct {
	done   bool
	answer Answer
}

func (c *cache) standIns(r *Request) *standIns { return &standIns{cache: c, r: r} }

// take returns the stand-in for the request, which the caller closes. Where
// there is none, the result has no Entry.
func (s *standIns) take() Answer {
	p := s.form(s.r.Want.Markdown)
	// peek opens the plain body. Of a copy on this node, the visitor may want an encoded one.
	if !p.done || p.answer.Pinned != nil && s.r.Encoding != page.Identity {
		return s.open(s.r)
	}
	a := p.answer
	*p = peeked{}
	return a
}

// peek returns the entry and plain body of the stand-in in one of its forms, or
// nil. The body is valid until take or close is called, and one who peeks must close.
func (s *standIns) peek(markdown bool) (*page.Entry, []byte) {
	p := s.form(markdown)
	if !p.done {
		r := s.cache.withoutEncoding(s.r)
		r.Want.Markdown = markdown
		*p = peeked{done: true, answer: s.open(r)}
	}
	if p.answer.Pinned != nil {
		return p.answer.Entry, p.answer.Pinned.Bytes
	}
	return p.answer.Entry, p.answer.Plain
}

// close frees what was peeked at and not taken.
func (s *standIns) close() {
	s.html.answer.Close()
	s.markdown.answer.Close()
}

func (s *standIns) form(markdown bool) *peeked {
	if markdown {
		return &s.markdown
	}
	return &s.html
}

func (s *standIns) open(r *Request) Answer {
	if a, ok := s.openStale(r); ok {
		return a
	}
	return s.openFromS3(r)
}

// openStale tries this node's copy before a peer's. Where a peer has a later copy
// than this node, the store lists this node's own after it.
func (s *standIns) openStale(r *Request) (Answer, bool) {
	p := s.cache.lookup(r)
	newest := Choose(p, r.Want, r.selecting)
	if newest == nil {
		return Answer{}, false
	}
	for _, v := range slices.Backward(p.Variants) {
		if v.Kind != newest.Kind || !v.SameVariant(&newest.Entry) || !mayStandIn(&v.Entry, r) {
			continue
		}
		if a, ok := s.cache.open(r, v); ok {
			return a, true
		}
	}
	return Answer{}, false
}

func (s *standIns) openFromS3(r *Request) Answer {
	if !s.s3Read {
		s.s3, s.s3Read = s.cache.store.Fallback(s.cache.context(r), r.Key, r.URL), true
	}
	for _, c := range s.s3 {
		if e := c.Entry; r.Want.Fits(e) && policy.Selects(e, r.selecting()) && mayStandIn(e, r) {
			return Answer{Entry: e, Plain: c.Body, Outcome: Stored(e, page.Stale, page.S3)}
		}
	}
	return Answer{}
}

// mayStandIn reports whether an entry that r selects may be served after a failure.
func mayStandIn(e *page.Entry, r *Request) bool {
	now := time.Now()
	return isGood(e) && e.CoversFailure(now) && policy.Reuse(e, r.Plain.Header, now) != policy.Unusable
}

// isGood reports whether an entry is neither degraded nor an error page. No
// failure may replace such an entry.
func isGood(e *page.Entry) bool { return e.Report.Degraded == "" && !policy.IsFailure(e.Status) }
