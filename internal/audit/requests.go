package audit

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
)

var lastingFailure = regexp.MustCompile(`^(4\d\d|not-a-script|not-json|private-address)$`)

// isTransient reports whether another try might have worked.
func isTransient(r content.FailedRequest) bool {
	return !lastingFailure.MatchString(r.Reason) || r.Reason == "408" || r.Reason == "429"
}

// failedRequests reports the site's own scripts, style sheets and images that did
// not load. Requests for data are left out: a page asks for what may not be there,
// and where it did not cope, its render is degraded.
func (d *document) failedRequests(report page.Report) (problems []Problem, lostScript bool) {
	domain := parseAddress(d.URL).domain()
	for _, r := range content.FailedRequests(report) {
		to := parseAddress(r.URL)
		if to.domain() != domain || to.isOfCDN() || r.Reason == "unanswered" {
			continue
		}
		switch {
		case r.Kind == content.ScriptRequest && !isTransient(r): // after a transient failure the render is degraded, unless a later try worked
			lostScript = true
		case r.Kind == content.StyleRequest:
		case r.Kind == content.ImageRequest && d.showsImage(to): // so not an icon, a beacon, or one that the page has replaced
		default:
			continue
		}
		problems = addProblem(problems, newProblem(RequestFailed, requestPattern(r, d.URL), fmt.Sprintf("The %s %s failed: %s.", r.Kind, r.URL, r.Reason)))
	}
	return problems, lostScript
}

func (d *document) showsImage(image address) bool {
	name := path.Base(image.path)
	return slices.ContainsFunc(d.tags.images, func(source string) bool {
		return (strings.Contains(source, name) || strings.Contains(name, "%")) && parseAddress(resolve(d.base, source)).target() == image.target()
	})
}

// requestPattern returns the reason and the URL of a request, less what varies by page.
func requestPattern(r content.FailedRequest, pageURL string) string {
	to := parseAddress(r.URL)
	if r.Kind == content.ImageRequest { // each page has its own, and they go missing by the folder
		to.path = strings.TrimSuffix(path.Dir(to.path), "/") + "/*"
	}
	segments, ofPage := strings.Split(to.path, "/"), namesIn(pageURL)
	for i, segment := range segments {
		if ofPage[strings.TrimSuffix(segment, ".json")] {
			segments[i] = "*"
		} else if !apiVersion.MatchString(segment) {
			segments[i] = withDigit.ReplaceAllString(segment, "*")
		}
	}
	return r.Reason + " " + to.authority + strings.Join(segments, "/")
}
