package audit

import (
	"net/http"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

const (
	maxSamples      = 3
	maxSampleLength = 160
	maxMissedLinks  = 5
)

// Miss is what a crawler that runs no JavaScript misses of a page.
type Miss struct {
	Words       int      `json:"words"`             // of the rendered page
	MissedWords int      `json:"missed_words"`      // of those
	Samples     []string `json:"samples,omitempty"` // a few of the lines that it misses

	Links       int      `json:"links"`
	MissedLinks int      `json:"missed_links"`
	LinkSamples []string `json:"link_samples,omitempty"`

	// These hold the rendered page's value if the plain page has another or none, and are otherwise empty.
	Title          string   `json:"title,omitempty"`
	Description    string   `json:"description,omitempty"`
	Canonical      string   `json:"canonical,omitempty"`
	StructuredData []string `json:"structured_data,omitempty"` // the types
}

// Share returns the part of the words that is missed, from 0 to 1.
func (m Miss) Share() float64 { return float64(m.MissedWords) / float64(max(m.Words, 1)) }

// None reports whether nothing is missed.
func (m Miss) None() bool {
	return m.MissedWords+m.MissedLinks+len(m.StructuredData) == 0 && m.Title+m.Description+m.Canonical == ""
}

// Missed compares a snapshot with the page as the site sends it, uncompressed.
func Missed(url string, plainHeader page.Header, plainBody []byte, rendered *page.Snapshot) (m Miss) {
	if rendered == nil {
		return m
	}
	unmatched := map[string]int{} // how often the plain page has each word
	before := read(url, http.StatusOK, plainHeader, plainBody, scanner{withoutScripts: true, onLine: func(l line) {
		for word := range wordsOf(strings.Clone(l.text)) {
			unmatched[word]++
		}
	}})
	var own, others []string // samples from the page's own content, and from around it
	after := read(url, rendered.Status, rendered.Header, rendered.Body, scanner{onLine: func(l line) {
		words, missed := 0, 0
		for word := range wordsOf(l.text) {
			words++
			if unmatched[word] > 0 {
				unmatched[strings.Clone(word)]-- // a map takes the key anew when it is written to
			} else {
				missed++
			}
		}
		m.MissedWords += missed
		switch {
		case 2*missed <= words:
		case !l.boilerplate && !l.link && (words > 3 || l.heading > 0):
			own = addSample(own, l.text)
		default:
			others = addSample(others, l.text)
		}
	}})
	m.Words, m.Links = after.Words, len(after.Links)
	m.Samples = append(own, others[:min(len(others), maxSamples-len(own))]...)
	links := without(after.Links, before.Links)
	m.MissedLinks, m.LinkSamples = len(links), slices.Clone(links[:min(len(links), maxMissedLinks)])
	m.Title, m.Description = unlessSame(after.Title, before.Title), unlessSame(after.Description, before.Description)
	m.Canonical = unlessSame(after.Canonical, before.Canonical)
	m.StructuredData = without(after.StructuredData, before.StructuredData)
	return m
}

func addSample(samples []string, text string) []string {
	if len(samples) == maxSamples {
		return samples
	}
	return append(samples, plain(text, maxSampleLength))
}

func unlessSame(rendered, sent string) string {
	if rendered == sent {
		return ""
	}
	return rendered
}

func without(list, others []string) (rest []string) {
	known := make(map[string]bool, len(others))
	for _, item := range others {
		known[item] = true
	}
	for _, item := range list {
		if !known[item] {
			rest = append(rest, item)
		}
	}
	return rest
}
