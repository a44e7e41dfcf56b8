package problems

import (
	"bytes"
	"net/http"
	"strconv"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// twinsShown is how many pages with one title a judgement sees: those with the shortest URLs, and of these the lowest keys.
// Once there are many, a new one is seldom among them, and so seldom has the others judged again.
const twinsShown = 5

// traits are the indexed columns that follow from a render's facts. schema.sql describes them.
type traits struct{ standing, title, pathLength int64 }

// traitsOf holds what this package knows of audit.CheckAgainst: the problems of a link follow from its target's standing,
// and a page that is ordinary has none from being linked to or from being in a sitemap.
func (f *file) traitsOf(e *entry) (t traits) {
	facts := readFacts(f.Conn, e.url, e.facts)
	if facts.Status != http.StatusOK || facts.SaysNotFound || facts.NoIndex {
		t.standing = 4*int64(facts.Status) + 2*oneIf(facts.SaysNotFound) + oneIf(facts.NoIndex)
	}
	host := f.config.HostByID(e.host)
	if host != nil && audit.StandsForItself(facts, &site{host: host}) {
		t.pathLength = int64(len(e.url))
		if facts.Title != "" {
			t.title = titleKey(e.host, e.dim, facts.Title)
		}
	}
	return t
}

func oneIf(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}

func titleKey(host, dim int, title string) int64 { return hashOf(host, strconv.Itoa(dim), title) }

// markAffected has those renders judged again whose problems may open or close as one changes. The file still has it as it was.
func (f *file) markAffected(before, after *render) {
	if before.facts == after.facts {
		return
	}
	f.markDependents(byWatch, after.page())
	if before.traits.standing != after.traits.standing {
		f.markDependents(byLink, after.page())
	}
	language := func(r *render) string { return readFacts(f.Conn, r.url, r.facts).Language } // a translation is no twin
	if before.traits.title != after.traits.title || language(before) != language(after) {
		f.markTwins(before)
		f.markTwins(after)
	}
}

func (f *file) markDependents(how dependence, page int64) {
	for row := range f.SQL("SELECT rowid FROM dependents WHERE dependents MATCH ?").Text(string(how.appendTerm(nil, page))).Rows {
		f.markDue(row.ColumnInt64(0) / 2)
	}
}

// markTwins is for a page that takes a title, or gives it up.
func (f *file) markTwins(r *render) {
	const ahead = "SELECT count(*) FROM (SELECT 1 FROM renders WHERE title = ? AND title != 0 AND (path_length, page) < (?, ?) LIMIT ?)"
	if r.traits.title == 0 || f.SQL(ahead).Int(r.traits.title, r.traits.pathLength, r.page(), twinsShown).Number() == twinsShown {
		return
	}
	for row := range f.SQL("SELECT id FROM renders WHERE title = ? AND title != 0").Int(r.traits.title).Rows {
		f.markDue(row.ColumnInt64(0))
	}
}

func (f *file) markDue(render int64) {
	f.SQL("INSERT OR REPLACE INTO due (render) VALUES (?)").Int(render).Run()
	f.PauseIfDue()
}

// dependence is a way in which a render depends on another page. Each has its own rows in the table dependents.
type dependence int64

const (
	byLink  dependence = iota // on its standing
	byWatch                   // on all its facts
)

// reindex changes a row of the table dependents.
func (f *file) reindex(how dependence, render int64, before, after pageList) {
	if bytes.Equal(before, after) {
		return
	}
	row := 2*render + int64(how)
	if len(before) > 0 {
		f.SQL("DELETE FROM dependents WHERE rowid = ?").Int(row).Run()
	}
	if len(after) > 0 {
		f.SQL("INSERT INTO dependents (rowid, pages) VALUES (?, ?)").Int(row).Text(how.terms(after)).Run()
	}
	f.PauseIfDue()
	// A hundred pages are about a kilobyte, which is merged some seven times in its life.
	rounds := min(1+int64(len(after))/pageKeySize/100, f.Room.Step/(4*mergeKilobytes<<10))
	for rounds > 0 && f.mergeDependents() {
		rounds--
	}
}

const mergeKilobytes = 16

// mergeDependents joins some parts of the table dependents, which frees the room of deleted rows. It reports whether there were any.
func (f *file) mergeDependents() bool {
	before := f.Raw.TotalChanges()
	f.SQL("INSERT INTO dependents (dependents, rank) VALUES ('merge', ?)").Int(mergeKilobytes).Run()
	f.PauseIfDue()
	return f.Raw.TotalChanges()-before >= 2 // the command itself counts as one
}

func (how dependence) terms(pages pageList) string {
	var terms []byte
	for page := range pages.all {
		terms = append(how.appendTerm(terms, page), ' ')
	}
	return string(terms)
}

// appendTerm keeps 39 bits of a key. Two pages with one term only cost a needless judgement.
func (how dependence) appendTerm(dst []byte, page int64) []byte {
	return strconv.AppendUint(dst, uint64(page)>>25<<1|uint64(how), 32)
}
