package page

import "time"

// Job asks for one render. It names its settings by host and dimension, so the
// node that runs it applies its own configuration.
type Job struct {
	Host   int
	Dim    int
	URL    string // the public URL, as the crawler spelled it, less tracking parameters
	Header Header // the caller's fields that headers.safe_request lets through
	// Crawler names the one that waits for it, if that is known. Crawlers take turns for tabs.
	Crawler string

	Markdown   bool // make Snapshot.Markdown too
	Background bool // no one is waiting: live jobs go first
	Patient    bool // render in real time, whatever render.events.wait_for says
	Visible    bool // make Snapshot.Visible too
}

// Snapshot is the result of a Job.
type Snapshot struct {
	Status int
	// Header holds Content-Type, Location, the fields that headers.safe_response
	// keeps, and those set by prerender-header metas. Never Set-Cookie.
	Header   Header
	Tags     []string // from the origin's tag headers, such as Surrogate-Key
	Body     []byte
	Markdown []byte // nil unless asked for and the body is HTML
	// Visible is the text that a reader can see, as bare markup. It is "" unless
	// asked for and a tab showed the page.
	Visible string
	// WithoutTab is set if the origin's answer was passed on as it came. It does not travel between nodes.
	WithoutTab bool
	Report     Report
}

// MaxReportLines bounds each list in a Report.
const MaxReportLines = 20

// Report says how a render went.
type Report struct {
	Took     time.Duration
	Ended    string // why the wait ended, as one token: settled, timeout, redirect, not-html...
	Degraded string // why the page is not to be trusted, as one token; "" for a good page
	Strikes  int    // degraded renders in a row, this one included
	NoIndex  bool
	Console  []string // errors; bounded in number and length
	Failed   []string // requests that failed, as "reason URL"; bounded likewise
	// SecondOpinion says what a quick render of the page got wrong, in a patient
	// snapshot that is kept for that reason; bounded likewise.
	SecondOpinion []string
}

// Rendered is a render that has ended, as those who look at pages afterwards get it.
// It is of a page that anyone may see, and nothing in it may be changed.
type Rendered struct {
	Host    int
	Dim     int
	URL     string // normalised
	Address string // as it was opened: Job.URL
	Time    time.Time

	// Snapshot is nil if the render failed, and Failure then says why.
	Snapshot *Snapshot
	Failure  string
	TooLarge bool // it failed by limits.rendered_page
}
