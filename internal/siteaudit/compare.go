package siteaudit

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// savedFile is a copy of an earlier run's JSON, which is known to be readable.
type savedFile struct {
	path string
	head report.Head
}

// keepSaved checks the file before any page is asked for. It keeps a copy, as the
// file may be a pipe. Without a name it returns nil.
func keepSaved(name, folder string) (*savedFile, error) {
	if name == "" {
		return nil, nil
	}
	from, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("--compare: %w; save a run with --output FILE.json", err)
	}
	defer from.Close()
	to, err := os.Create(filepath.Join(folder, "saved.json"))
	if err != nil {
		return nil, folderError(err)
	}
	head, err := report.ReadJSON(io.TeeReader(from, to), func(report.Page) {}, func(report.Problem) {})
	err = errors.Join(err, folderError(to.Close()))
	if err != nil {
		return nil, fmt.Errorf("--compare %s: %w", name, err)
	}
	return &savedFile{to.Name(), head}, nil
}

// compare marks the problems of both runs with their report.Change.
func (c *crawl) compare(saved *savedFile) (*report.Comparison, error) {
	if saved == nil {
		return nil, nil
	}
	err := c.loadSaved(saved)
	if err != nil {
		return nil, err
	}
	s := c.store
	s.exec(`UPDATE problems AS p SET change = CASE
		WHEN EXISTS (SELECT 1 FROM problems WHERE saved = 1 - p.saved AND rank = p.rank AND cause = p.cause AND url = p.url) THEN ?
		WHEN saved = 0 THEN ? ELSE ? END`, report.Still, report.New, report.Unchecked)
	for p := range s.Earlier(report.Unchecked) {
		if c.wouldHaveSeen(p) {
			s.exec(`UPDATE problems SET change = ? WHERE saved = 1 AND rank = ? AND cause = ? AND url = ?`, report.Fixed, rankOf(p.Kind), p.Cause, p.URL)
		}
	}
	count := func(run int, change report.Change) int {
		return s.count(`SELECT count(*) FROM problems WHERE saved = ? AND change = ?`, run, change)
	}
	if saved.head.Partial != "" {
		c.note("The saved run was partial, so a problem on a page that it did not reach counts as new.")
	}
	return &report.Comparison{
		Site: saved.head.Site, Started: saved.head.Started,
		New: count(thisRun, report.New), Still: count(thisRun, report.Still), Fixed: count(savedRun, report.Fixed), Unchecked: count(savedRun, report.Unchecked),
	}, nil
}

// loadSaved stores the saved run as if it were of this site, so that two addresses compare by path.
func (c *crawl) loadSaved(saved *savedFile) error {
	f, err := os.Open(saved.path)
	if err != nil {
		return folderError(err)
	}
	defer f.Close()
	move := mover(saved.head.Site, c.start.origin)
	_, err = report.ReadJSON(f, func(p report.Page) {
		c.store.addPage(savedRun, report.Page{URL: move(p.URL), Title: p.Title})
	}, func(p report.Problem) {
		p.URL = move(p.URL)
		if p.Kind != audit.DuplicateTitle { // whose cause is the title
			p.Cause = move(p.Cause)
		}
		if rankOf(p.Kind) >= 0 && !c.isMuted(p.URL, p.Kind) {
			c.store.addProblem(savedRun, p)
		}
	})
	return folderError(err)
}

// mover returns a function that rewrites one site's URLs in a text to another's. They may lack their scheme.
func mover(from, to string) func(string) string {
	_, fromHost, _ := strings.Cut(from, "://")
	_, toHost, _ := strings.Cut(to, "://")
	address := regexp.MustCompile(`(^|[\s("'])(https?://)?` + regexp.QuoteMeta(fromHost) + `/`)
	replacer := strings.NewReplacer(from, to, fromHost, toHost)
	return func(text string) string { return address.ReplaceAllStringFunc(text, replacer.Replace) }
}

// wouldHaveSeen reports whether this run checked all that an earlier problem rests on: its page, and at times others.
func (c *crawl) wouldHaveSeen(p report.Problem) bool {
	page, checked := c.store.checkedPage(p.URL)
	switch {
	case !checked:
		return false
	case p.Kind == audit.NoIndexInSitemap || p.Kind == audit.RedirectInSitemap:
		return !c.lackedSitemap
	case p.Kind == audit.BrokenLink && c.normalise(p.Cause) == "": // the link was a sitemap's
		return !c.lackedSitemap || page.Status < 400
	case p.Kind == audit.BrokenLink:
		return !c.isUnknown(p.Cause)
	case p.Kind == audit.BadCanonical:
		return !c.isUnknown(page.Canonical)
	case p.Kind == audit.RedirectLoop:
		return c.arrives(page)
	case p.Kind == audit.DuplicateTitle && page.Title == p.Cause:
		namesakes := rows[string](c.store, `SELECT json_quote(url) FROM pages WHERE saved = 1 AND title = ? LIMIT 100`, page.Title)
		return !slices.ContainsFunc(slices.Collect(namesakes), func(url string) bool {
			_, checked := c.store.checkedPage(url)
			return !checked
		})
	}
	return true
}

// isUnknown reports whether the crawl met a URL, but did not learn what stands there.
func (c *crawl) isUnknown(address string) bool {
	url := c.normalise(address)
	_, checked := c.store.checkedPage(url)
	return !checked && c.store.count(`SELECT count(*) FROM urls WHERE url = ?`, url) > 0
}

// arrives reports whether the crawl followed a page's redirects to their end.
func (c *crawl) arrives(p report.Page) bool {
	for range maxStartHops + 1 {
		if p.RedirectTo == "" {
			return true
		}
		if c.isUnknown(p.RedirectTo) {
			return false
		}
		p, _ = c.store.checkedPage(c.normalise(p.RedirectTo))
	}
	return false
}

func (s *store) checkedPage(url string) (report.Page, bool) {
	for p := range rows[report.Page](s, `SELECT page FROM pages WHERE saved = 0 AND url = ? AND checked`, url) {
		return p, true
	}
	return report.Page{}, false
}
