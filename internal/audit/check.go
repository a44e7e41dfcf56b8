package audit

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	maxCrawledSize = 2 << 20 // Googlebot reads this much of an HTML file
	maxOfOneKind   = 20      // problems of a page
)

// Check returns a render's facts, and the problems that it shows without a look at
// other pages. Facts.Status is 0 if the render failed or is degraded: the page's
// earlier facts then still hold. A problem that follows from another is left out.
func Check(r page.Rendered) (Facts, []Problem) {
	s, opened := r.Snapshot, cmp.Or(r.Address, r.URL)
	switch {
	case s == nil && r.TooLarge && strings.Contains(r.Failure, "limits.stored_body"): // the limit of files that are not HTML, which may be large
		return Facts{URL: r.URL}, nil
	case s == nil && r.TooLarge:
		return Facts{URL: r.URL}, []Problem{newProblem(TooLarge, "over limits.rendered_page", r.Failure)}
	case s == nil:
		return Facts{URL: r.URL}, []Problem{newProblem(RenderFailed, withoutWhatVaries(r.Failure, opened), r.Failure)}
	case s.Status >= http.StatusInternalServerError || s.Status == http.StatusRequestTimeout || s.Status == http.StatusTooManyRequests:
		status := strings.TrimSpace(fmt.Sprint(s.Status, " ", http.StatusText(s.Status)))
		return Facts{URL: r.URL, Status: s.Status}, []Problem{newProblem(OriginError, status, "The site answered "+status+".")}
	case s.Report.Degraded != "" && s.Report.Degraded != broken && s.Report.Degraded != blank:
		return Facts{URL: r.URL}, []Problem{degraded(s.Report, opened)}
	case s.Report.Ended == "not-html": // a download is no page, whatever its type
		facts := Read(opened, s.Status, s.Header.Without("Content-Type"), nil)
		facts.URL, facts.Size = r.URL, len(s.Body)
		return facts, nil
	}
	d := read(opened, s.Status, s.Header, s.Body, scanner{})
	// The report knows of an X-Robots-Tag that headers.safe_response did not keep.
	d.NoIndex = d.NoIndex || s.Report.NoIndex && !s.Header.Has("X-Robots-Tag")
	// A view that says "not found" has lost nothing, though its request for data has failed.
	if (s.Report.Degraded != "" || d.isShell(s)) && !d.SaysNotFound {
		if d.NoIndex { // such as a page that needs a login: crawlers lose nothing
			return Facts{URL: r.URL}, nil
		}
		return Facts{URL: r.URL}, []Problem{degraded(s.Report, opened)}
	}
	problems := d.problems(s.Report)
	d.URL = r.URL
	return d.Facts, problems
}

func (d *document) problems(report page.Report) (problems []Problem) {
	switch {
	case d.Status != http.StatusOK || !d.IsHTML:
		return nil
	case d.SaysNotFound && d.NoIndex: // Google names noindex as one of the ways for an app to say 404
		return nil
	case d.SaysNotFound:
		return []Problem{newProblem(Soft404, "", fmt.Sprintf("The status is 200, but the page says “%s”.", d.notFoundText))}
	}
	if d.Size > maxCrawledSize {
		problems = append(problems, newProblem(TooLarge, "over 2 MB of HTML", fmt.Sprintf("The HTML has %.1f MB.", float64(d.Size)/(1<<20))))
	}
	if d.Title == "" && !d.NoIndex {
		problems = append(problems, newProblem(NoTitle, "", "The page has no <title>, or an empty one."))
	}
	problems = slices.Concat(problems, d.canonicalProblems(), d.dataProblems)
	failed, lostScript := d.failedRequests(report)
	problems = append(problems, failed...)
	if !lostScript {
		problems = append(problems, scriptErrors(report, d.URL)...)
	}
	if len(report.SecondOpinion) > 0 {
		problems = append(problems, newProblem(SecondOpinion, "", "A quick render differed from a patient one: "+strings.Join(report.SecondOpinion, "; ")))
	}
	return problems
}

// addProblem appends a problem to others of its kind, unless one has its cause or there are too many.
func addProblem(problems []Problem, p Problem) []Problem {
	if len(problems) >= maxOfOneKind || slices.ContainsFunc(problems, func(other Problem) bool { return other.Cause == p.Cause }) {
		return problems
	}
	return append(problems, p)
}
