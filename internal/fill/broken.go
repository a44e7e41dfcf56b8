package fill

import (
	"net/http"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
)

// DegradedBroken is the value of page.Report.Degraded for a page that had
// failures and lost content, as after a broken release.
const DegradedBroken = "broken"

// markIfBroken gives a second look to a snapshot in which the renderer found no fault.
func markIfBroken(r *Request, snap *page.Snapshot, standIns *standIns) {
	if snap.Report.Degraded == "" && isBroken(r, snap, standIns) {
		snap.Report.Degraded = DegradedBroken
	}
}

// isBroken reports whether a snapshot both had failures and lost content. Neither
// is enough alone: complete pages have errors too, and pages do get shorter.
func isBroken(r *Request, snap *page.Snapshot, standIns *standIns) bool {
	evidence := content.EvidenceIn(snap.Report, r.Rule.Render.Ignores)
	redirected := snap.Report.Ended == render.EndedRedirect
	if evidence.None() || snap.Status != http.StatusOK && !redirected {
		return false
	}
	good, body := goodCopy(standIns, false)
	if good == nil && snap.Markdown != nil {
		good, body = goodCopy(standIns, true)
	}
	if redirected { // to a login page, perhaps, by an app whose API refused the renderer
		return good != nil && evidence.Since(good.Report).Refused()
	}
	rendered := content.OfHTML(snap.Body)
	switch isShell := content.IsShell(rendered, evidence); {
	case good == nil:
		return isShell
	case evidence.Since(good.Report).None() && !isShell:
		// The good copy had these failures too, so they are harmless. That cannot be
		// said if the page is an empty shell: a report has one line for all the calls
		// to one address, as of a GraphQL API, so another call may be failing now.
		return false
	case good.Markdown:
		return content.LostInMarkdown(body, snap.Markdown, isShell, evidence)
	}
	return content.Lost(content.OfHTML(body), rendered, evidence)
}

// goodCopy returns the stand-in in one of its forms if it has content to compare
// with, which a stored redirect or 404 has not. Otherwise it returns nil.
func goodCopy(standIns *standIns, markdown bool) (*page.Entry, []byte) {
	e, body := standIns.peek(markdown)
	if e == nil || e.Status != http.StatusOK {
		return nil, nil
	}
	return e, body
}
