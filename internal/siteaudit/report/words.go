package report

import (
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// This file has the phrases that the text and the HTML share.

// Printable keeps text from a site from sending commands to a terminal, or turning the text around it.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r):
			return '?'
		}
		return r
	}, text)
}

// Counted returns a number with its noun, as in "1 page" and "1,200 pages".
func Counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

func number(n int) string { return humanize.Comma(int64(n)) }

// percent is 0 only for none, and 100 only for all.
func percent(part, whole int) int {
	switch {
	case part <= 0:
		return 0
	case part >= whole:
		return 100
	}
	return min(max((200*part+whole)/(2*whole), 1), 99)
}

// path gives a URL of the site as its path, with its letters in place of their escapes.
func (h *Head) path(address string) string {
	rest, own := strings.CutPrefix(address, h.Site+"/")
	if own {
		address = "/" + rest
	}
	plain, err := url.PathUnescape(address)
	if err == nil && utf8.ValidString(plain) && strings.Count(address, "%") == countNonASCII(plain) {
		address = plain
	}
	return Printable(address)
}

func countNonASCII(text string) (bytes int) {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			bytes++
		}
	}
	return bytes
}

// short leaves the site's name out of the URLs in a text.
func (h *Head) short(text string) string { return Printable(strings.ReplaceAll(text, h.Site+"/", "/")) }

// headline says what a group's pages have in common: their detail if they share it, and else their cause.
func headline(g Group, examples []Problem) string {
	switch {
	case g.Kind == audit.DuplicateTitle:
		return "“" + g.Cause + "”"
	case len(examples) == 0:
		return g.Cause
	case g.Cause == "" || !slices.ContainsFunc(examples, func(p Problem) bool { return p.Detail != examples[0].Detail }):
		return examples[0].Detail
	}
	return "Cause: " + g.Cause
}

// addsTo reports whether a problem's detail says more than its group's headline and list of pages.
func addsTo(headline string, p Problem) bool {
	return p.Detail != headline && p.Kind != audit.DuplicateTitle
}

// checked says what was asked for, and how long that took.
func (h *Head) checked() string {
	parts := []string{Counted(h.Summary.Pages, "page")}
	for _, other := range []struct {
		n    int
		noun string
	}{{h.Summary.Redirects, "redirect"}, {h.Summary.Files, "file"}, {h.Summary.Failures, "failing URL"}} {
		if other.n > 0 {
			parts = append(parts, Counted(other.n, other.noun))
		}
	}
	took := max(time.Duration(h.Seconds*float64(time.Second)).Round(time.Second), time.Second)
	return strings.Join(parts, ", ") + " in " + took.String()
}

// withoutScripts sums up what a crawler without JavaScript misses.
func (s Summary) withoutScripts() string {
	switch {
	case s.PagesWithMisses == 0:
		return "A crawler without JavaScript misses nothing."
	case s.MissedWords == 0:
		return fmt.Sprintf("A crawler without JavaScript gets every word, but misses links or tags on %s of %s.", number(s.PagesWithMisses), Counted(s.Pages, "page"))
	}
	return fmt.Sprintf("A crawler without JavaScript misses %d%% of the site's words, and something on %s of %s.",
		percent(s.MissedWords, s.Words), number(s.PagesWithMisses), Counted(s.Pages, "page"))
}

// missedParts names what such a crawler misses of a page.
func missedParts(p Page) string {
	m := p.Missed
	var parts []string
	add := func(missed bool, name string) {
		if missed {
			parts = append(parts, name)
		}
	}
	add(m.MissedWords > 0, Counted(m.MissedWords, "word"))
	add(m.MissedLinks > 0, Counted(m.MissedLinks, "link"))
	add(m.Title != "", "title")
	add(m.Description != "", "description")
	add(m.Canonical != "", "canonical")
	add(len(m.StructuredData) > 0, "structured data")
	return strings.Join(parts, ", ")
}

func (h *Head) leftOutURLs() (n int) {
	for _, left := range h.LeftOut {
		n += left.URLs
	}
	return n
}

func date(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") }

// first yields no more than n items.
func first[T any](items iter.Seq[T], n int) iter.Seq[T] {
	return func(yield func(T) bool) {
		left := n
		for item := range items {
			if left == 0 || !yield(item) {
				return
			}
			left--
		}
	}
}
