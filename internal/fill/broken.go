package fill

import (
	"bytes"
	"net/http"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
)

// DegradedBroken is the value of page.Report.Degraded for a page that had
// failures and lost content, as after a broken release.
const DegradedBroken = "broken"

// isBroken judges a snapshot in which the renderer found no fault. It takes both
// evidence and loss: whole pages have errors too, and pages do get shorter.
func (f *Filler) isBroken(r *Request, snap *page.Snapshot) bool {
	evidence := content.EvidenceIn(snap.Report, r.Rule.Render.Ignores)
	sentAway := snap.Report.Ended == render.EndedRedirect
	if evidence.None() || snap.Status != http.StatusOK && !sentAway {
		return false
	}
	good, body := f.goodCopy(r, false)
	if good == nil && snap.Markdown != nil {
		good, body = f.goodCopy(r, true)
	}
	if sentAway { // to a login page, perhaps, by an app whose API refused the renderer
		return good != nil && evidence.Since(good.Report).Refused()
	}
	now := content.OfHTML(snap.Body)
	switch isShell := content.IsShell(now, evidence); {
	case good == nil:
		return isShell
	case evidence.Since(good.Report).None() && !isShell:
		// The good copy had these failures too. That does not excuse a shell: one
		// line stands for all the calls to one address, as of a GraphQL API.
		return false
	case good.Markdown:
		return content.Lost(content.OfMarkdown(body), content.OfMarkdown(snap.Markdown), evidence)
	}
	return content.Lost(content.OfHTML(body), now, evidence)
}

// goodCopy returns the page that would stand in for a failure, in one of its
// forms and from wherever it is kept, or nil.
func (f *Filler) goodCopy(r *Request, markdown bool) (*page.Entry, []byte) {
	f.context(r) // made before the copy, so that both share it
	form := *r
	form.Want.Markdown, form.Encoding = markdown, page.Identity
	a := f.standIn(&form)
	defer a.Close()
	switch {
	case a.Entry == nil || a.Entry.Status != http.StatusOK:
		return nil, nil
	case a.Pinned != nil:
		return a.Entry, bytes.Clone(a.Pinned.Bytes)
	}
	return a.Entry, a.Plain
}
