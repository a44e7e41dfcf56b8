package problems

import (
	"bytes"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// render is a row of the table renders. Its id is 0 if there is none.
type render struct {
	entry
	id      int64
	traits  traits
	across  string
	watched pageList
}

func (f *file) loadRender(page int64, dim int) (r render) {
	query := f.SQL("SELECT " + entryColumns + ", id, standing, title, path_length, across, watched FROM renders WHERE page = ? AND dim = ?")
	for row := range query.Int(page, int64(dim)).Rows {
		r = render{
			entry: readEntry(row), id: row.ColumnInt64(10), traits: traits{row.ColumnInt64(11), row.ColumnInt64(12), row.ColumnInt64(13)},
			across: row.ColumnText(14), watched: row.ColumnBlob(15, nil),
		}
	}
	return r
}

func (f *file) loadRenderByID(id int64) render {
	for row := range f.SQL("SELECT page, dim FROM renders WHERE id = ?").Int(id).Rows {
		return f.loadRender(row.ColumnInt64(0), row.ColumnInt(1))
	}
	return render{}
}

// recordRender keeps a render of this node.
func (f *file) recordRender(e entry, problems []audit.Problem) {
	old := f.loadRender(e.page(), e.dim)
	if old.renderedAt > time.Now().UnixMicro() { // by a clock that is ahead, which must not keep a problem open
		e.renderedAt = old.renderedAt + 1
	}
	found := f.withSince(&e, problems, e.renderedAt)
	if e.factsAt == 0 {
		e.failure = found
	} else {
		e.factsAt, e.own = e.renderedAt, found
		if e.facts == old.facts && bytes.Equal(e.links, old.links) {
			e.changedAt = old.changedAt
		}
	}
	f.merge(old, e)
}

// withSince returns problems as they are stored. One that is open keeps its time, and a new one gets at.
func (f *file) withSince(e *entry, problems []audit.Problem, at int64) string {
	if len(problems) == 0 {
		return ""
	}
	var all []finding
	for _, p := range problems {
		found := finding{p.Kind, p.Cause, p.Detail, at}
		for row := range f.SQL("SELECT since FROM problems WHERE page = ? AND group_id = ?").Int(e.page(), found.group(e.host)).Rows {
			found.Since = row.ColumnInt64(0)
		}
		all = append(all, found)
	}
	return toJSON(all)
}

// merge takes each half of e that is later than old's. So all nodes come to the same entry, in whatever order they learn of renders.
func (f *file) merge(old render, e entry) {
	if e.factsAt <= old.factsAt && e.renderedAt <= old.renderedAt {
		return
	}
	r := old
	r.host, r.dim, r.url = e.host, e.dim, e.url
	if e.factsAt > old.factsAt {
		r.factsAt, r.changedAt, r.facts, r.own, r.links = e.factsAt, e.changedAt, e.facts, e.own, e.links
	}
	if e.renderedAt > old.renderedAt {
		r.renderedAt, r.failure = e.renderedAt, e.failure
	}
	if r.id == 0 {
		f.SQL("INSERT INTO renders VALUES (NULL, ?, ?, ?, 0, 0, 0, 0, 0, 0, 0, ?, '', '', '', '', NULL, NULL)").
			Int(r.page(), int64(r.dim), int64(r.host)).Text(r.url).Run()
		r.id = f.Raw.LastInsertRowID()
	}
	// The sequence follows the clock, so that it still rises when the file is begun anew.
	f.SQL(`UPDATE renders SET sequence = max(?, (SELECT max(sequence) + 1 FROM renders)), rendered_at = ?, facts_at = ?, changed_at = ? WHERE id = ?`).
		Int(time.Now().UnixMicro(), r.renderedAt, r.factsAt, r.changedAt, r.id).Run()
	f.PauseIfDue()

	newFacts := r.facts != old.facts || !bytes.Equal(r.links, old.links)
	if newFacts {
		f.storeFacts(&old, &r)
		f.judge(&r)
	}
	newProblems := r.own != old.own || r.failure != old.failure
	if newProblems {
		f.SQL("UPDATE renders SET own = ?, failure = ? WHERE id = ?").Text(r.own, r.failure).Int(r.id).Run()
	}
	if newProblems || r.across != old.across {
		f.relist(r.host, r.url)
	}
}

func (f *file) storeFacts(old, r *render) {
	r.traits = f.traitsOf(&r.entry)
	f.markAffected(old, r)
	f.SQL("UPDATE renders SET facts = ?, links = ? WHERE id = ?").Text(r.facts).Blob(r.links).Int(r.id).Run()
	if r.traits != old.traits {
		f.SQL("UPDATE renders SET standing = ?, title = ?, path_length = ? WHERE id = ?").Int(r.traits.standing, r.traits.title, r.traits.pathLength, r.id).Run()
	}
	f.PauseIfDue()
	f.reindex(byLink, r.id, old.links, r.links)
}

// forget removes renders, and closes their problems.
func (f *file) forget(ids []int64) {
	for _, id := range ids {
		r := f.loadRenderByID(id)
		f.markAffected(&r, &render{entry: entry{host: r.host, dim: r.dim, url: r.url}})
		f.reindex(byLink, id, r.links, nil)
		f.reindex(byWatch, id, r.watched, nil)
		f.SQL("DELETE FROM renders WHERE id = ?").Int(id).Run()
		f.relist(r.host, r.url)
		f.PauseIfDue()
	}
}
