package audit

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
)

// The values of page.Report.Degraded that are judged by what the page shows.
const (
	blank  = "blank"
	broken = "broken"
)

// degradedWords puts the values of page.Report.Degraded in words.
var degradedWords = map[string]string{
	"timeout":       "the page did not finish within render.timeout",
	"script-failed": "a script did not load",
	"data-failed":   "a request for data failed",
	blank:           "the page is blank",
	broken:          "the page lost its content",
}

// isShell reports whether a render had failures and shows nothing of its own. The
// gateway calls that broken, but a render that no cache has seen comes without its verdict.
func (d *document) isShell(s *page.Snapshot) bool {
	const maxWords = 300 // spares nearly every page a second reading
	if d.Status != http.StatusOK || !d.IsHTML || d.own.wordsWithLinks > maxWords {
		return false
	}
	evidence := content.EvidenceIn(s.Report, func(string) bool { return false })
	return !evidence.None() && content.IsShell(content.OfHTML(s.Body), evidence)
}

// degraded names what most likely spoiled a render.
func degraded(report page.Report, url string) Problem {
	report.Degraded = cmp.Or(report.Degraded, broken)
	what := cmp.Or(degradedWords[report.Degraded], report.Degraded)
	sentence := strings.ToUpper(what[:1]) + what[1:]
	request, weight := likeliestRequest(report, url)
	errors := slices.Concat(uncaughtErrors(report), report.Console)
	// Other reasons name a request. A lost script explains any error, and an uncaught error is better evidence than a refusal.
	blameError := len(errors) > 0 && (report.Degraded == blank || report.Degraded == broken) &&
		(weight == 0 || weight < lostFile && len(errors) > len(report.Console))
	switch {
	case blameError:
		return newProblem(Degraded, what+": "+withoutWhatVaries(content.Message(errors[0]), url), sentence+": "+errors[0])
	case weight > 0:
		return newProblem(Degraded, what+": "+requestPattern(request, url), fmt.Sprintf("%s: %s %s", sentence, request.Reason, request.URL))
	}
	return newProblem(Degraded, what, sentence+".")
}

// How well a failed request explains a degraded render.
const (
	otherSite = iota + 1
	refused
	lostFile
	namedByReason
)

func likeliestRequest(report page.Report, url string) (likeliest content.FailedRequest, most int) {
	domain := parseAddress(url).domain()
	for _, r := range content.FailedRequests(report) {
		own, weight := parseAddress(r.URL).domain() == domain, 0
		switch {
		case !r.MayCostContent():
		case report.Degraded == "timeout":
			if r.Reason == "unanswered" {
				weight = namedByReason
			}
		case !own:
			weight = otherSite
		case isTransient(r) && (r.Kind == content.ScriptRequest) == (report.Degraded == "script-failed") && r.Kind != content.StyleRequest:
			weight = namedByReason
		case r.Kind == content.ScriptRequest:
			weight = lostFile
		default:
			weight = refused
		}
		if weight > most {
			likeliest, most = r, weight
		}
	}
	return likeliest, most
}
