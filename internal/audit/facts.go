package audit

import (
	"cmp"
	"mime"
	"net/http"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Facts are what a page tells a crawler. They are plain and bounded, and every URL in them is absolute.
type Facts struct {
	URL        string `json:"url"`
	Status     int    `json:"status"`
	IsHTML     bool   `json:"is_html,omitempty"`
	RedirectTo string `json:"redirect_to,omitempty"`
	// RedirectsToItself is set if RedirectTo is the very address that was asked for, not another spelling of it.
	RedirectsToItself bool `json:"redirects_to_itself,omitempty"`
	// SaysNotFound is set if the status is 200 and the text is that of a missing page.
	SaysNotFound bool `json:"says_not_found,omitempty"`

	Title       string `json:"title,omitempty"`
	Heading     string `json:"heading,omitempty"` // the first h1 of its own content, or else the first heading
	Description string `json:"description,omitempty"`
	Canonical   string `json:"canonical,omitempty"`
	Robots      string `json:"robots,omitempty"` // of the metas and X-Robots-Tag
	Language    string `json:"language,omitempty"`
	NoIndex     bool   `json:"noindex,omitempty"`
	NoFollow    bool   `json:"nofollow,omitempty"`

	Alternates     []Alternate `json:"alternates,omitempty"`
	StructuredData []string    `json:"structured_data,omitempty"` // the types in its JSON-LD
	Links          []string    `json:"links,omitempty"`           // distinct, without fragments
	Words          int         `json:"words"`
	Size           int         `json:"size"` // of the body, in bytes
}

// Alternate is the same page in another language.
type Alternate struct {
	Language string `json:"language"`
	URL      string `json:"url"`
}

// document is a page that has been read: its facts, and what else the checks need.
type document struct {
	Facts
	tags         tags
	base         string
	own          ownText
	notFoundText string    // the words by which it says so
	dataProblems []Problem // of its JSON-LD
}

// Read returns the facts of an answer, which may be a snapshot or an origin's own
// HTML. The body must not be compressed.
func Read(url string, status int, header page.Header, body []byte) Facts {
	return read(url, status, header, body, scanner{}).Facts
}

// read takes a scanner for its options.
func read(url string, status int, header page.Header, body []byte, s scanner) *document {
	d := &document{Facts: Facts{URL: url, Status: status, Size: len(body), IsHTML: isHTML(header, body)}}
	if location := header.Get("Location"); status/100 == 3 && location != "" {
		d.RedirectTo = resolve(url, location)
		d.RedirectsToItself = d.RedirectTo != "" && d.RedirectTo == resolve(url, "")
	}
	if d.IsHTML {
		alsoOnLine := s.onLine
		s.onLine = func(l line) {
			words := countWords(l.text)
			d.Words += words
			d.own.add(l, words)
			if alsoOnLine != nil {
				alsoOnLine(l)
			}
		}
		s.scan(asUTF8(header, body))
	}
	s.tags.noteHeader(header)
	d.tags = s.tags
	d.takeTags(header)
	d.takeURLs()
	d.StructuredData, d.dataProblems = readStructuredData(d.tags.jsonLD)
	if status == http.StatusOK && d.IsHTML {
		d.notFoundText = d.own.notFoundText(url, d.Title)
		d.SaysNotFound = d.notFoundText != ""
	}
	return d
}

func isHTML(header page.Header, body []byte) bool {
	contentType := header.Get("Content-Type")
	if contentType == "" {
		contentType = http.DetectContentType(body)
	}
	mediaType, _, _ := mime.ParseMediaType(contentType)
	return mediaType == "text/html" || mediaType == "application/xhtml+xml"
}

func asUTF8(header page.Header, body []byte) []byte {
	if utf8.Valid(body) {
		return body
	}
	encoding, _, _ := charset.DetermineEncoding(body, header.Get("Content-Type"))
	decoded, err := encoding.NewDecoder().Bytes(body)
	if err != nil {
		return body
	}
	return decoded
}

var (
	noIndexRule   = regexp.MustCompile(`(?i)\b(noindex|none)\b`)
	noFollowRule  = regexp.MustCompile(`(?i)\b(nofollow|none)\b`)
	noPreviewRule = regexp.MustCompile(`(?i)max-image-preview\s*:\s*none`)
)

func (d *document) takeTags(header page.Header) {
	d.Title, d.Heading, d.Description = d.tags.title, d.own.heading, d.tags.description
	d.Language = cmp.Or(d.tags.language, plain(header.Get("Content-Language"), maxName))
	robots := strings.Join(d.tags.robots, ", ")
	d.Robots = plain(robots, maxTitle)
	robots = noPreviewRule.ReplaceAllString(robots, "")
	d.NoIndex, d.NoFollow = noIndexRule.MatchString(robots), noFollowRule.MatchString(robots)
}

func (f Facts) isRedirect() bool { return f.RedirectTo != "" }

// isGone reports whether the page does not exist, whatever status it says so with.
func (f Facts) isGone() bool {
	return f.Status == http.StatusNotFound || f.Status == http.StatusGone || f.SaysNotFound
}

// isIndexable reports whether the page is HTML that a search engine may list.
func (f Facts) isIndexable() bool {
	return f.Status == http.StatusOK && f.IsHTML && !f.NoIndex && !f.SaysNotFound
}
