package content

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Evidence is what went wrong in a render and may have cost the page content.
type Evidence struct {
	Errors   []string // of the console
	Requests []string // that failed, as "reason URL"
}

var (
	// stack matches what follows an error's message: its stack, or its file and line.
	stack = regexp.MustCompile(` at (\S+ ){0,4}\(?(https?:|blob:|<anonymous>).*| \(https?:\S+\)$`)
	// longWord may be an id, a time or a hash. A shorter number is an error's code.
	longWord = regexp.MustCompile(`\w{4,}`)
)

// EvidenceIn returns the evidence in a report, less the requests that are ignored.
func EvidenceIn(r page.Report, ignored func(url string) bool) Evidence {
	e := Evidence{Errors: r.Console}
	for _, request := range FailedRequests(r) {
		if request.MayCostContent() && !ignored(request.URL) {
			e.Requests = append(e.Requests, request.Reason+" "+request.URL)
		}
	}
	return e
}

// None reports whether nothing went wrong.
func (e Evidence) None() bool { return len(e.Errors)+len(e.Requests) == 0 }

// Since leaves out what went wrong for a good copy too, and so does no harm.
func (e Evidence) Since(good page.Report) Evidence {
	known := EvidenceIn(good, func(string) bool { return false })
	return Evidence{newLines(e.Errors, known.Errors), newLines(e.Requests, known.Requests)}
}

func newLines(lines, known []string) []string {
	if len(lines) >= page.MaxReportLines {
		return lines // the report had no room for more, and the line that matters may be missing
	}
	seen := map[string]bool{}
	for _, line := range known {
		seen[normalized(line)] = true
	}
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return seen[normalized(line)] })
}

// InFrame starts the console line of an exception that a frame threw, not the page.
const InFrame = "In a frame: "

// IsUncaught reports whether a line of the console is an exception that the page did not catch.
func IsUncaught(line string) bool { return strings.HasPrefix(line, "Uncaught ") }

// Message returns an error of the console as a page would show it.
func Message(line string) string {
	line = strings.TrimPrefix(stack.ReplaceAllString(line, ""), InFrame)
	return strings.TrimPrefix(strings.TrimPrefix(line, "Uncaught "), "(in promise) ")
}

// normalized returns a line without what changes while its fault stays the same.
func normalized(line string) string {
	return longWord.ReplaceAllStringFunc(Message(line), func(word string) string {
		if strings.ContainsAny(word, "0123456789") {
			return "#"
		}
		return word
	})
}

// Refused reports whether a server would not let the renderer in.
func (e Evidence) Refused() bool {
	return slices.ContainsFunc(e.Requests, func(line string) bool {
		return strings.HasPrefix(line, "401 ") || strings.HasPrefix(line, "403 ")
	})
}
