package audit

import (
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
)

// notThePagesFault matches the errors that a healthy page throws because it is in a renderer.
var notThePagesFault = regexp.MustCompile(strings.Join([]string{
	// A request was blocked, or one to another site failed. Those that matter are reported as requests.
	`Failed to fetch($| \()|Network ?Error|^AbortError|^CanceledError`,
	// A tracker was blocked, and the page calls it all the same.
	`\b(ga|gtag|_gaq|_gat|dataLayer|google_tag_manager|googletag|adsbygoogle|fbq|twq|ttq|pintrk|_paq|Matomo|ym|hj|clarity|mixpanel|amplitude|analytics|heap|plausible|Intercom)(\.\w+)? is not (defined|a function)`,
	// Permissions, service workers, autoplay and codecs are refused or missing.
	`^NotAllowedError|^NotSupportedError|ServiceWorker|GeolocationPositionError`,
	// Chrome's notice that it put off a resize, and an error that it may not describe.
	`^(Error: )?ResizeObserver loop|^Script error`,
	// A promise was rejected with nothing, or with the event of a file that did not load.
	`^(Uncaught|\(in promise\)|undefined|null|Event)?$`,
}, "|"))

// uncaughtErrors leaves out what a page only logs, which it has dealt with.
func uncaughtErrors(report page.Report) []string {
	return slices.DeleteFunc(slices.Clone(report.Console), func(line string) bool {
		return !content.IsUncaught(line) || notThePagesFault.MatchString(content.Message(line))
	})
}

func scriptErrors(report page.Report, pageURL string) (problems []Problem) {
	for _, line := range uncaughtErrors(report) {
		problems = addProblem(problems, newProblem(ScriptError, withoutWhatVaries(content.Message(line), pageURL), line))
	}
	return problems
}

var (
	withDigit  = regexp.MustCompile(`\w*\d\w*(-\w*\d\w*)*`)
	apiVersion = regexp.MustCompile(`^v\d+$`)
	// messagePart matches a URL, a path, the start of a text that JSON.parse quotes, the code of an error, or else a word.
	messagePart = regexp.MustCompile(`\bhttps?://[^\s"')]+|\B/[^\s"')]+|(\.\.\.)?".*"(\.\.\.)? is not valid JSON|(#|code |status |\bNG)\d{1,4}\b|[\pL\d_%]+([-.:]\d+|-[\pL\d_%]+)*`)
	codeOfError = regexp.MustCompile(`^(#|code |status |NG)\d{1,4}$`)
)

// withoutWhatVaries returns a message with * for each URL, number and id, and for
// what it repeats of its page's address.
func withoutWhatVaries(message, pageURL string) string {
	ofPage := namesIn(pageURL)
	return messagePart.ReplaceAllStringFunc(plain(message, maxDetail), func(part string) string {
		switch {
		case codeOfError.MatchString(part):
			return part
		case strings.HasSuffix(part, " is not valid JSON"):
			return "* is not valid JSON"
		// A plain word may be in the address by chance, as "map" or "null" are.
		case ofPage[part] && (strings.Contains(part, "-") || isQuotedName(message, part)), strings.ContainsAny(part, "/0123456789"):
			return "*"
		}
		return part
	})
}

// isQuotedName reports whether a message ends with a word or quotes it, other than as a property.
func isQuotedName(message, word string) bool {
	return strings.HasSuffix(message, " "+word) || strings.Contains(message, `"`+word+`"`) ||
		strings.Contains(message, "'"+word+"'") && !strings.Contains(message, "ing '"+word+"')")
}

// namesIn returns the parts of a page's address that tell it from its siblings: the last of its path, and the values of its query.
func namesIn(pageURL string) map[string]bool {
	a := parseAddress(pageURL)
	name := strings.TrimSuffix(path.Base(a.path), ".html")
	decoded, _ := url.PathUnescape(name)
	names := map[string]bool{name: true, decoded: true}
	for pair := range strings.SplitSeq(a.query, "&") {
		_, value, _ := strings.Cut(pair, "=")
		names[value] = true
	}
	delete(names, "")
	return names
}
