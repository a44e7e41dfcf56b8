package history

import (
	"slices"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// kind holds what many visits have in common. A row refers to it by a small number.
type kind struct {
	host, dimension, status     int
	isPage, costRender          bool
	crawler                     string
	purpose                     crawler.Purpose
	verdict                     crawler.Verdict
	source, cache, tier, reason string
}

// maxKindID bounds the slices that a question indexes by a kind's id.
const maxKindID = 1 << 20

const kindColumns = "host_id, dimension_id, status, is_page, cost_render, crawler, purpose, verdict, source, cache, tier, reason"

func kindOf(e *telemetry.Event) kind {
	k := kind{
		host: e.Host, dimension: e.Dim, status: e.Status, isPage: e.IsPage, costRender: e.CostRender,
		crawler: e.Crawler.Name, purpose: e.Crawler.Purpose, verdict: e.Verdict,
		source: e.Source.String(), cache: e.Result.String(), tier: e.Tier.String(), reason: string(e.Reason),
	}
	if k.verdict == "" {
		k.verdict = crawler.Unknown
	}
	return k
}

// readKind reads a row that begins with kindColumns.
func readKind(row *sqlite3.Stmt) kind {
	return kind{
		host: row.ColumnInt(0), dimension: row.ColumnInt(1), status: row.ColumnInt(2), isPage: row.ColumnBool(3), costRender: row.ColumnBool(4),
		crawler: row.ColumnText(5), purpose: crawler.Purpose(row.ColumnText(6)), verdict: crawler.Verdict(row.ColumnText(7)),
		source: row.ColumnText(8), cache: row.ColumnText(9), tier: row.ColumnText(10), reason: row.ColumnText(11),
	}
}

// bind binds kindColumns.
func (k *kind) bind(s sqlfile.Statement) sqlfile.Statement {
	return s.Int(int64(k.host), int64(k.dimension), int64(k.status)).Bool(k.isPage).Bool(k.costRender).
		Text(k.crawler, string(k.purpose), string(k.verdict), k.source, k.cache, k.tier, k.reason)
}

func (k *kind) isHit() bool { return k.cache == page.Hit.String() || k.cache == page.Stale.String() }

// allows reports whether the filter chooses visits of this kind, leaving aside their URL and time.
func (f *Filter) allows(k *kind) bool {
	return (f.HostID == 0 || f.HostID == k.host) &&
		(len(f.Crawlers) == 0 || slices.ContainsFunc(f.Crawlers, func(name string) bool { return strings.EqualFold(name, k.crawler) })) &&
		(len(f.Purposes) == 0 || slices.Contains(f.Purposes, k.purpose)) &&
		(len(f.Verdicts) == 0 || slices.Contains(f.Verdicts, k.verdict)) &&
		(len(f.Statuses) == 0 || slices.Contains(f.Statuses, k.status) || slices.Contains(f.Statuses, k.status/100))
}
