package report

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// These keep a report of 10,000 pages quick to open. Each page still shows all its problems in its own row.
const (
	htmlGroups     = 100 // of a kind
	htmlOpenGroups = 5   // those that show at first
	htmlExamples   = 20
	htmlEarlier    = 200
	pagesPerPart   = 100 // a part that is closed costs the browser no layout
)

var (
	//go:embed report.html
	markup string
	//go:embed report.css
	styles string
	//go:embed report.js
	script string
)

// part is a stretch of the pages, which opens as one.
type part struct {
	From, To int
	Pages    []Page
}

// WriteHTML writes one file that asks for nothing else, and can be read without its script.
func (r *Report) WriteHTML(to io.Writer) error {
	t, err := template.New("report").Funcs(template.FuncMap{
		"policy": policy,
		"styles": func() template.CSS { return template.CSS(styles) },
		"script": func() template.JS { return template.JS(script) },

		"text": Printable, "path": r.path, "short": r.short, "counted": Counted, "number": number, "date": date, "percent": percent,
		"checked": r.checked, "withoutScripts": r.Summary.withoutScripts, "leftOutURLs": r.leftOutURLs, "missedParts": missedParts,
		"join":  func(list []string) string { return Printable(strings.Join(list, ", ")) },
		"bytes": func(n int) string { return humanize.Bytes(uint64(n)) },
		"minus": func(a, b int) int { return a - b },
		"isWeb": func(url string) bool { return strings.HasPrefix(url, "http://") || strings.HasPrefix(url, "https://") },

		"groups":   r.shownGroups,
		"examples": func(g Group) []Problem { return r.Examples(g, htmlExamples) },
		"earlier":  func(c Change) []Problem { return slices.Collect(first(r.Earlier(c), htmlEarlier)) },
		"parts":    func() iter.Seq[part] { return r.parts },
		"headline": headline,
		"addsTo":   addsTo,
		"kindsOf":  kindsOf,
	}).Parse(withoutIndents(markup))
	if err != nil {
		return err
	}
	w := bufio.NewWriter(to)
	return cmp.Or(t.Execute(w, r), r.Err(), w.Flush())
}

// policy lets the report's own style and script run, and nothing else load.
func policy() string {
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; img-src data:; base-uri 'none'; form-action 'none'", hash(styles), hash(script))
}

func withoutIndents(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(strings.TrimLeft(line, " "))
	}
	return out.String()
}

// groupList is the groups of one kind.
type groupList struct {
	Open, Closed []Group
	Unlisted     int
}

func (r *Report) shownGroups(k Kind) groupList {
	groups := slices.Collect(first(r.Groups(k.Kind), htmlGroups))
	open := min(len(groups), htmlOpenGroups)
	return groupList{groups[:open], groups[open:], k.Groups - len(groups)}
}

func (r *Report) parts(yield func(part) bool) {
	next := part{From: 1}
	for p := range r.PagesByLoss() {
		next.Pages = append(next.Pages, p)
		next.To++
		if len(next.Pages) == pagesPerPart {
			if !yield(next) {
				return
			}
			next = part{From: next.To + 1, To: next.To}
		}
	}
	if len(next.Pages) > 0 {
		yield(next)
	}
}

// kindsOf takes problems that are in the order of their kinds.
func kindsOf(problems []Problem) (kinds []audit.Kind) {
	for _, p := range problems {
		kinds = append(kinds, p.Kind)
	}
	return slices.Compact(kinds)
}
