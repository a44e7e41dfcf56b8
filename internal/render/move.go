package render

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	proto "github.com/chromedp/cdproto/cdp"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
)

// metasSignal starts the signal in which script/move.js sends a page's metas.
const metasSignal = "metas "

// lastWords is how long a page that moves on has to finish the script that moved it.
const lastWords = 3 * time.Second

func (v *visit) onMetas(list string) {
	v.metas = nil
	_ = json.Unmarshal([]byte(list), &v.metas) // a page that has broken JSON sets no status
}

// moved returns the answer for a page that has sent its reader elsewhere: a 302,
// unless its metas ask for another status.
func (v *visit) moved(ctx context.Context, to string) *Capture {
	ctx, cancel := context.WithTimeout(ctx, lastWords)
	defer cancel()
	// Chrome holds back the call below while the next page is on its way.
	cdp.Send(v.tab.Session, cdppage.StopLoading, proto.Empty{})
	_, _ = cdp.Call(ctx, v.tab.Session, runtime.Evaluate, runtime.EvaluateParams{Expression: "0"}) // its signals come before any answer
	v.mu.Lock()
	metas := v.metas
	v.mu.Unlock()

	s := v.task.rendered(v.task.document)
	s.Status, s.Header = http.StatusFound, s.Header.With("Location", escapeNonASCII(to))
	for _, refusal := range applyMetas(s, metas, to) {
		s.Report.Console = addNote(s.Report.Console, refusal)
	}
	switch {
	case s.Status < http.StatusMultipleChoices: // the template's default: there is no page to go with it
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
