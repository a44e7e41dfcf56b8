package fill

import (
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
)

// ErrUnconfirmed answers a Request that is Unconfirmed, where it would take a render.
var ErrUnconfirmed = errors.New("the crawler is still being verified")

// OverBudgetError answers a crawler that has used up its renders, where nothing usable is stored.
type OverBudgetError struct{ Wait time.Duration }

func (OverBudgetError) Error() string {
	return "this crawler has used up its renders for now, and no copy of the page is stored"
}

// chargeRender takes a render from the crawler's budget, or returns how long until
// it has one. Waiting for a render that is running already costs nothing.
func (f *Filler) chargeRender(r *Request) (charged bool, wait time.Duration) {
	if r.Want.Kind != page.KindRender || f.shared.mayShare(r) && f.shared.isRunning(r.fillKey(nil)) {
		return false, 0
	}
	wait = r.Allowance.TakeRender(time.Now())
	return wait == 0, wait
}

// refundUnused gives a charged render back if it took no tab after all.
func (r *Request) refundUnused(charged bool) {
	if charged && !r.CostRender {
		r.Allowance.ReturnRender()
	}
}

// overBudget answers in place of a render that the crawler cannot afford.
func (f *Filler) overBudget(r *Request, wait time.Duration) Answer {
	if a, ok := f.fallBack(r, page.ReasonRenderBudget, Answer{}); ok {
		return a
	}
	return Answer{Err: OverBudgetError{wait}, Outcome: page.Outcome{Reason: page.ReasonRenderBudget}}
}

// tookTab reports whether a render with this result has, by all signs, cost Chrome any work.
func tookTab(snap *page.Snapshot, err error) bool {
	if err != nil {
		return !errors.Is(err, render.ErrBusy) && !errors.Is(err, errNoRenderer)
	}
	// Of a peer's snapshot only the report tells, and there a redirect may be a script's.
	return !snap.WithoutTab && snap.Report.Ended != render.EndedNotHTML && snap.Report.Ended != render.EndedOriginError
}
