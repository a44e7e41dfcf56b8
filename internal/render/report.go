package render

import (
	"slices"
	"strings"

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
	r.Failed = failedRequests(c.exchanges, hanging, ended == EndedTimeout)

	switch script, data := v.traffic.Log.Lost(); {
	case script:
		r.Degraded = DegradedScript
	case data:
		r.Degraded = DegradedData
	case ended == EndedTimeout:
		r.Degraded = DegradedTimeout
	}
}

// failedRequests lists them as "reason URL". The list is bounded, so those that
// may have broken the page go ahead of its images, fonts and media.
func failedRequests(exchanges []egress.Exchange, hanging map[string]hangWait, timedOut bool) (failed []string) {
	var decorations []string
	for _, e := range exchanges {
		reason, url := e.Failure, e.URL
		if reason == "" && e.Status == 0 && !e.Blocked {
			if _, known := hanging[patternOf(url)]; known {
				reason, url = "unanswered", patternOf(url)
			} else if timedOut {
				reason = "unanswered"
			}
		}
		if what := e.Decoration(); reason != "" && what != "" {
			decorations = addNote(decorations, reason+"("+what+") "+url)
		} else if reason != "" {
			failed = addNote(failed, reason+" "+url)
		}
	}
	for _, note := range decorations {
		failed = addNote(failed, note)
	}
	return failed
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
