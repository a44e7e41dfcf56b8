package audit

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const maxNamesakes = 50 // pages with one title that are looked at

var (
	pageSuffix   = regexp.MustCompile(`/(page|p|seite|pagina|comment-page)[/_-]?\d+$`)
	numberSuffix = regexp.MustCompile(`/\d{1,3}$`)
	// identifier matches a parameter that picks a page. Any other is taken to sort, filter or track it.
	identifier = regexp.MustCompile(`^((?i:id|slug|sku|product|article|post|item|title|(product|article|post|item|page|category|cat)[_-]?id))=`)
)

func duplicateTitle(f Facts, site Site) []Problem {
	if f.Title == "" || !StandsForItself(f, site) {
		return nil
	}
	var namesakes []Facts
	for other := range site.WithTitle(f.Title) {
		namesakes = append(namesakes, other)
		if len(namesakes) == maxNamesakes {
			break
		}
	}
	// /blog/2 continues /blog if that has the title too. Otherwise the number names a page, as in /product/2.
	subjects := map[string]bool{subjectOf(f.URL): true}
	for _, other := range namesakes {
		subjects[subjectOf(other.URL)] = true
	}
	series := func(url string) string {
		subject := subjectOf(url)
		if list := numberSuffix.ReplaceAllString(subject, ""); subjects[list] {
			return list
		}
		return subject
	}
	own := series(f.URL)
	for _, other := range namesakes {
		if series(other.URL) != own && StandsForItself(other, site) && !isTranslation(site, f, other) {
			return []Problem{newProblem(DuplicateTitle, f.Title, fmt.Sprintf("%s has the same title.", other.URL))}
		}
	}
	return nil
}

// StandsForItself reports whether a page asks to be indexed under its own URL. Only such
// pages are duplicates of each other, so Site.WithTitle may leave out the rest.
func StandsForItself(f Facts, site Site) bool {
	return f.isIndexable() && canonicalIn(site, f) == site.Normalise(f.URL)
}

// subjectOf returns what the pages of one list, and the views of one page, have in common.
func subjectOf(url string) string {
	a := parseAddress(url)
	subject := pageSuffix.ReplaceAllString(a.barePath(), "")
	for pair := range strings.SplitSeq(a.query, "&") {
		if identifier.MatchString(pair) {
			subject += "&" + pair
		}
	}
	return subject
}

func isTranslation(site Site, f, other Facts) bool {
	return f.Language != "" && other.Language != "" && !strings.EqualFold(f.Language, other.Language) ||
		slices.ContainsFunc(f.Alternates, func(a Alternate) bool { return site.Normalise(a.URL) == other.URL })
}
