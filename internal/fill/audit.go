package fill

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render"
)

// auditor passes renders on to Options.Audit, which may be nil.
type auditor func(page.Rendered)

func (a auditor) rendered(r *Request, snap *page.Snapshot) {
	if a == nil || !r.isPublic() {
		return
	}
	own := *snap // the fill goes on writing to the report
	rendered := r.rendered()
	rendered.Snapshot = &own
	a(rendered)
}

// failed leaves out the failures that say nothing about the page.
func (a auditor) failed(r *Request, err error) {
	if a == nil || !r.isPublic() || !tookTab(nil, err) || errors.Is(err, context.Canceled) {
		return
	}
	rendered := r.rendered()
	rendered.Failure, rendered.TooLarge = err.Error(), errors.Is(err, render.ErrTooLarge)
	a(rendered)
}

// isPublic reports whether a render for r shows what anyone would see.
func (r *Request) isPublic() bool { return !policy.MayIdentify(r.Passed) }

// address returns the URL that a render opens.
func (r *Request) address() string { return cmp.Or(r.Want.Spelling, r.URL) }

func (r *Request) rendered() page.Rendered {
	return page.Rendered{Host: r.Host.ID, Dim: r.Key.Dim, URL: r.URL, Address: r.address(), Time: time.Now()}
}
