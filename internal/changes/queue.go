package changes

import (
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// rowsAtOnce bounds one transaction, since renders wait for it.
const rowsAtOnce = 500

func enqueue(db *sqlfile.File, n *notice) {
	db.SQL("INSERT INTO queue VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET queued = excluded.queued, may_be_old = 0").
		Int(int64(n.page.host)).Text(siteOf(n.url), n.url).Int(int64(n.page.url), n.queued).Bool(n.mayBeOld).Run()
}

// queueState is what the file has for a host.
type queueState struct {
	queued       int
	sites        []string // of the queued URLs
	sitemapsRead bool
}

// queues returns the state of each host that has any.
func (f *file) queues() (states map[int]queueState, err error) {
	err = f.read(func(db *sqlfile.File) {
		states = map[int]queueState{}
		for row := range db.SQL("SELECT host FROM sitemaps_read").Rows {
			states[row.ColumnInt(0)] = queueState{sitemapsRead: true}
		}
		for row := range db.SQL("SELECT host, site, urls FROM queue_sizes").Rows {
			state := states[row.ColumnInt(0)]
			state.sites, state.queued = append(state.sites, row.ColumnText(1)), state.queued+row.ColumnInt(2)
			states[row.ColumnInt(0)] = state
		}
	})
	return states, err
}

// peek returns a site's first notices, and leaves them in the queue. old holds those
// that are for the first render of a page which the site had before.
func (f *file) peek(at site, limit int) (fresh, old []notice, err error) {
	const query = `SELECT url, url_hash, queued, may_be_old AND (host, url_hash) IN old_pages
		FROM queue WHERE host = ? AND site = ? ORDER BY url LIMIT ?`
	err = f.read(func(db *sqlfile.File) {
		fresh, old = nil, nil
		for row := range db.SQL(query).Int(int64(at.host)).Text(at.base).Int(int64(limit)).Rows {
			n := notice{url: row.ColumnText(0), page: pageID{at.host, uint64(row.ColumnInt64(1))}, queued: row.ColumnInt64(2)}
			if row.ColumnBool(3) {
				old = append(old, n)
			} else {
				fresh = append(fresh, n)
			}
		}
	})
	return fresh, old, err
}

// inSteps calls do for each item, in transactions of rowsAtOnce.
func inSteps[T any](f *file, items []T, do func(*sqlfile.File, T)) error {
	for step := range slices.Chunk(items, rowsAtOnce) {
		err := f.transact(func(db *sqlfile.File) {
			for _, item := range step {
				do(db, item)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// remove takes notices from the queue, but not a URL that has been queued again since.
func (f *file) remove(at site, notices []notice) error {
	return inSteps(f, notices, func(db *sqlfile.File, n notice) {
		db.SQL("DELETE FROM queue WHERE host = ? AND site = ? AND url = ? AND queued = ?").Int(int64(at.host)).Text(at.base, n.url).Int(n.queued).Run()
	})
}

// setOld saves the hashes of the pages that a host has had all along.
func (f *file) setOld(host int, hashes []int64) error {
	slices.Sort(hashes) // so that a transaction touches few pages of the file
	err := inSteps(f, hashes, func(db *sqlfile.File, hash int64) {
		db.SQL("INSERT OR IGNORE INTO old_pages VALUES (?, ?)").Int(int64(host), hash).Run()
	})
	if err != nil {
		return err
	}
	return f.transact(func(db *sqlfile.File) {
		db.SQL("INSERT OR IGNORE INTO sitemaps_read VALUES (?)").Int(int64(host)).Run()
	})
}

// hashesOf returns the hashes that a page's record may have: the scheme in a sitemap need not be that of requests.
func hashesOf(url string) []int64 {
	rest := withoutScheme(url)
	return []int64{int64(xxhash.Sum64String("http://" + rest)), int64(xxhash.Sum64String("https://" + rest))}
}

// forget removes all that IndexNow has for a host.
func (f *file) forget(host int) (err error) {
	for _, statement := range []string{
		"DELETE FROM queue WHERE (host, site, url) IN (SELECT host, site, url FROM queue WHERE host = ? LIMIT ?)",
		"DELETE FROM old_pages WHERE (host, url_hash) IN (SELECT host, url_hash FROM old_pages WHERE host = ? LIMIT ?)",
		"DELETE FROM sitemaps_read WHERE host IN (SELECT ? LIMIT ?)",
	} {
		for removed := int64(1); removed > 0 && err == nil; {
			err = f.transact(func(db *sqlfile.File) { removed = db.SQL(statement).Int(int64(host), rowsAtOnce).Run() })
		}
	}
	return err
}
