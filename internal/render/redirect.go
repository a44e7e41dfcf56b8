package render

import (
	"context"
	"errors"
	"net/http"
	"time"

	proto "github.com/chromedp/cdproto/cdp"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
)

// redirectTimeout is how long a page that navigates away has to finish the script that did so.
const redirectTimeout = 3 * time.Second

// redirect returns the answer for a page that has sent its reader elsewhere: a 302,
// unless its metas ask for another status.
func (v *visit) redirect(ctx context.Context, to string) *Capture {
	ctx, cancel := context.WithTimeout(ctx, redirectTimeout)
	defer cancel()
	// Chrome holds back the call below while the next page is on its way.
	cdp.Send(v.tab.Session, cdppage.StopLoading, proto.Empty{})
	// Once this is answered, any signal with the metas has arrived too.
	_, _ = cdp.Call(ctx, v.tab.Session, runtime.Evaluate, runtime.EvaluateParams{Expression: "0"})
	v.state.mu.Lock()
	metas := v.state.metas
	v.state.mu.Unlock()

	s := v.task.rendered(v.task.document)
	s.Status, s.Header = http.StatusFound, s.Header.With("Location", escapeNonASCII(to))
	for _, refusal := range applyMetas(s, metas, to) {
		s.Report.Console = addNote(s.Report.Console, refusal)
	}
	switch {
	case s.Status < http.StatusMultipleChoices: // a template may always set 200, but there is no page to go with that
		s.Status = http.StatusFound
	case s.Status >= http.StatusBadRequest:
		s.Header = s.Header.Without("Location")
	}
	return &Capture{Snapshot: s}
}

var errNotThePage = errors.New("the tab does not show the page: a reload failed, or gave something other than HTML")

// inPlaceOfPage returns the answer where the tab shows something other than the
// site's page, such as Chrome's error page or where a reload was redirected to.
// Where it shows the page, both results are nil.
func (v *visit) inPlaceOfPage() (*Capture, error) {
	d := v.traffic.Document()
	switch {
	case d.IsRedirect(), d.Status >= http.StatusBadRequest && (!d.IsHTML() || d.Header.Get("Content-Length") == "0"):
		return &Capture{Snapshot: v.task.rendered(d)}, nil
	case !d.IsHTML():
		return nil, errNotThePage
	}
	return nil, nil
}
