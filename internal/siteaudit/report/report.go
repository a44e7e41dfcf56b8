// Package report is the result of a site's audit, and writes it as text, JSON or HTML.
// It holds no long list in memory. It imports audit and textfile.
package report

import (
	"iter"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// Version is that of the JSON's form. It changes only if a field goes, or changes its meaning.
const Version = 1

// Report is one audit.
type Report struct {
	Head
	Lists
}

// Head is the part of a report that does not grow with the site.
type Head struct {
	Version  int         `json:"version"`
	Site     string      `json:"site"` // scheme://host
	Started  time.Time   `json:"started"`
	Seconds  float64     `json:"seconds"`
	Partial  string      `json:"partial,omitempty"` // why it stopped early
	Summary  Summary     `json:"summary"`
	Compared *Comparison `json:"compared,omitempty"`
	Notes    []string    `json:"notes"`
	LeftOut  []LeftOut   `json:"left_out"`
	Kinds    []Kind      `json:"kinds"` // those that were found, the worst first
}

// Lists gives the rest, each in a stable order.
type Lists interface {
	Groups(audit.Kind) iter.Seq[Group] // those with a new problem first, then the largest
	Examples(g Group, limit int) []Problem
	Problems() iter.Seq[Problem]
	ProblemsOf(url string) []Problem
	Earlier(Change) iter.Seq[Problem] // of the saved run: Fixed or Unchecked
	Pages() iter.Seq[Page]
	PagesByLoss() iter.Seq[Page] // the greatest first
	// Err says whether a list has ended early.
	Err() error
}

// Summary counts the URLs by Type, and the problems.
type Summary struct {
	Pages     int `json:"pages"`
	Redirects int `json:"redirects"`
	Files     int `json:"files"`
	Failures  int `json:"failures"`

	Errors            int `json:"errors"`
	Warnings          int `json:"warnings"`
	Muted             int `json:"muted"`
	PagesWithProblems int `json:"pages_with_problems"`

	// What a crawler without JavaScript misses.
	PagesWithMisses int `json:"pages_with_misses"`
	Words           int `json:"words"`
	MissedWords     int `json:"missed_words"`
}

// Count adds a URL.
func (s *Summary) Count(p Page) {
	switch p.Type {
	case TypePage:
		s.Pages++
	case TypeRedirect:
		s.Redirects++
	case TypeFile:
		s.Files++
	case TypeFailure:
		s.Failures++
	}
	if p.Misses() {
		s.PagesWithMisses++
		s.MissedWords += p.Missed.MissedWords
	}
	s.Words += p.Words
}

// URLs counts those of every type.
func (s Summary) URLs() int { return s.Pages + s.Redirects + s.Files + s.Failures }

// Comparison counts problems by their Change since a saved run.
type Comparison struct {
	Site      string    `json:"site"`
	Started   time.Time `json:"started"`
	New       int       `json:"new"`
	Still     int       `json:"still"`
	Fixed     int       `json:"fixed"`
	Unchecked int       `json:"unchecked"`
}

// Change says what has become of a problem since a saved run.
type Change string

// The changes.
const (
	New       Change = "new"
	Still     Change = "still"
	Fixed     Change = "fixed"
	Unchecked Change = "unchecked" // its page, or one that it rests on, was not reached this time
)

// LeftOut counts the URLs that were met but not checked, for one reason.
type LeftOut struct {
	Reason   string   `json:"reason"`
	Why      string   `json:"why"`
	URLs     int      `json:"urls"`
	Examples []string `json:"examples"`
}

// Kind sums up the problems of one kind.
type Kind struct {
	Kind     audit.Kind     `json:"kind"`
	Severity audit.Severity `json:"severity"`
	Title    string         `json:"title"`
	Advice   string         `json:"advice"`
	Problems int            `json:"problems"`
	Pages    int            `json:"pages"`
	Groups   int            `json:"groups"`
	New      int            `json:"new,omitempty"`
}

// Group is the pages that have a problem of one kind and cause.
type Group struct {
	Kind     audit.Kind     `json:"kind"`
	Severity audit.Severity `json:"severity"`
	Cause    string         `json:"cause"`
	Pages    int            `json:"pages"`
	New      int            `json:"new,omitempty"`
}

// Problem is one thing that is wrong with one page.
type Problem struct {
	URL      string         `json:"url"`
	Kind     audit.Kind     `json:"kind"`
	Severity audit.Severity `json:"severity"`
	Cause    string         `json:"cause"`
	Detail   string         `json:"detail"`
	Change   Change         `json:"change,omitempty"`
}
