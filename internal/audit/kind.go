// Package audit says what a page tells a crawler, and what is wrong with it. A
// false alarm counts as a fault, so a rule in doubt stays silent.
//
// It does no I/O, and imports only content, page, urlkey and wire.
package audit

// Kind is a kind of problem.
type Kind string

// The kinds.
const (
	RenderFailed      Kind = "render-failed"
	OriginError       Kind = "origin-error"
	Degraded          Kind = "degraded"
	RedirectLoop      Kind = "redirect-loop"
	Soft404           Kind = "soft-404"
	BadCanonical      Kind = "bad-canonical"
	TooLarge          Kind = "too-large"
	NoIndexInSitemap  Kind = "noindex-in-sitemap"
	NoTitle           Kind = "no-title"
	BrokenLink        Kind = "broken-link"
	BadStructuredData Kind = "bad-structured-data"
	ScriptError       Kind = "script-error"
	RequestFailed     Kind = "request-failed"
	DuplicateTitle    Kind = "duplicate-title"
	RedirectInSitemap Kind = "redirect-in-sitemap"
	SecondOpinion     Kind = "second-opinion"
)

// Kinds lists them all, the worst first.
var Kinds = []Kind{
	RenderFailed, OriginError, Degraded, RedirectLoop, Soft404, BadCanonical, TooLarge, NoIndexInSitemap, NoTitle, BrokenLink,
	BadStructuredData, ScriptError, RequestFailed, DuplicateTitle, RedirectInSitemap, SecondOpinion,
}

// Severity says how bad a kind is.
type Severity string

// The severities.
const (
	Error   Severity = "error"   // crawlers lose the page or a part of it, or get a wrong one
	Warning Severity = "warning" // crawlers still get the page
)

// Problem is one thing that is wrong with a page. Its texts are single bounded
// lines, which may quote the page.
type Problem struct {
	Kind Kind `json:"kind"`
	// Cause is what pages with one cause share, and so the key of their group. It may be "".
	Cause  string `json:"cause"`
	Detail string `json:"detail"` // what was seen on this page
}

func newProblem(kind Kind, cause, detail string) Problem {
	return Problem{kind, plain(cause, maxCause), plain(detail, maxDetail)}
}

// Severity says how bad problems of the kind are.
func (k Kind) Severity() Severity { return descriptions[k].severity }

// Title names a group of such problems.
func (k Kind) Title() string { return descriptions[k].title }

// Advice says what to do about them.
func (k Kind) Advice() string { return descriptions[k].advice }

var descriptions = map[Kind]struct {
	severity      Severity
	title, advice string
}{
	RenderFailed: {Error, "Pages that could not be rendered",
		"Run pagekiln render on the URL to see it fail. Check that the site can be reached, and that no script loops or reloads the page without end."},
	OriginError: {Error, "Pages that answer with a server error",
		"Look for the URL in the site's own log. Crawlers slow down on such answers, and drop a page that keeps giving them."},
	Degraded: {Error, "Pages that render blank or incomplete",
		"Mend the script or request that is named. If the page does not need that request, list it in render.ignored_requests."},
	RedirectLoop: {Error, "Redirects that never arrive",
		"Remove one of the rules that undo each other. If a page redirects to itself, check that the site trusts X-Forwarded-Proto."},
	Soft404: {Error, "Pages that say \"not found\" with status 200",
		`Have the view add <meta name="prerender-status-code" content="404">, so that crawlers get a 404. If the page should exist, find out why its data is missing.`},
	BadCanonical: {Error, "Pages with a wrong canonical URL",
		"Give each page one canonical link: its own public URL, or that of an indexable page with the same content. Crawlers may index the target in place of the page."},
	TooLarge: {Error, "Pages too large for crawlers",
		"Googlebot reads only the first 2 MB of HTML. Move inline data, styles and images into files, or split the page."},
	NoIndexInSitemap: {Error, "Pages in the sitemap that forbid indexing",
		"Remove noindex if the page should be found. Otherwise take it out of the sitemap."},
	NoTitle: {Error, "Pages without a title",
		"Set a <title> that says what the page is about. Search results show it as their headline."},
	BrokenLink: {Error, "Links to pages that do not exist",
		"Correct or remove the link, or redirect its target to the page that replaced it."},
	BadStructuredData: {Error, "Structured data that crawlers cannot use",
		"Write JSON-LD with a JSON serialiser, not a text template, and give each item an @context and an @type."},
	ScriptError: {Warning, "Uncaught script errors",
		"Open the page with the browser's console, and mend the error. What the script had still to do is missing for crawlers too."},
	RequestFailed: {Warning, "Scripts, styles and images that do not load",
		"Restore the file, or stop asking for it. If the page does not need it, list it in render.ignored_requests."},
	DuplicateTitle: {Warning, "Different pages with the same title",
		"Give each page a title of its own. If they are one page, point their canonical links at one URL."},
	RedirectInSitemap: {Warning, "Redirects in the sitemap",
		"List the URL that the redirect leads to in its place."},
	SecondOpinion: {Warning, "Pages that need a slow render",
		"Crawlers get the whole page, but each render costs more. Set window.prerenderReady to false at the start, and to true once the content is there."},
}
