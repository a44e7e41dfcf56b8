package problems

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

const (
	maxReaders = 4
	// GroupsOfAKind is the most groups of one kind that Groups returns: those with the most pages.
	GroupsOfAKind = 100
	maxExamples   = 3
)

// These report a cursor, or a group's ID, that no answer has given.
var (
	ErrCursor = errors.New("the cursor is not one that a list of problems has given")
	ErrGroup  = errors.New("a group's id is 16 hexadecimal digits")
)

// read calls use with the file as it is at one moment, and with muting as the configuration now has it.
func (b *Book) read(ctx context.Context, use func(*sqlfile.Conn)) error {
	if b.keeper == nil {
		return nil
	}
	if b.followed.Load() != b.options.Config() {
		_ = b.peek(ctx, func(*file) {}) // a file that cannot be written may still be read
	}
	select {
	case b.readers <- struct{}{}:
		defer func() { <-b.readers }()
	case <-ctx.Done():
		return ctx.Err()
	}
	found, err := b.keeper.Read(ctx, func(db *sqlfile.Conn) {
		db.Script("BEGIN")
		if db.HasTables(format) {
			use(db)
		}
	})
	if sqlfile.IsDamage(err) {
		_ = b.do(ctx, func() error { return b.keeper.ReplaceDamaged(found, err) })
	}
	if err != nil {
		return fmt.Errorf("%s cannot be read: %w", b.keeper.Path, err)
	}
	return nil
}

// kinds returns those that f allows, the worst first.
func (f Filter) kinds() []audit.Kind {
	return slices.DeleteFunc(slices.Clone(audit.Kinds), func(k audit.Kind) bool { return len(f.Kinds) > 0 && !slices.Contains(f.Kinds, k) })
}

// groupRange returns the lowest and the highest id that f allows.
func (f Filter) groupRange() (low, high int64, err error) {
	if f.Group == "" {
		return math.MinInt64, math.MaxInt64, nil
	}
	id, err := strconv.ParseUint(f.Group, 16, 64)
	if err != nil || groupName(int64(id)) != f.Group {
		return 0, 0, ErrGroup
	}
	return int64(id), int64(id), nil
}

func groupName(id int64) string { return fmt.Sprintf("%016x", uint64(id)) }

// chosenGroups are the open groups g of the kind ?1 with ids from ?2 to ?3, of the host ?4 and with the URL ?5, if those are set.
const chosenGroups = `g.kind = ?1 AND g.pages > 0 AND g.id BETWEEN ?2 AND ?3 AND ?4 IN (0, g.host_id)
	AND (?5 = '' OR EXISTS (SELECT 1 FROM problems WHERE group_id = g.id AND muted = 0 AND url = ?5))`

// Groups returns the worst kinds first, and within a kind the groups with the most pages.
func (b *Book) Groups(ctx context.Context, f Filter) ([]Group, error) {
	groups := []Group{}
	low, high, err := f.groupRange()
	if err != nil {
		return groups, err
	}
	err = b.read(ctx, func(db *sqlfile.Conn) {
		for _, kind := range f.kinds() {
			query := db.SQL("SELECT id FROM groups g WHERE " + chosenGroups + " ORDER BY pages DESC, cause, id LIMIT ?6")
			for _, id := range numbers(query.Text(string(kind)).Int(low, high, int64(f.HostID)).Text(f.URL).Int(GroupsOfAKind)) {
				groups = append(groups, readGroup(db, id))
			}
		}
	})
	return groups, err
}

func readGroup(db *sqlfile.Conn, id int64) (g Group) {
	for row := range db.SQL("SELECT host_id, kind, cause, pages FROM groups WHERE id = ?").Int(id).Rows {
		kind := audit.Kind(row.ColumnText(1))
		g = Group{
			ID: groupName(id), HostID: row.ColumnInt(0), Kind: kind, Severity: kind.Severity(), Title: kind.Title(),
			Cause: row.ColumnText(2), Advice: kind.Advice(), Pages: row.ColumnInt(3),
		}
	}
	g.Since = timeOf(db.SQL("SELECT min(since) FROM problems WHERE group_id = ? AND muted = 0").Int(id).Number())
	for row := range db.SQL("SELECT url, detail FROM problems WHERE group_id = ? AND muted = 0 ORDER BY url LIMIT ?").Int(id, maxExamples).Rows {
		g.Examples = append(g.Examples, Example{row.ColumnText(0), row.ColumnText(1)})
	}
	return g
}

// Counts has an item for each host and kind that has open problems, the worst kinds first.
func (b *Book) Counts(ctx context.Context) ([]Count, error) {
	counts := []Count{}
	err := b.read(ctx, func(db *sqlfile.Conn) {
		for _, kind := range audit.Kinds {
			for row := range db.SQL("SELECT host_id, count(*), sum(pages) FROM groups WHERE kind = ? AND pages > 0 GROUP BY host_id").Text(string(kind)).Rows {
				counts = append(counts, Count{row.ColumnInt(0), kind, kind.Severity(), row.ColumnInt(1), row.ColumnInt(2)})
			}
		}
	})
	return counts, err
}

// Pages returns a host's HTML pages of status 200 that may be indexed, are their own canonical and are
// no soft 404, the shortest URLs first. They have no Links and no Size.
func (b *Book) Pages(ctx context.Context, host, limit int) (pages []audit.Facts, err error) {
	err = b.read(ctx, func(db *sqlfile.Conn) {
		var last string
		query := db.SQL("SELECT url, facts FROM renders WHERE host_id = ? AND path_length != 0 ORDER BY path_length, page, dim")
		for row := range query.Int(int64(host)).Rows {
			if len(pages) >= limit {
				return
			}
			url := row.ColumnText(0)
			if url != last {
				pages, last = append(pages, readFacts(db, url, row.ColumnText(1))), url
			}
		}
	})
	slices.SortFunc(pages, func(a, b audit.Facts) int { return cmp.Or(len(a.URL)-len(b.URL), cmp.Compare(a.URL, b.URL)) })
	return pages, err
}

func timeOf(micros int64) time.Time { return time.UnixMicro(micros).UTC() }
