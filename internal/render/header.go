package render

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render/egress"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

const maxMetaHeader = 4 << 10

// neverKept lists the fields that belong to one connection or one visitor, or
// that the gateway writes itself.
var neverKept = []string{
	"Set-Cookie", "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "TE", "Trailer", "Transfer-Encoding",
	"Upgrade", "Content-Length", "Content-Range", "Date", "Age", "Server", "Cache-Status", "X-Cache-Age",
	"X-Render-Source", "X-Render-Cache", "X-Request-ID", "X-Edge-Render", "X-Odac-Cache",
}

// originBodyFields lists the fields that describe the origin's bytes, not a snapshot's.
var originBodyFields = []string{"Content-Type", "Content-Encoding", "ETag"}

var (
	noIndexRule    = regexp.MustCompile(`(?i)\b(noindex|none)\s*(,|$)`)
	noPreviewRule  = regexp.MustCompile(`(?i)max-image-preview\s*:\s*none`)
	instantRefresh = regexp.MustCompile(`(?i)^\s*0+(?:\.\d*)?\s*[;,]\s*(?:url\s*=\s*)?['"]?([^'"]+)`)
)

// noIndex reports whether rules for robots keep a page out of the index.
func noIndex(rules string) bool {
	return noIndexRule.MatchString(noPreviewRule.ReplaceAllString(rules, ""))
}

// snapshot starts a snapshot with the document's status and tags, the fields
// that are safe or that its status needs, and the named ones.
func (t *task) snapshot(d *egress.Document, names ...string) *page.Snapshot {
	h := d.Header
	var all page.Header
	for _, name := range slices.Sorted(maps.Keys(h)) {
		for _, value := range h[name] {
			all = append(all, page.Field{Name: name, Value: value})
		}
	}
	kept := all.Only(slices.Concat(names, policy.StatusFields(d.Status), t.rule.Headers.SafeResponse)...).Without(neverKept...)
	s := &page.Snapshot{Status: d.Status, Header: kept, Tags: policy.Tags(all)}
	s.Report.NoIndex = slices.ContainsFunc(h.Values("X-Robots-Tag"), noIndex)
	return s
}

// rendered starts the snapshot of a page that a tab has shown.
func (t *task) rendered(d *egress.Document) *page.Snapshot {
	s := t.snapshot(d)
	s.Header = s.Header.Without(originBodyFields...).Without("Last-Modified").With("Content-Type", "text/html; charset=utf-8")
	return s
}

// meta is a meta element that bears on the response.
type meta struct {
	Name    string `json:"name"`
	Content string `json:"content"`
}

// applyMetas lets the page set its status and fields, and returns what it had to refuse.
func applyMetas(s *page.Snapshot, metas []meta, base string) (refused []string) {
	var set page.Header
	for _, m := range metas {
		switch m.Name {
		case "robots":
			s.Report.NoIndex = s.Report.NoIndex || noIndex(m.Content)
		case "refresh":
			if to := resolveRefresh(m.Content, base); to != "" && s.Status == http.StatusOK {
				s.Status, set = http.StatusFound, set.With("Location", to)
			}
		case "prerender-status-code":
			status, err := strconv.Atoi(strings.TrimSpace(m.Content))
			if err != nil || status < http.StatusOK || status > 599 || status == http.StatusNotModified || status == http.StatusPartialContent {
				refused = append(refused, fmt.Sprintf("prerender-status-code %q is not a status for a page", m.Content))
				continue
			}
			s.Status = status
		case "prerender-header":
			f, ok := metaField(m.Content)
			if !ok {
				refused = append(refused, fmt.Sprintf("prerender-header %q is not a field that a page may set", m.Content))
				continue
			}
			if f.Is("Location") {
				set = set.Without("Location")
			}
			set = append(set, f)
		}
	}
	for _, f := range set {
		s.Header = s.Header.Without(f.Name)
	}
	s.Header = append(s.Header, set...)
	s.Report.NoIndex = s.Report.NoIndex || noIndex(set.Join("X-Robots-Tag"))
	if !page.HasBody(s.Status) {
		s.Body = nil
	}
	return refused
}

func metaField(content string) (f page.Field, ok bool) {
	name, value, found := strings.Cut(content, ":")
	f = page.Field{Name: http.CanonicalHeaderKey(strings.TrimSpace(name)), Value: strings.TrimSpace(value)}
	ok = found && len(content) <= maxMetaHeader && !f.In(neverKept) && !f.In(originBodyFields) &&
		httpguts.ValidHeaderFieldName(f.Name) && httpguts.ValidHeaderFieldValue(f.Value)
	if f.Is("Location") {
		f.Value = escapeNonASCII(f.Value)
	}
	return f, ok
}

// resolveRefresh returns where a refresh meta sends the reader at once, or "".
func resolveRefresh(content, base string) string {
	m := instantRefresh.FindStringSubmatch(content)
	if m == nil {
		return ""
	}
	if to := urlkey.Join(base, m[1]); to != base {
		return to
	}
	return ""
}

func escapeNonASCII(address string) string {
	var out strings.Builder
	for _, c := range []byte(address) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}
