package history

import (
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

// Filter chooses visits. A field that is not set allows all.
type Filter struct {
	HostID   int
	Crawlers []string // names, in any case
	Purposes []crawler.Purpose
	Verdicts []crawler.Verdict
	Statuses []int     // codes, or classes as 1 to 5
	URL      string    // normalised
	From, To time.Time // To is the first moment that is left out
}

// Gaps is part of every answer, and says what that may lack.
type Gaps struct {
	// Missing lists the nodes whose visits, or whose latest visits, are not in the answer.
	Missing []MissingNode `json:"missing_nodes"`
	// Dropped counts the visits of the period that were counted, but of which no row was kept.
	Dropped int64 `json:"dropped"`
}

// MissingNode is a node that did not reply, or could not read its history.
type MissingNode struct {
	ID  string `json:"eg_id"`
	Why string `json:"why"`
}

// Visit is one request in a crawler's name.
type Visit struct {
	Time        time.Time       `json:"time"`
	Crawler     string          `json:"crawler"`
	Purpose     crawler.Purpose `json:"purpose"`
	Verdict     crawler.Verdict `json:"verdict"`
	UserAgent   string          `json:"user_agent"`
	HostID      int             `json:"host_id"`
	DimensionID int             `json:"dimension_id"`
	URL         string          `json:"url"`
	Status      int             `json:"status"`
	Source      string          `json:"source"`
	Cache       string          `json:"cache"`
	Tier        string          `json:"tier"`
	Reason      string          `json:"reason,omitempty"`
	TookMS      float64         `json:"took_ms"`
	CostRender  bool            `json:"cost_render"`
	// Network is an impostor's /24 or /48. No other address is kept.
	Network string `json:"network,omitempty"`
	Node    string `json:"eg_id"`
}

// VisitList holds visits, newest first.
type VisitList struct {
	Items  []Visit `json:"items"`
	Cursor string  `json:"cursor"` // "" at the end
	Gaps
}

// Tally adds up visits.
type Tally struct {
	Visits  int64 `json:"visits"`
	Hits    int64 `json:"hits"` // fresh or stale
	Renders int64 `json:"renders"`
	// Statuses counts 1xx to 5xx.
	Statuses [5]int64 `json:"statuses"`
	// TookMS is the sum of the times to answer.
	TookMS float64 `json:"took_ms"`
}

// Summary is visits over time. It counts dropped visits too.
type Summary struct {
	From time.Time `json:"from"`
	// StepSeconds is the length of each of a crawler's Steps, the first of which begins at From.
	StepSeconds int64           `json:"step_seconds"`
	Crawlers    []CrawlerSeries `json:"crawlers"` // most visits first
	Gaps
}

// CrawlerSeries is the visits in one crawler's name that had one verdict.
type CrawlerSeries struct {
	Crawler string          `json:"crawler"`
	Purpose crawler.Purpose `json:"purpose"`
	Verdict crawler.Verdict `json:"verdict"`
	Last    time.Time       `json:"last"`
	Total   Tally           `json:"total"`
	Steps   []Tally         `json:"steps"`
}

// PageCount is a URL with the visits to it that a filter chose.
type PageCount struct {
	URL    string `json:"url"`
	HostID int    `json:"host_id"`
	Visits int64  `json:"visits"`
	// The rest is of the latest of them.
	Last    time.Time `json:"last"`
	Crawler string    `json:"crawler"`
	Status  int       `json:"status"`
}

// PageList holds the most visited URLs.
type PageList struct {
	Items []PageCount `json:"items"`
	Total int         `json:"total"` // of URLs, with those that the limit leaves out
	// Truncated is set if there were too many URLs to count them all. The latest were counted.
	Truncated bool `json:"truncated"`
	Gaps
}

// Coverage compares a host's sitemaps with what crawlers have fetched.
type Coverage struct {
	// Reading is set while the sitemaps are being read. The rest is then of the reading before, if there was one.
	Reading  bool      `json:"reading"`
	ReadAt   time.Time `json:"read_at,omitzero"`
	Sitemaps []string  `json:"sitemaps"`
	Problems []string  `json:"problems"`
	Listed   int       `json:"listed"`

	// NeverFetched holds listed pages for which no chosen visit got an answer below 400.
	NeverFetched      []string `json:"never_fetched"`
	NeverFetchedTotal int      `json:"never_fetched_total"`
	// Unlisted holds pages (HTML or Markdown, with status 200 or 304) that are in no sitemap, most visited first.
	Unlisted      []PageCount `json:"unlisted"`
	UnlistedTotal int         `json:"unlisted_total"`
	Truncated     bool        `json:"truncated"` // as in PageList
	Gaps
}

// SitemapReading says how the reading of a host's sitemaps went.
type SitemapReading struct {
	Sitemaps []string // the addresses that it began with
	Problems []string
}

// Impostor is the visits from one network in one crawler's name.
type Impostor struct {
	Network string    `json:"network"`
	Crawler string    `json:"crawler"`
	Visits  int64     `json:"visits"`
	Last    time.Time `json:"last"`
}

// ImpostorList holds the impostors with the most visits.
type ImpostorList struct {
	Items     []Impostor `json:"items"`
	Total     int        `json:"total"`     // with those that the limit leaves out
	Truncated bool       `json:"truncated"` // as in PageList
	Gaps
}

// LastVisit is the latest visit of one crawler, with the number of all its visits.
type LastVisit struct {
	Visit
	Visits int64 `json:"visits"`
}

// LastVisitList has an item for each crawler and verdict, the latest first.
type LastVisitList struct {
	Items []LastVisit `json:"items"`
	Gaps
}

// Stats describes this node's history.
type Stats struct {
	Enabled bool   `json:"enabled"`
	Bytes   int64  `json:"bytes"`
	Written uint64 `json:"written"` // since the start, as is Dropped
	Dropped uint64 `json:"dropped"`
	// Warning says why visits are not being kept, or that a damaged file was set aside.
	Warning string `json:"warning,omitempty"`
}
