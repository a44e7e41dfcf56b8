package problems

import (
	"time"
)

// listed is a row of the table problems.
type listed struct {
	id, group int64
	muted     bool
	since     int64
	detail    string
}

// relist makes a page's rows in the table problems agree with its renders.
func (f *file) relist(host int, url string) {
	page := pageKey(host, url)
	open := f.findingsOf(host, page)
	var rows []listed
	for row := range f.SQL("SELECT id, group_id, muted, since, detail FROM problems WHERE page = ?").Int(page).Rows {
		rows = append(rows, listed{row.ColumnInt64(0), row.ColumnInt64(1), row.ColumnBool(2), row.ColumnInt64(3), row.ColumnText(4)})
	}
	for _, row := range rows {
		p, isOpen := open[row.group]
		delete(open, row.group)
		switch {
		case !isOpen:
			f.closeProblem(row)
		case p.Since != row.since || p.Detail != row.detail:
			f.SQL("UPDATE problems SET since = ?, detail = ? WHERE id = ?").Int(p.Since).Text(p.Detail).Int(row.id).Run()
		}
		f.PauseIfDue()
	}
	for _, p := range open {
		f.openProblem(host, url, p)
		f.PauseIfDue()
	}
}

// findingsOf returns the problems of all a page's dimensions, by group. The lowest dimension gives the detail.
func (f *file) findingsOf(host int, page int64) map[int64]finding {
	open := map[int64]finding{}
	for row := range f.SQL("SELECT failure, own, across FROM renders WHERE page = ? ORDER BY dim").Int(page).Rows {
		for column := range 3 {
			for _, p := range fromJSON[[]finding](f.Conn, row.ColumnText(column)) {
				group := p.group(host)
				first, isKnown := open[group]
				if isKnown {
					p.Detail, p.Since = first.Detail, min(p.Since, first.Since)
				}
				open[group] = p
			}
		}
	}
	return open
}

func (f *file) openProblem(host int, url string, p finding) {
	group, muted := p.group(host), f.isMuted(host, url, p.Kind)
	f.SQL("INSERT INTO groups (id, host_id, kind, cause) VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET closed_at = 0 WHERE closed_at != 0").
		Int(group, int64(host)).Text(string(p.Kind), p.Cause).Run()
	f.SQL("INSERT INTO problems VALUES (NULL, ?, ?, ?, ?, ?, ?)").Int(pageKey(host, url), group).Bool(muted).Int(p.Since).Text(url, p.Detail).Run()
	if !muted {
		f.countIn(group, p.Since)
	}
}

func (f *file) closeProblem(row listed) {
	f.SQL("DELETE FROM problems WHERE id = ?").Int(row.id).Run()
	if !row.muted {
		f.countOut(row.group)
	}
	if f.SQL("SELECT 1 FROM problems WHERE group_id = ? LIMIT 1").Int(row.group).Number() == 0 {
		// An announced group is remembered, so that it is no news if it comes back.
		f.SQL("DELETE FROM groups WHERE id = ? AND NOT announced").Int(row.group).Run()
		f.SQL("UPDATE groups SET closed_at = ? WHERE id = ?").Int(time.Now().UnixMicro(), row.group).Run()
	}
}

// countIn adds a page to a group. The first makes the group news, unless this node has joined a
// cluster that has had the problem for so long that Redis no longer remembers its announcement.
func (f *file) countIn(group, since int64) {
	isOld := time.Since(time.UnixMicro(since)) > remembered && since < f.createdAt()
	if f.config.Problems.Webhook != "" && !isOld {
		f.SQL("UPDATE groups SET news_at = ? WHERE id = ? AND pages = 0 AND NOT announced").Int(time.Now().UnixMicro(), group).Run()
	}
	f.SQL("UPDATE groups SET pages = pages + 1 WHERE id = ?").Int(group).Run()
}

func (f *file) countOut(group int64) {
	f.SQL("UPDATE groups SET pages = pages - 1 WHERE id = ?").Int(group).Run()
}
