package history

import (
	"encoding/json"
	"time"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

const (
	// A reading with problems that lists fewer pages does not replace a flawless one that is younger than this.
	preferFlawlessFor = 24 * time.Hour
	// What is kept of a reading's addresses, and of its problems.
	maxNotes      = 20
	maxNoteLength = 512
)

// storedReading is a row of sitemap_readings.
type storedReading struct {
	// These are of the reading whose pages count. readAt is 0 if there is none.
	readAt, listed, bytes int64
	flawless              bool
	// These are of the last try.
	triedAt int64
	failed  bool
	SitemapReading
}

// sitemapPageBytes estimates the room that a listed page takes.
func sitemapPageBytes(url []byte) int64 { return int64(len(url))*5/4 + 48 }

func readStoredReading(db *sqlfile.Conn, host int) (r storedReading) {
	query := db.SQL("SELECT read_at, listed, bytes, flawless, tried_at, failed, sitemaps, problems FROM sitemap_readings WHERE host_id = ?")
	for row := range query.Int(int64(host)).Rows {
		r = storedReading{
			readAt: row.ColumnInt64(0), listed: row.ColumnInt64(1), bytes: row.ColumnInt64(2), flawless: row.ColumnBool(3),
			triedAt: row.ColumnInt64(4), failed: row.ColumnBool(5),
		}
		if json.Unmarshal(row.ColumnRawText(6), &r.Sitemaps) != nil || json.Unmarshal(row.ColumnRawText(7), &r.Problems) != nil {
			db.Fail(sqlfile.ErrDamaged)
		}
	}
	return r
}

func (f *file) roomForSitemaps(host int) int64 {
	return f.limits.sitemaps - f.SQL("SELECT sum(bytes) FROM sitemap_readings WHERE host_id != ?").Int(int64(host)).Number()
}

func (f *file) insertSitemapPages(host int, readAt int64, urls [][]byte) (err error) {
	for len(urls) > 0 && err == nil {
		err = f.grow(func() {
			var ids []byte
			for ; len(urls) > 0 && f.allowance > 0; urls = urls[1:] {
				ids = little.AppendUint64(ids, f.putText(urls[0]))
			}
			f.SQL("INSERT INTO sitemap_pages VALUES (NULL, ?, ?, ?)").Int(int64(host), readAt).Blob(ids).Run()
		})
	}
	return err
}

// endReading makes a reading the one that counts, unless it failed.
func (f *file) endReading(host int, next storedReading) {
	before := readStoredReading(f.Conn, host)
	storedIDs := f.SQL("SELECT sum(length(urls)) FROM sitemap_pages WHERE host_id = ? AND read_at = ?").Int(int64(host), next.readAt).Number() / idSize
	isWorse := next.listed < before.listed && before.flawless && time.Since(timeOf(before.readAt)) < preferFlawlessFor
	failed := !next.flawless && (next.listed == 0 || isWorse) ||
		storedIDs != next.listed // the file was replaced meanwhile
	kept := next
	if failed {
		kept = before
	}
	f.SQL("INSERT OR REPLACE INTO sitemap_readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)").
		Int(int64(host), kept.readAt, kept.listed, kept.bytes).Bool(kept.flawless).
		Int(time.Now().UnixMicro()).Bool(failed).Text(notesJSON(next.Sitemaps), notesJSON(next.Problems)).Run()
	f.tidying.expiredAt = time.Time{} // so that the pages of the other reading go now
}

func notesJSON(notes []string) string {
	short := []string{}
	for _, note := range notes[:min(len(notes), maxNotes)] {
		short = append(short, string(appendStored(nil, []byte(note), maxNoteLength)))
	}
	text, _ := json.Marshal(short) // strings cannot fail
	return string(text)
}

// removeOldSitemapPages removes some pages of readings that were replaced, failed or never ended,
// and reports whether there were any. A reading that nobody has asked for in 30 days goes too.
func (f *file) removeOldSitemapPages() bool {
	const unusedFor = 30 * 24 * time.Hour
	f.SQL("DELETE FROM sitemap_readings WHERE tried_at < ?").Int(time.Now().Add(-unusedFor).UnixMicro()).Run()
	return f.SQL(`DELETE FROM sitemap_pages WHERE id IN (
		SELECT p.id FROM sitemap_pages p LEFT JOIN sitemap_readings r USING (host_id)
		WHERE p.read_at IS NOT r.read_at AND (p.read_at <= r.tried_at OR p.read_at < ?) LIMIT ?)`).
		Int(time.Now().Add(-2*readingTimeout).UnixMicro(), f.allowance/sqlfile.PageSize/2).Run() > 0
}

// forgetSitemapsIfTooLarge is for a max_size that was lowered. The next question reads what fits.
func (f *file) forgetSitemapsIfTooLarge() bool {
	return f.SQL(`UPDATE sitemap_readings SET read_at = 0, listed = 0, bytes = 0, failed = 1
		WHERE (SELECT sum(bytes) FROM sitemap_readings) > ?`).Int(f.limits.sitemaps).Run() > 0
}
