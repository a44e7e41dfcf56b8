package report

import (
	"fmt"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// Type says what stands at a URL.
type Type string

// The types.
const (
	TypePage     Type = "page"
	TypeRedirect Type = "redirect"
	TypeFile     Type = "file"    // or a page that a rule keeps from being rendered
	TypeFailure  Type = "failure" // a status of 400 or more, or no answer
)

// Page is a URL that was asked for.
type Page struct {
	URL        string `json:"url"`
	Type       Type   `json:"type"`
	Status     int    `json:"status"`             // 0 if the render failed
	FoundOn    string `json:"found_on,omitempty"` // "sitemap", or the first page that led to it
	Failure    string `json:"failure,omitempty"`
	Degraded   string `json:"degraded,omitempty"`
	RedirectTo string `json:"redirect_to,omitempty"`

	Title          string      `json:"title,omitempty"`
	Description    string      `json:"description,omitempty"`
	Canonical      string      `json:"canonical,omitempty"`
	Robots         string      `json:"robots,omitempty"`
	Language       string      `json:"language,omitempty"`
	StructuredData []string    `json:"structured_data,omitempty"`
	Links          int         `json:"links,omitempty"`
	Words          int         `json:"words,omitempty"`
	Size           int         `json:"size,omitempty"`
	Missed         *audit.Miss `json:"missed,omitempty"` // without JavaScript; set for TypePage
}

// SetFacts takes the type, and the facts that matter for it.
func (p *Page) SetFacts(f audit.Facts) {
	p.Status, p.RedirectTo = f.Status, f.RedirectTo
	switch {
	case f.RedirectTo != "":
		p.Type = TypeRedirect
	case f.Status >= 300:
		p.Type = TypeFailure
	case !f.IsHTML:
		p.Type = TypeFile
	default:
		p.Type = TypePage
		p.Title, p.Description, p.Canonical, p.Robots, p.Language = f.Title, f.Description, f.Canonical, f.Robots, f.Language
		p.StructuredData, p.Links, p.Words, p.Size = f.StructuredData, len(f.Links), f.Words, f.Size
	}
}

// Misses reports whether a crawler without JavaScript misses anything of the page.
func (p Page) Misses() bool { return p.Missed != nil && !p.Missed.None() }

// Loss orders URLs by what such a crawler misses: pages by their share of words, and then all else.
func (p Page) Loss() float64 {
	switch {
	case p.Misses():
		return 2 + p.Missed.Share()
	case p.Type == TypePage:
		return 1
	}
	return 0
}

// Outcome says in a few words what a URL gave.
func (p Page) Outcome() string {
	switch {
	case p.Failure != "":
		return p.Failure
	case p.Type == TypeRedirect:
		return fmt.Sprintf("redirects (%d) to %s", p.Status, p.RedirectTo)
	case p.Type == TypeFile:
		return fmt.Sprintf("answers %d, and is not rendered", p.Status)
	}
	return fmt.Sprint("answers ", p.Status)
}
