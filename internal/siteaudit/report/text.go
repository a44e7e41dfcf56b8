package report

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// The text gives the first few of each list. The JSON gives all.
const (
	textGroups   = 5
	textExamples = 3
	textPages    = 15
	textEarlier  = 10
	textWidth    = 100
	barWidth     = 10
)

// style is a terminal's code for a weight or a colour.
type style string

const (
	plain  style = ""
	bold   style = "1"
	faint  style = "2"
	red    style = "1;31"
	green  style = "1;32"
	yellow style = "1;33"
	cyan   style = "36"
)

type textWriter struct {
	*Report
	out    *bufio.Writer // it keeps the first error for Flush
	colour bool
	cut    bool // some list was cut short
}

// WriteText writes the report for a terminal, with the summary last, where the eye is.
func (r *Report) WriteText(to io.Writer, colour bool) error {
	w := &textWriter{Report: r, out: bufio.NewWriter(to), colour: colour}
	w.line(0, w.paint(bold, "Audit of "+Printable(r.Site)))
	for _, k := range r.Kinds {
		w.kind(k)
	}
	if r.Compared != nil {
		w.earlier("Fixed since the saved run", Fixed, r.Compared.Fixed)
		w.earlier("In the saved run, and not checked this time", Unchecked, r.Compared.Unchecked)
	}
	w.misses()
	w.leftOut()
	w.summary()
	return cmp.Or(r.Err(), w.out.Flush())
}

func (w *textWriter) paint(s style, text string) string {
	if !w.colour || s == plain {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}

// line writes those of the parts that are not empty. They must be Printable already.
func (w *textWriter) line(indent int, parts ...string) {
	separator := strings.Repeat(" ", indent)
	for _, part := range parts {
		if part != "" {
			fmt.Fprint(w.out, separator, part)
			separator = "  "
		}
	}
	fmt.Fprintln(w.out)
}

// paragraph breaks a text between words.
func (w *textWriter) paragraph(indent int, s style, text string) {
	line := ""
	for word := range strings.FieldsSeq(w.short(text)) {
		if line != "" && indent+utf8.RuneCountInString(line+word) >= textWidth {
			w.line(indent, w.paint(s, line))
			line = ""
		}
		line = strings.TrimPrefix(line+" "+word, " ")
	}
	w.line(indent, w.paint(s, line))
}

func (w *textWriter) heading(parts ...string) {
	w.line(0)
	w.line(0, parts...)
}

func (w *textWriter) more(indent, n int, noun string) {
	if n > 0 {
		w.cut = true
		w.line(indent, w.paint(faint, "and "+Counted(n, "more "+noun)))
	}
}

func (w *textWriter) newMark(n int) string {
	if n == 0 {
		return ""
	}
	return w.paint(red, number(n)+" new")
}

func (w *textWriter) kind(k Kind) {
	label := w.paint(yellow, "WARNING")
	if k.Severity == audit.Error {
		label = w.paint(red, "ERROR")
	}
	w.heading(label, w.paint(bold, k.Title), w.paint(faint, string(k.Kind)+", "+Counted(k.Pages, "page")), w.newMark(k.New))
	for g := range first(w.Groups(k.Kind), textGroups) {
		w.group(g)
	}
	w.more(2, k.Groups-textGroups, "cause")
	w.paragraph(2, faint, "What to do: "+k.Advice)
}

// group names a few pages. Where their details differ, it gives the first one's.
func (w *textWriter) group(g Group) {
	examples := w.Examples(g, textExamples)
	shared := headline(g, examples)
	w.paragraph(2, plain, shared)
	for i, p := range examples {
		mark := ""
		if p.Change == New {
			mark = w.paint(red, "new")
		}
		w.line(4, w.paint(cyan, w.path(p.URL)), mark)
		if i == 0 && addsTo(shared, p) {
			w.paragraph(6, faint, p.Detail)
		}
	}
	w.more(4, g.Pages-len(examples), "page")
}

func (w *textWriter) earlier(title string, change Change, count int) {
	if count == 0 {
		return
	}
	w.heading(w.paint(bold, title))
	for p := range first(w.Earlier(change), textEarlier) {
		w.line(2, w.path(p.URL), w.paint(faint, string(p.Kind)), w.paint(faint, w.short(p.Cause)))
	}
	w.more(2, count-textEarlier, "problem")
}

func (w *textWriter) misses() {
	count := w.Summary.PagesWithMisses
	if count == 0 {
		return
	}
	w.heading(w.paint(bold, "What a crawler without JavaScript misses"))
	width := 0
	for p := range first(w.PagesByLoss(), min(count, textPages)) {
		width = min(max(width, utf8.RuneCountInString(w.path(p.URL))), 40)
	}
	for p := range first(w.PagesByLoss(), min(count, textPages)) {
		share := percent(p.Missed.MissedWords, p.Missed.Words)
		filled := (share*barWidth + 99) / 100
		bar := w.paint(yellow, strings.Repeat("█", filled)) + w.paint(faint, strings.Repeat("·", barWidth-filled))
		w.line(2, fmt.Sprintf("%s %3d%%", bar, share), fmt.Sprintf("%-*s", width, w.path(p.URL)), w.paint(faint, missedParts(p)))
	}
	w.more(2, count-textPages, "page")
}

func (w *textWriter) leftOut() {
	if len(w.LeftOut) > 0 {
		w.heading(w.paint(bold, "Left out"))
	}
	for _, left := range w.LeftOut {
		w.paragraph(2, plain, Counted(left.URLs, "URL")+": "+left.Why)
		for _, example := range left.Examples[:min(len(left.Examples), textExamples)] {
			w.line(4, w.paint(faint, w.path(example)))
		}
	}
	if len(w.Notes) > 0 {
		w.heading(w.paint(bold, "Notes"))
	}
	for _, note := range w.Notes {
		w.paragraph(2, plain, note)
	}
}

func (w *textWriter) summary() {
	s := w.Summary
	found, tone := "No problems found.", green
	if s.PagesWithProblems > 0 {
		found, tone = fmt.Sprintf("%s and %s, on %s.", Counted(s.Errors, "error"), Counted(s.Warnings, "warning"), Counted(s.PagesWithProblems, "URL")), yellow
	}
	if s.Errors > 0 {
		tone = red
	}
	if s.Muted > 0 {
		found += fmt.Sprintf(" %s muted.", number(s.Muted))
	}
	w.heading(w.paint(tone, found))
	if c := w.Compared; c != nil {
		w.paragraph(0, plain, fmt.Sprintf("Against %s on %s: %s new, %s still there, %s fixed, %s not checked.",
			c.Site, date(c.Started), number(c.New), number(c.Still), number(c.Fixed), number(c.Unchecked)))
	}
	w.paragraph(0, plain, s.withoutScripts())
	checked := "Checked " + w.checked()
	if len(w.LeftOut) > 0 {
		checked += "; left out " + Counted(w.leftOutURLs(), "URL")
	}
	w.paragraph(0, plain, checked+".")
	if w.Partial != "" {
		w.paragraph(0, yellow, "This report is partial: "+w.Partial+".")
	}
	if w.cut {
		w.line(0, w.paint(faint, "Some lists are cut short. The HTML report has more (--output report.html), and the JSON has all."))
	}
}
