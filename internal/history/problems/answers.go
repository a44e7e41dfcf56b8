package problems

import (
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// Filter chooses problems. A field that is not set allows all.
type Filter struct {
	HostID int
	Kinds  []audit.Kind
	URL    string // normalised
	Group  string // a Group's ID
}

// Problem is one open problem of one page.
type Problem struct {
	HostID   int            `json:"host_id"`
	URL      string         `json:"url"`
	Kind     audit.Kind     `json:"kind"`
	Severity audit.Severity `json:"severity"`
	Cause    string         `json:"cause"`
	Detail   string         `json:"detail"`
	Advice   string         `json:"advice"`
	Since    time.Time      `json:"since"`
	Group    string         `json:"group"`
}

// List holds problems: the worst kinds first, and those of one group together, by URL.
type List struct {
	Items  []Problem `json:"items"`
	Cursor string    `json:"cursor"` // "" at the end
}

// Group is the open problems of one host that have one kind and one cause.
type Group struct {
	ID       string         `json:"id"` // the same on every node
	HostID   int            `json:"host_id"`
	Kind     audit.Kind     `json:"kind"`
	Severity audit.Severity `json:"severity"`
	Title    string         `json:"title"`
	Cause    string         `json:"cause"`
	Advice   string         `json:"advice"`
	Pages    int            `json:"pages"`
	Since    time.Time      `json:"since"` // of its oldest problem
	Examples []Example      `json:"examples"`
}

// Example is one page of a group.
type Example struct {
	URL    string `json:"url"`
	Detail string `json:"detail"`
}

// Count adds up the open problems of one kind on one host.
type Count struct {
	HostID   int            `json:"host_id"`
	Kind     audit.Kind     `json:"kind"`
	Severity audit.Severity `json:"severity"`
	Groups   int            `json:"groups"`
	Problems int            `json:"problems"` // a page counts once for each of its groups
}
