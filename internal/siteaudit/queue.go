package siteaudit

import (
	"fmt"
	"slices"

	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// state says what has become of a URL. Those that start with left are the report's reasons.
type state string

const (
	stateWaiting state = "waiting"
	stateAsked   state = "asked"
	stateDone    state = "done"

	leftAtLimit  state = "page-limit"
	leftStopped  state = "stopped"
	leftBusy     state = "too-many-requests"
	leftByRobots state = "robots"
	leftSkipped  state = "skipped"
	leftByRule   state = "rule"
	leftForeign  state = "other-site"
	leftTooLong  state = "too-long"
)

const fromSitemap = "sitemap"

// target is a URL that the crawl has met.
type target struct {
	URL     string // normalised
	Address string // as written
	FoundOn string
	State   state
}

// queue adds the URLs that are new, and returns how many of them wait. Sitemaps and links each number
// their turns from 0, so the two are taken alternately, and neither uses up the page limit alone.
func (s *store) queue(targets []target, foundOn string, firstTurn int) (waiting int) {
	if len(targets) == 0 {
		return 0
	}
	for state := range rows[state](s, `
		INSERT OR IGNORE INTO urls (url, address, state, found_on, turn)
		SELECT value->>'URL', value->>'Address', value->>'State', ?1, ?2 + row_number() OVER (ORDER BY key) - 1
		FROM json_each(?3) WHERE value->>'URL' NOT IN (SELECT url FROM urls)
		RETURNING json_quote(state)`, foundOn, firstTurn, s.json(targets)) {
		if state == stateWaiting {
			waiting++
		}
	}
	s.queued += waiting
	return waiting
}

// queueFirst puts a URL ahead of the others, even if it is queued already.
func (s *store) queueFirst(t target) {
	s.queue([]target{t}, "", 0)
	s.exec(`UPDATE urls SET turn = -1, address = ? WHERE url = ?`, t.Address, t.URL)
}

// next takes the URL whose turn it is.
func (s *store) next() (t target, found bool) {
	for t = range rows[target](s, `SELECT json_object('URL', url, 'Address', address, 'FoundOn', found_on)
		FROM urls WHERE state = ? ORDER BY turn, url LIMIT 1`, stateWaiting) {
		found = true
	}
	s.setState(t.URL, stateAsked)
	return t, found
}

func (s *store) setState(url string, to state) {
	s.exec(`UPDATE urls SET state = ? WHERE url = ?`, to, url)
}

// leftOut says which URLs were met but not checked, and why.
func (c *crawl) leftOut() []report.LeftOut {
	rest := leftAtLimit
	if c.partial != "" {
		rest = leftStopped
	}
	c.store.exec(`UPDATE urls SET state = ? WHERE state IN (?, ?)`, rest, stateWaiting, stateAsked)
	all := []report.LeftOut{}
	for _, reason := range []struct {
		state state
		why   string
	}{
		{leftAtLimit, fmt.Sprintf("past the limit of %d; raise --max-pages, or leave some out with --skip", c.MaxPages)},
		{leftStopped, "not reached before the audit stopped"},
		{leftBusy, "answered 429 each time; try a lower --rate"},
		{leftByRobots, "forbidden by robots.txt; if the site is yours, --ignore-robots takes them in"},
		{leftSkipped, "matched by --skip"},
		{leftByRule, "answered by a status rule of the configuration"},
		{leftForeign, "in a sitemap, but not a URL of this site"},
		{leftTooLong, "longer than limits.url"},
	} {
		count := c.store.count(`SELECT count(*) FROM urls WHERE state = ?`, reason.state)
		if count > 0 {
			examples := slices.Collect(rows[string](c.store, `SELECT json_quote(substr(url, 1, 500)) FROM urls WHERE state = ? ORDER BY url LIMIT 5`, reason.state))
			all = append(all, report.LeftOut{Reason: string(reason.state), Why: reason.why, URLs: count, Examples: examples})
		}
	}
	return all
}
