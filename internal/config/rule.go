package config

import (
	"bytes"
	"cmp"
	"net/url"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/pattern"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// Rule says what to do for some URLs, with all settings that apply to them.
type Rule struct {
	Match      []string     `key:"match" is:"required" check:"path_pattern" help:"One pattern or a list, matched against the path alone."`
	MatchQuery []QueryMatch `key:"match_query" help:"Parameters that must all be present, each with a pattern or a list of patterns for its value."`
	Action     Action       `key:"action" enum:"render,bypass,block,status_403,status_404,status_410,status" help:"What to do. Empty: what the visitor's dimension says."`
	Status     Status       `key:"status" help:"The answer of a status action."`
	Settings

	// Source is the file and line of the rule; empty for a host's default rule.
	Source string

	forced *Dimension // render.dimension
	first  *Dimension // the host's first render dimension
	bypass *Dimension
}

// QueryMatch is one condition of match_query.
type QueryMatch struct {
	Name     string
	Patterns []string

	values pattern.List
}

// Action is what the gateway does with a request.
type Action string

// The actions. block and the status_NNN forms compile to ActionStatus.
const (
	ActionRender Action = "render"
	ActionBypass Action = "bypass"
	ActionStatus Action = "status"
)

// Status is an answer that the gateway gives by itself.
type Status struct {
	Code    int         `key:"code" min:"200" max:"599" help:"The status code."`
	Reason  string      `key:"reason" check:"header_value" help:"Text for the body."`
	Headers page.Header `key:"headers" help:"Headers to send. A redirect needs Location."`
}

// Decide returns what to do for this visitor, and in which dimension. With
// ActionStatus, a dimension whose own Action is ActionStatus means 403; else
// r.Status is the answer. With ActionBypass the dimension is always 0.
func (r *Rule) Decide(v Visitor, door page.Door) (Action, *Dimension) {
	dim := v.Dimension
	if dim.Action == ActionStatus || r.Action == ActionStatus {
		return ActionStatus, dim
	}
	if r.Action == ActionRender && door == page.Service && dim.Action != ActionRender {
		dim = cmp.Or(r.forced, r.first, dim)
	}
	if r.Action == ActionBypass || dim.Action != ActionRender {
		return ActionBypass, r.bypass
	}
	return ActionRender, cmp.Or(r.forced, dim)
}

// MarkdownDimension returns the dimension in which Markdown is rendered for a visitor
// whom Decide sends to the origin. It is nil if the rule, or the visitor's own dimension, says that it is not.
func (r *Rule) MarkdownDimension(v Visitor) *Dimension {
	if r.Markdown.For != MarkdownForAnyone || r.Action == ActionBypass || v.Matched {
		return nil
	}
	return cmp.Or(r.forced, r.first)
}

// OffersMarkdownURL reports whether the rule's pages have Markdown at their URL plus .md.
func (r *Rule) OffersMarkdownURL() bool {
	return r.Markdown.MDURLs && r.Markdown.For != MarkdownForNoOne && r.Action != ActionBypass && r.Action != ActionStatus
}

// AppendSpelling appends the URL that a render of u opens. key is that of u, and
// its path starts at pathAt.
func (r *Rule) AppendSpelling(dst, key []byte, pathAt int, u urlkey.URL) []byte {
	if r.Render.NormalizeURL {
		return append(dst, key...)
	}
	return urlkey.AppendSpelling(append(dst, key[:pathAt]...), u, &r.TrackingParams)
}

// Spelling returns the URL that a render of rawURL opens, given what
// Host.Resolve returned for it.
func (r *Rule) Spelling(rawURL, keyURL string) string {
	u, _ := urlkey.Split([]byte(rawURL))
	key, _ := urlkey.Split([]byte(keyURL))
	return string(r.AppendSpelling(nil, []byte(keyURL), len(key.Scheme)+len("://")+len(key.Authority), u))
}

// routes holds every pattern of a host's rules, the most specific first.
type routes struct {
	list      []route
	readQuery bool
	memo      pattern.Memo
}

type route struct {
	path pattern.Pattern
	rule *Rule
}

func (rs *routes) sort() {
	slices.SortStableFunc(rs.list, func(a, b route) int {
		return cmp.Or(
			cmp.Compare(a.path.Kind(), b.path.Kind()),
			cmp.Compare(min(len(b.rule.MatchQuery), 1), min(len(a.rule.MatchQuery), 1)),
			cmp.Compare(strings.Count(b.path.String(), "/"), strings.Count(a.path.String(), "/")),
		)
	})
}

// Rule returns the rule for a normalised path and a query as sent. It is never
// nil: where nothing matches, the rule has no Action and the host's settings.
func (h *Host) Rule(path, query []byte) *Rule {
	rs := &h.routes
	if len(rs.list) == 0 {
		return h.fallback
	}
	if !rs.readQuery {
		query = nil
	}
	slot := rs.memo.Slot(path, query)
	i, known := slot.Load()
	if !known {
		i = rs.find(path, query)
		slot.Store(i)
	}
	if i == len(rs.list) {
		return h.fallback
	}
	return rs.list[i].rule
}

// find returns the index of the first route that matches, or len(rs.list). A
// path is tried as sent and as an origin would read it, so that /%61dmin and
// //admin do not slip past a rule for /admin.
func (rs *routes) find(sent, query []byte) int {
	plain := plainPath(sent)
	for i, r := range rs.list {
		if (r.path.Match(sent) || plain != nil && r.path.Match(plain)) && r.rule.matchesQuery(query) {
			return i
		}
	}
	return len(rs.list)
}

// plainPath returns the path decoded and cleaned, or nil if it is so already.
func plainPath(sent []byte) []byte {
	if bytes.IndexByte(sent, '%') < 0 && !bytes.Contains(sent, []byte("//")) {
		return nil
	}
	decoded := unescape(sent)
	plain := path.Clean(decoded)
	if plain != "/" && strings.HasSuffix(decoded, "/") {
		plain += "/"
	}
	return []byte(plain)
}

// unescape decodes percent-escapes, and leaves a stray % as it is. Accents come
// out composed, as they are in patterns.
func unescape(s []byte) string {
	var out strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && i+2 < len(s) {
			if c, err := url.PathUnescape(string(s[i : i+3])); err == nil {
				out.WriteString(c)
				i += 2
				continue
			}
		}
		out.WriteByte(s[i])
	}
	return norm.NFC.String(out.String())
}

func (r *Rule) matchesQuery(query []byte) bool {
	for i := range r.MatchQuery {
		if !r.MatchQuery[i].matches(query) {
			return false
		}
	}
	return true
}

// matches looks at the parameter's first value. An empty value counts as
// absent, except to a regexp that accepts it.
func (m *QueryMatch) matches(query []byte) bool {
	for len(query) > 0 {
		var param []byte
		param, query, _ = bytes.Cut(query, []byte("&"))
		name, value, _ := bytes.Cut(param, []byte("="))
		if string(plainParam(name)) != m.Name {
			continue
		}
		value = plainParam(value)
		for _, p := range m.values {
			if (len(value) > 0 || p.Kind() != pattern.Wildcard) && p.Match(value) {
				return true
			}
		}
		return false
	}
	return false
}

func plainParam(s []byte) []byte {
	if !bytes.ContainsAny(s, "%+") {
		return s
	}
	return []byte(unescape(bytes.ReplaceAll(s, []byte("+"), []byte(" "))))
}
