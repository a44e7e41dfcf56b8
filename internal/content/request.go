package content

import (
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

// RequestKind says what a failed request was for. It is "" for data, and for anything not named here.
type RequestKind string

// The kinds.
const (
	ScriptRequest  RequestKind = "script"
	StyleRequest   RequestKind = "stylesheet"
	ImageRequest   RequestKind = "image"
	FontRequest    RequestKind = "font"
	MediaRequest   RequestKind = "media"
	IgnoredRequest RequestKind = "ignored" // by render.ignored_requests, whatever it was for
)

// FailedRequest is a line of page.Report.Failed.
type FailedRequest struct {
	Reason string // a status, or a token such as network-error
	Kind   RequestKind
	URL    string
}

// String returns the line: "reason URL", or "reason(kind) URL".
func (r FailedRequest) String() string {
	if r.Kind == "" {
		return r.Reason + " " + r.URL
	}
	return r.Reason + "(" + string(r.Kind) + ") " + r.URL
}

// MayCostContent reports whether a page can have lost text by the failure.
func (r FailedRequest) MayCostContent() bool {
	return r.Kind == "" || r.Kind == ScriptRequest || r.Kind == StyleRequest
}

// FailedRequests reads those of a report.
func FailedRequests(report page.Report) (requests []FailedRequest) {
	for _, line := range report.Failed {
		reason, url, _ := strings.Cut(line, " ")
		reason, kind, _ := strings.Cut(strings.TrimSuffix(reason, ")"), "(")
		requests = append(requests, FailedRequest{reason, RequestKind(kind), url})
	}
	return requests
}
