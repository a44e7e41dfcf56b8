package render

import (
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/render/egress"
)

const (
	maxNotes      = 20 // console errors, and failed requests, in a report
	maxNoteLength = 500
)

// report says how the render went, and whether the page is to be trusted.
func (v *visit) report(c *Capture, ended string) {
	r := &c.Report
	r.Ended, c.exchanges = ended, v.traffic.Log.Exchanges()
	v.state.mu.Lock()
	hanging := v.state.requests.known.hangs
	for _, note := range v.state.console {
		r.Console = addNote(r.Console, note)
	}
	v.state.mu.Unlock()
	r.Failed = failedRequests(c.exchanges, hanging, v.task.site.Rules.Ignores, ended == EndedTimeout)

	switch script, data := v.traffic.Log.Lost(); {
	case script:
		r.Degraded = DegradedScript
	case data:
		r.Degraded = DegradedData
	case ended == EndedTimeout:
		r.Degraded = DegradedTimeout
	}
}

// failedRequests lists them as content.FailedRequest writes them. The list is bounded,
// so those that may have broken the page go first.
func failedRequests(exchanges []egress.Exchange, hanging map[string]hangWait, ignores func(url string) bool, timedOut bool) (failed []string) {
	var harmless []string
	for _, e := range exchanges {
		reason, url := e.Failure, e.URL
		if reason == "" && e.Status == 0 && !e.Blocked {
			if _, known := hanging[patternOf(url)]; known {
				reason, url = "unanswered", patternOf(url)
			} else if timedOut {
				reason = "unanswered"
			}
		}
		if reason == "" {
			continue
		}
		r := content.FailedRequest{Reason: reason, Kind: content.RequestKind(e.FileKind()), URL: url}
		if ignores(e.URL) {
			r.Kind = content.IgnoredRequest
		}
		if r.MayCostContent() {
			failed = addNote(failed, r.String())
		} else {
			harmless = addNote(harmless, r.String())
		}
	}
	for _, note := range harmless {
		failed = addNote(failed, note)
	}
	return failed
}

// addException is addNote for an exception, which takes the place of the last other error in a full list.
func addException(notes []string, note string) []string {
	for i := len(notes) - 1; i >= 0 && len(notes) >= maxNotes; i-- {
		if !content.IsUncaught(notes[i]) {
			notes = slices.Delete(notes, i, i+1)
		}
	}
	return addNote(notes, note)
}

// addNote appends one line of bounded length, unless the list is full or has it.
func addNote(notes []string, note string) []string {
	if len(note) > maxNoteLength {
		note = note[:maxNoteLength] + "…"
	}
	note = strings.Join(strings.FieldsFunc(strings.ToValidUTF8(note, ""), func(r rune) bool { return r <= ' ' || r == 0x7f }), " ")
	if len(notes) >= maxNotes || slices.Contains(notes, note) {
		return notes
	}
	return append(notes, note)
}
