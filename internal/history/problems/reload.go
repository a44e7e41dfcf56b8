package problems

import (
	"math"
	"slices"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// followConfig brings the open problems in line with the configuration.
func (f *file) followConfig() error {
	err := f.forgetLostDimensions()
	if err != nil {
		return err
	}
	return f.applyMuting()
}

// forgetLostDimensions is for problems in a dimension that a host no longer has, which no render would ever close.
func (f *file) forgetLostDimensions() error {
	const query = "SELECT p.page, r.id, r.dim, g.host_id FROM problems p CROSS JOIN groups g CROSS JOIN renders r " +
		"WHERE p.page >= ? AND g.id = p.group_id AND r.page = p.page ORDER BY p.page"
	for from := int64(math.MinInt64); ; {
		var lost []int64
		for row := range f.SQL(query).Int(from).Rows {
			from = row.ColumnInt64(0)
			host := f.config.HostByID(row.ColumnInt(3))
			if host != nil && host.DimensionByID(row.ColumnInt(2)) == nil && !slices.Contains(lost, row.ColumnInt64(1)) {
				lost = append(lost, row.ColumnInt64(1))
			}
			if int64(len(lost)) == batchOf(f.config) {
				break
			}
			f.PauseIfDue()
		}
		if len(lost) == 0 {
			return f.TakeError()
		}
		err := f.transact(func() { f.forget(lost) })
		if err != nil {
			return err
		}
	}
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
