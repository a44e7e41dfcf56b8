package audit

import (
	"bytes"
	"regexp"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// Bounds on the lists of a page.
const (
	maxLinks      = 2000
	maxAlternates = 200
	maxTags       = 50 // of any other sort
)

// attributes are those of a start tag that matter here. They are views of the
// tokenizer's buffer, so what is kept must be copied.
type attributes struct {
	href, src, rel, name, content, kind, role, lang, hreflang string
	hidden, open, shadowRoot                                  bool
}

var hiddenStyle = regexp.MustCompile(`(?i)(^|;)\s*display\s*:\s*none`)

func readAttributes(tokens *html.Tokenizer, more bool) (a attributes) {
	for more {
		var key, raw []byte
		key, raw, more = tokens.TagAttr()
		switch value := wire.View(raw); string(key) {
		case "href":
			a.href = value
		case "src":
			a.src = value
		case "rel":
			a.rel = value
		case "name":
			a.name = value
		case "content":
			a.content = value
		case "type":
			a.kind = value
		case "role":
			a.role = value
		case "lang":
			a.lang = value
		case "hreflang":
			a.hreflang = value
		case "hidden":
			a.hidden = true
		case "style":
			a.hidden = a.hidden || strings.Contains(value, "none") && hiddenStyle.MatchString(value)
		case "open":
			a.open = true
		case "shadowrootmode":
			a.shadowRoot = true
		}
	}
	return a
}

// tags holds what a page's markup and header say to crawlers. Its URLs are as they were written.
type tags struct {
	title, description, language, base string
	hasTitle                           bool
	robots, canonicals, links, images  []string
	alternates                         []Alternate
	jsonLD                             [][]byte
	seenLinks                          map[string]bool
}

// keep appends a copy of a value, unless the list is full or the value is too long for a URL.
func keep(list []string, value string, most int) []string {
	value = strings.TrimSpace(value)
	if value == "" || len(value) > maxURL || len(list) >= most {
		return list
	}
	return append(list, strings.Clone(value))
}

func (t *tags) note(name atom.Atom, a *attributes) {
	switch name {
	case atom.A, atom.Area:
		t.noteAnchor(a.href)
	case atom.Img:
		t.images = keep(t.images, a.src, maxLinks)
	case atom.Link:
		t.noteLink(a.rel, a.hreflang, a.href)
	case atom.Meta:
		t.noteMeta(strings.ToLower(a.name), a.content)
	case atom.Html:
		if t.language == "" {
			t.language = plain(a.lang, maxName)
		}
	case atom.Base:
		if t.base == "" && len(a.href) <= maxURL {
			t.base = strings.Clone(a.href)
		}
	}
}

func (t *tags) noteAnchor(href string) {
	href, _, _ = strings.Cut(href, "#")
	if t.seenLinks[href] {
		return
	}
	count := len(t.links)
	t.links = keep(t.links, href, maxLinks)
	if len(t.links) > count {
		if t.seenLinks == nil {
			t.seenLinks = map[string]bool{}
		}
		t.seenLinks[t.links[count]] = true
	}
}

func (t *tags) noteLink(rel, hreflang, href string) {
	switch {
	case hasWord(rel, "canonical"):
		t.canonicals = keep(t.canonicals, href, maxTags)
	case hasWord(rel, "alternate") && hreflang != "" && len(t.alternates) < maxAlternates && len(href) <= maxURL:
		t.alternates = append(t.alternates, Alternate{plain(hreflang, maxName), strings.Clone(href)})
	}
}

func (t *tags) noteMeta(name, content string) {
	switch name {
	case "description":
		if t.description == "" {
			t.description = plain(content, maxDetail)
		}
	case "robots", "googlebot":
		t.robots = keep(t.robots, content, maxTags)
	}
}

func (t *tags) noteTitle(text []byte) {
	if !t.hasTitle {
		t.title, t.hasTitle = plain(wire.View(text), maxTitle), true
	}
}

func (t *tags) noteJSONLD(text []byte) {
	if len(t.jsonLD) < maxTags {
		t.jsonLD = append(t.jsonLD, bytes.Clone(text))
	}
}

var (
	linkValue     = regexp.MustCompile(`<([^>]*)>([^<]*)`)
	linkParameter = regexp.MustCompile(`(?i);\s*(rel|hreflang)\s*=\s*(?:"([^"]*)"|([^\s;,]+))`)
	// robotName matches the start of an X-Robots-Tag that may be meant for one crawler.
	robotName = regexp.MustCompile(`^\s*([\w-]+)\s*:`)
	// forAll matches the names that do not narrow it: those of rules that have a value, and of the crawlers that matter most.
	forAll = regexp.MustCompile(`(?i)^(max-.*|unavailable_after|googlebot|robots)$`)
)

func (t *tags) noteHeader(header page.Header) {
	for _, f := range header {
		switch {
		case f.Is("X-Robots-Tag"):
			robot := robotName.FindStringSubmatch(f.Value)
			if robot == nil || forAll.MatchString(robot[1]) {
				t.robots = keep(t.robots, f.Value, maxTags)
			}
		case f.Is("Link"):
			for _, link := range linkValue.FindAllStringSubmatch(f.Value, maxAlternates) {
				values := map[string]string{}
				for _, p := range linkParameter.FindAllStringSubmatch(link[2], -1) {
					values[strings.ToLower(p[1])] = p[2] + p[3]
				}
				t.noteLink(values["rel"], values["hreflang"], link[1])
			}
		}
	}
}
