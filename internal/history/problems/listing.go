package problems

import (
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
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

// countIn adds a page to a group. The first makes the group news, unless its problem is so old
// that the other nodes no longer remember announcing it.
func (f *file) countIn(group, since int64) {
	if f.config.Problems.Webhook != "" && time.Since(time.UnixMicro(since)) < remembered {
		f.SQL("UPDATE groups SET news_at = ? WHERE id = ? AND pages = 0 AND NOT announced").Int(time.Now().UnixMicro(), group).Run()
	}
	f.SQL("UPDATE groups SET pages = pages + 1 WHERE id = ?").Int(group).Run()
}

func (f *file) countOut(group int64) {
	f.SQL("UPDATE groups SET pages = pages - 1 WHERE id = ?").Int(group).Run()
}

// isMuted also holds for a URL that no host has any more, and for a kind that only a later release knows.
func (f *file) isMuted(hostID int, url string, kind audit.Kind) bool {
	host := f.config.HostByID(hostID)
	if host == nil || !slices.Contains(audit.Kinds, kind) {
		return true
	}
	_, rule, err := host.Resolve(url)
	return err != nil || slices.Contains(rule.MuteProblems, string(kind))
}

// applyMuting goes through all problems, and mutes or shows each as the configuration says.
func (f *file) applyMuting() error {
	const query = `SELECT p.id, p.group_id, p.muted, p.since, g.host_id, p.url, g.kind
		FROM problems p JOIN groups g ON g.id = p.group_id WHERE p.id > ? ORDER BY p.id`
	for after := int64(0); ; {
		var wrong []listed
		for row := range f.SQL(query).Int(after).Rows {
			after = row.ColumnInt64(0)
			if row.ColumnBool(2) != f.isMuted(row.ColumnInt(4), row.ColumnText(5), audit.Kind(row.ColumnText(6))) {
				wrong = append(wrong, listed{id: after, group: row.ColumnInt64(1), muted: row.ColumnBool(2), since: row.ColumnInt64(3)})
			}
			if int64(len(wrong)) == 4*batchOf(f.config) { // a problem changes a quarter of what a render does
				break
			}
			f.PauseIfDue()
		}
		if len(wrong) == 0 {
			return f.TakeError()
		}
		err := f.transact(func() { f.turnMuting(wrong) })
		if err != nil {
			return err
		}
	}
}

func (f *file) turnMuting(rows []listed) {
	for _, row := range rows {
		f.SQL("UPDATE problems SET muted = NOT muted WHERE id = ?").Int(row.id).Run()
		if row.muted {
			f.countIn(row.group, row.since)
		} else {
			f.countOut(row.group)
		}
		f.PauseIfDue()
	}
}
