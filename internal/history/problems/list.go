package problems

import (
	"context"
	"encoding/base64"
	"errors"
	"math"
	"slices"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// position is the last problem that a list has given.
type position struct {
	kind  audit.Kind
	group int64
	url   string
}

func (p position) String() string {
	var w codec.Writer
	w.Text(string(p.kind))
	w.Int(p.group)
	w.Text(p.url)
	return base64.RawURLEncoding.EncodeToString(w.Data)
}

func parseCursor(text string) (position, error) {
	if text == "" {
		return position{audit.Kinds[0], math.MinInt64, ""}, nil
	}
	data, err := base64.RawURLEncoding.DecodeString(text)
	r := codec.NewReader(data)
	p := position{audit.Kind(r.Text()), r.Int(), r.Text()}
	if err != nil || r.Finish() != nil || !slices.Contains(audit.Kinds, p.kind) {
		return p, ErrCursor
	}
	return p, nil
}

// List returns up to limit problems that come after cursor, which any node of the cluster may have given.
func (b *Book) List(ctx context.Context, f Filter, cursor string, limit int) (List, error) {
	list, limit := List{Items: []Problem{}}, max(limit, 1)
	after, badCursor := parseCursor(cursor)
	low, high, badGroup := f.groupRange()
	if badCursor != nil || badGroup != nil {
		return list, errors.Join(badCursor, badGroup)
	}
	query := `SELECT g.id, g.host_id, g.cause, p.url, p.detail, p.since FROM groups g CROSS JOIN problems p WHERE ` + chosenGroups +
		` AND p.group_id = g.id AND p.muted = 0 AND p.url > iif(g.id = ?6, ?7, '')`
	if f.URL != "" {
		query += " AND p.url = ?5"
	}
	err := b.read(ctx, func(db *sqlfile.Conn) {
		var last position
		for _, kind := range f.kinds() {
			from := low
			if slices.Index(audit.Kinds, kind) < slices.Index(audit.Kinds, after.kind) {
				continue
			} else if kind == after.kind {
				from = max(low, after.group)
			}
			chosen := db.SQL(query+" ORDER BY g.id, p.url").Text(string(kind)).Int(from, high, int64(f.HostID)).Text(f.URL)
			for row := range chosen.Int(after.group).Text(after.url).Rows {
				if len(list.Items) == limit {
					list.Cursor = last.String()
					return
				}
				last = position{kind, row.ColumnInt64(0), row.ColumnText(3)}
				list.Items = append(list.Items, Problem{
					HostID: row.ColumnInt(1), URL: last.url, Kind: kind, Severity: kind.Severity(), Cause: row.ColumnText(2),
					Detail: row.ColumnText(4), Advice: kind.Advice(), Since: timeOf(row.ColumnInt64(5)), Group: groupName(last.group),
				})
			}
		}
	})
	return list, err
}
