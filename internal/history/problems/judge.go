package problems

import (
	"bytes"
	"iter"
	"slices"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/config"
)

// judgeDue judges some of the renders that wait for it. The latest go first, so that a change
// that affects a few pages need not wait for one that affects all.
func (f *file) judgeDue() {
	for _, id := range numbers(f.SQL("SELECT render FROM due ORDER BY id DESC LIMIT ?").Int(batchOf(f.config))) {
		r := f.loadRenderByID(id)
		before := r.across
		f.judge(&r)
		f.SQL("DELETE FROM due WHERE render = ?").Int(id).Run() // also if the render is gone
		if r.across != before {
			f.relist(r.host, r.url)
		}
	}
}

// judge finds and stores the problems of r that need other pages.
func (f *file) judge(r *render) {
	host := f.config.HostByID(r.host)
	if host == nil || r.factsAt == 0 {
		return
	}
	s := &site{file: f, host: host, dim: r.dim, known: map[string]audit.Facts{}, changedAt: r.changedAt}
	facts := readFacts(f.Conn, r.url, r.facts)
	var watched pageList
	for _, url := range audit.DependsOn(facts, s) { // as yet without links
		watched = watched.with(pageKey(r.host, url))
	}
	facts.Links = s.linksApart(r.links)
	problems := audit.CheckAgainst(facts, s)

	// Every node comes to the same time, which the moment of judging would not be.
	across := f.withSince(&r.entry, problems, s.changedAt)
	if across != r.across || !bytes.Equal(watched, r.watched) {
		f.SQL("UPDATE renders SET across = ?, watched = ? WHERE id = ?").Text(across).Blob(watched).Int(r.id).Run()
		f.reindex(byWatch, r.id, r.watched, watched)
		r.across, r.watched = across, watched
	}
	f.PauseIfDue()
}

// site is the audit.Site of one judgement. It shows one dimension: a site may well send
// phones from one URL to another, and desktops back.
type site struct {
	file *file
	host *config.Host
	dim  int

	known     map[string]audit.Facts // by normalised URL; Status is 0 for a page that is not in the file
	changedAt int64                  // the latest of the pages that were shown
}

// linksApart returns the URLs of those links that lead to no ordinary page. The others cannot be at fault, so their text is not kept.
func (s *site) linksApart(links pageList) (urls []string) {
	const query = "SELECT url, facts, changed_at FROM renders INDEXED BY renders_apart WHERE host_id = ? AND page = ? AND dim = ? AND standing != 0"
	for page := range links.all {
		for row := range s.file.SQL(query).Int(int64(s.host.ID), page, int64(s.dim)).Rows {
			url := row.ColumnText(0)
			urls, s.known[url] = append(urls, url), s.show(url, row.ColumnText(1), row.ColumnInt64(2))
		}
		s.file.PauseIfDue()
	}
	return urls
}

func (s *site) show(url, facts string, changedAt int64) audit.Facts {
	s.changedAt = max(s.changedAt, changedAt)
	return readFacts(s.file.Conn, url, facts)
}

func (s *site) Normalise(url string) string { return normalise(s.host, url) }

func (s *site) Page(url string) (audit.Facts, bool) {
	url = s.Normalise(url)
	facts, isKnown := s.known[url]
	if url != "" && !isKnown {
		page := pageKey(s.host.ID, url)
		for row := range s.file.SQL("SELECT facts, changed_at FROM renders WHERE page = ? AND dim = ?").Int(page, int64(s.dim)).Rows {
			facts = s.show(url, row.ColumnText(0), row.ColumnInt64(1))
		}
		s.known[url] = facts
	}
	return facts, facts.Status != 0
}

func (s *site) WithTitle(title string) iter.Seq[audit.Facts] {
	var twins []audit.Facts
	query := s.file.SQL("SELECT url, facts, changed_at FROM renders WHERE title = ? AND title != 0 ORDER BY path_length, page LIMIT ?")
	for row := range query.Int(titleKey(s.host.ID, s.dim, title), twinsShown).Rows {
		twins = append(twins, s.show(row.ColumnText(0), row.ColumnText(1), row.ColumnInt64(2)))
	}
	return slices.Values(twins)
}

func (s *site) InSitemap(url string) bool {
	return s.file.SQL("SELECT 1 FROM sitemap WHERE host_id = ? AND page = ?").Int(int64(s.host.ID), pageKey(s.host.ID, s.Normalise(url))).Number() == 1
}
