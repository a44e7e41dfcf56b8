package fill

import (
	"net/http"
	"slices"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/store"
)

// fetchOptIn relays the origin's answer as it is, and stores it on the way if it
// opts in and is the second of its kind in a row.
func (f *Filler) fetchOptIn(r *Request) filled {
	ticket := f.Store.Begin()
	res, x, err := f.ask(r, &r.Plain)
	if err != nil {
		return failure(reasonOf(err), Answer{Err: err})
	}
	result := filled{Answer: Answer{Stream: res, Outcome: page.Outcome{Source: page.FromOrigin}}}
	e, body, why, err := f.examine(r, x, &result.Answer)
	if err != nil {
		result.Close()
		return failure(reasonOf(err), Answer{Err: err})
	}
	if result.Reason = why; why != "" {
		// An answer of another sort breaks the run of equal ones.
		if policy.OfAnswer(why) && f.candidates.EstimatedSize() > 0 {
			f.candidates.Invalidate(r.flightKey(nil))
		}
		return result
	}
	if !f.stable(r, x, e, body) {
		result.Reason = page.ReasonUnstable
		return result
	}
	stored := filled{Answer: Answer{Entry: e, Plain: body}}
	f.keep(r, ticket, &stored)
	result.Result, result.Reason = stored.Result, stored.Reason
	return result
}

// examine returns the entry and plain body of an answer that opts in.
func (f *Filler) examine(r *Request, x *policy.Exchange, a *Answer) (*page.Entry, []byte, page.Reason, error) {
	if why := policy.OptsIn(x.Header); why != "" {
		return nil, nil, why, nil // the usual case, so it costs next to nothing
	}
	e, why := f.admit(r, x, a.Stream)
	if why != "" {
		return nil, nil, why, nil
	}
	body, why, err := f.collect(r, x, e, a, r.Config.Limits.OptInBody)
	if err == nil && why == "" && len(body) == 0 {
		why = page.ReasonEmpty
	}
	return e, body, why, err
}

// candidate is the last answer seen for one variant of a page.
type candidate struct {
	signature string
	seen      policy.Sighting
}

// candidatesPerPage bounds the variants of one page that are on trial at once.
const candidatesPerPage = 16

// stable notes an answer, and reports whether it proves its page.
func (f *Filler) stable(r *Request, x *policy.Exchange, e *page.Entry, body []byte) (proved bool) {
	next := candidate{policy.Signature(e.Vary, x.Request), policy.Sight(x, body, f.Store.Generation(r.Host.ID))}
	f.candidates.Compute(r.flightKey(nil), func(before []candidate, _ bool) ([]candidate, otter.ComputeOp) {
		var after []candidate
		for _, c := range before[max(len(before)-candidatesPerPage, 0):] {
			if c.signature != next.signature {
				after = append(after, c)
			} else {
				proved = next.seen.Proves(c.seen)
			}
		}
		if !proved {
			after = append(after, next)
		}
		return after, otter.WriteOp
	})
	return proved
}

// Revalidate asks the origin, in the background and in no visitor's name,
// whether an opt-in page that is being served still holds. See Due.
func (f *Filler) Revalidate(r *Request, held *store.Variant) {
	if f.site(r.Host).breaker.refuses(time.Now()) {
		return
	}
	d := r.detach()
	d.Respelled = false
	d.Plain = ownRequest(r.Host, r.Rule, r.URL)
	for _, field := range policy.SelectingFields(&held.Entry) {
		d.Plain.Header = d.Plain.Header.With(field.Name, field.Value)
	}
	f.goBehind(func() { f.revalidate(d, held, policy.Validators(&held.Entry)) })
}

func (f *Filler) revalidate(r *Request, held *store.Variant, validators page.Header) {
	req := r.Plain
	req.Header = slices.Concat(req.Header, validators)
	res, x, err := f.ask(r, &req)
	if err != nil {
		return // the page stands until its TTL
	}
	a := Answer{Stream: res}
	defer a.Close()
	switch {
	case policy.IsFailure(res.Status), res.Status == http.StatusTooManyRequests:
	case res.Status == http.StatusNotModified && validators != nil:
		// Many servers leave their own fields off a 304, so only a full answer
		// shows whether the page has been withdrawn.
		if policy.OptsIn(res.Header) != "" {
			a.Close()
			f.revalidate(r, held, nil)
		}
	default:
		f.compare(r, held, x, &a)
	}
}

// compare drops held unless a full answer still opts in with the same page. A
// changed page starts the stability guard over.
func (f *Filler) compare(r *Request, held *store.Variant, x *policy.Exchange, a *Answer) {
	e, body, why, err := f.examine(r, x, a)
	if err != nil || why == page.ReasonNoRoom {
		return
	}
	if why == "" && e.Sum == held.Sum && e.Size == held.Size && e.SameVariant(&held.Entry) {
		return
	}
	f.remove(r)
	f.candidates.Invalidate(r.flightKey(nil))
	if why == "" {
		f.stable(r, x, e, body)
	}
}
