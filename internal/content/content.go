// Package content reads what a snapshot says, and compares one snapshot with
// another: a failing render with the stored copy, and a quick render with a
// patient one. It does no I/O, and imports only page.
package content

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Kind says what an Item is.
type Kind string

// The kinds.
const (
	Status Kind = "status" // with the target, if it is a redirect
	Tag    Kind = "tag"    // a title, a meta or link element for crawlers, or JSON-LD, as "name: value"
	Text   Kind = "text"   // one line, as a browser would break it
	Link   Kind = "link"
	Image  Kind = "image"
)

// Item is one thing that a page says.
type Item struct {
	Kind  Kind
	Value string
}

// Fact is an item and where it stands.
type Fact struct {
	Item
	// place is a hash of the path to the item, as in "the second p in the first
	// section". No two facts of a page share one.
	place uint64
	// shape is the same without the counting, so the rows of a list share it.
	shape uint64
	within
	// running marks text that was still being rewritten when the snapshot was taken.
	running bool
}

// within says which elements of note enclose a fact.
type within struct {
	boilerplate bool // what a site repeats on each page: navigation, banner, sidebar, footer
	main        bool
	heading     bool // h1
	link        bool
}

// Facts are all that a page says.
type Facts []Fact

// Of returns the facts of a snapshot. Its text is that of Snapshot.Visible, if
// the render was asked for that.
func Of(s *page.Snapshot) Facts {
	facts := Facts{{Item: Item{Status, strings.TrimSpace(strconv.Itoa(s.Status) + " " + s.Header.Get("Location"))}}}
	facts = append(facts, OfHTML(s.Body)...)
	if s.Visible == "" {
		return facts
	}
	return append(facts.where(func(f Fact) bool { return f.Kind != Text }), OfHTML([]byte(s.Visible))...)
}

func (facts Facts) where(keep func(Fact) bool) Facts {
	return slices.DeleteFunc(slices.Clone(facts), func(f Fact) bool { return !keep(f) })
}

func (facts Facts) byPlace() map[uint64]Item {
	items := make(map[uint64]Item, len(facts))
	for _, f := range facts {
		items[f.place] = f.Item
	}
	return items
}

// splitBy splits the facts into those that other has too, wherever they stand,
// and the rest. An item that is there twice needs two to match it.
func (facts Facts) splitBy(other Facts) (shared, rest Facts) {
	unmatched := make(map[Item]int, len(other))
	for _, f := range other {
		unmatched[f.Item]++
	}
	for _, f := range facts {
		unmatched[f.Item]--
		if unmatched[f.Item] >= 0 {
			shared = append(shared, f)
		} else {
			rest = append(rest, f)
		}
	}
	return shared, rest
}
