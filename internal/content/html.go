package content

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"regexp"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/net/html"
)

func setOf(names string) map[string]bool {
	set := map[string]bool{}
	for name := range strings.FieldsSeq(names) {
		set[name] = true
	}
	return set
}

var (
	voidElements        = setOf("area base br col embed frame hr img input link meta param source track wbr")
	inlineElements      = setOf("a abbr b bdi bdo cite code data del dfn em font i img ins kbd mark q s samp small span strong sub sup time u var wbr")
	unseenElements      = setOf("iframe noembed noframes noscript script style template title")
	boilerplateElements = setOf("aside footer header nav")
	boilerplateRoles    = setOf("banner complementary contentinfo navigation")

	crawlerMeta = regexp.MustCompile(`^(description|robots|googlebot|(og|twitter|article|product):.+)$`)
	crawlerLink = regexp.MustCompile(`^(canonical|alternate|prev|next)$`)
	hiddenStyle = regexp.MustCompile(`(?i)(^|;)\s*display\s*:\s*none`)
)

// element is one that has been opened and not yet closed.
type element struct {
	name         string
	place, shape uint64
	children     map[string]uint64 // how many of each name so far
	within
	unseen bool   // its text is not shown
	tag    string // its text is the value of the Tag of this name
	inSVG  bool
}

// next returns the place and shape of the element's next child of that name.
func (e *element) next(name string) (place, shape uint64) {
	if e.children == nil {
		e.children = map[string]uint64{}
	}
	e.children[name]++
	hash := func(parent, count uint64) uint64 {
		var buffer [64]byte
		return xxhash.Sum64(append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(buffer[:0], parent), count), name...))
	}
	return hash(e.place, e.children[name]), hash(e.shape, 0)
}

type reader struct {
	facts Facts
	open  []*element
	tags  element // counts the tags, whose place is their name alone

	line      []byte
	lineOwner *element // that holds the line's first word
	linksOnly bool     // every word of the line is in a link
	running   bool
}

// OfHTML returns the facts of a snapshot's body. It knows no style sheet, so it
// leaves out only the text that the markup itself hides.
//
// A browser wrote the markup and closed every element, so no tree need be built
// to repair it, and there is no limit to its depth.
func OfHTML(body []byte) Facts {
	r := reader{open: []*element{{}}, tags: element{place: 1}}
	for tokens := html.NewTokenizer(bytes.NewReader(body)); ; {
		switch tokens.Next() {
		case html.ErrorToken:
			r.endLine()
			return r.facts
		case html.TextToken:
			r.text(tokens.Text())
		case html.StartTagToken, html.SelfClosingTagToken:
			r.start(tokens.Token())
		case html.CommentToken: // see script/visible.js in internal/render
			r.running = r.running || string(tokens.Text()) == "running"
		case html.EndTagToken:
			r.end(tokens.Token().Data)
		}
	}
}

func (r *reader) top() *element { return r.open[len(r.open)-1] }

func attribute(t html.Token, name string) string {
	for _, a := range t.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

func (r *reader) start(t html.Token) {
	if !inlineElements[t.Data] {
		r.endLine()
	}
	parent, role := r.top(), attribute(t, "role")
	e := &element{name: t.Data, within: parent.within, inSVG: parent.inSVG || t.Data == "svg"}
	e.place, e.shape = parent.next(e.name)
	e.main = e.main || e.name == "main" || role == "main"
	e.boilerplate = !e.main && (e.boilerplate || boilerplateElements[e.name] || boilerplateRoles[role])
	e.heading = e.heading || e.name == "h1"
	e.link = e.link || e.name == "a"
	e.unseen = parent.unseen || unseenElements[e.name] || hiddenStyle.MatchString(attribute(t, "style")) ||
		slices.ContainsFunc(t.Attr, func(a html.Attribute) bool { return a.Key == "hidden" })
	r.note(e, t)
	if t.Type == html.StartTagToken && !voidElements[e.name] {
		r.open = append(r.open, e)
	}
}

// note adds the link, image or tag that an element stands for, if any.
func (r *reader) note(e *element, t html.Token) {
	add := func(kind Kind, value string) {
		if value != "" {
			r.facts = append(r.facts, Fact{Item: Item{kind, value}, place: e.place, shape: e.shape, within: e.within})
		}
	}
	switch e.name {
	case "a":
		add(Link, attribute(t, "href"))
	case "img":
		// A blob's address is new in each render, and what is inline is mostly a placeholder.
		for _, source := range []string{attribute(t, "src"), attribute(t, "srcset")} {
			if source != "" && !strings.HasPrefix(source, "data:") && !strings.HasPrefix(source, "blob:") {
				add(Image, source)
				break
			}
		}
	case "meta":
		if name := strings.ToLower(cmp.Or(attribute(t, "name"), attribute(t, "property"))); crawlerMeta.MatchString(name) {
			r.addTag(name, attribute(t, "content"))
		}
	case "link":
		if rel := strings.ToLower(attribute(t, "rel")); crawlerLink.MatchString(rel) {
			r.addTag(strings.TrimSpace(rel+" "+attribute(t, "hreflang")), attribute(t, "href"))
		}
	case "title":
		if !e.inSVG {
			e.tag = "title"
		}
	case "script":
		if strings.Contains(strings.ToLower(attribute(t, "type")), "ld+json") {
			e.tag = "json-ld"
		}
	}
}

func (r *reader) addTag(name, value string) {
	if value = oneLine(value); value != "" {
		place, shape := r.tags.next(name)
		r.facts = append(r.facts, Fact{Item: Item{Tag, name + ": " + value}, place: place, shape: shape})
	}
}

func (r *reader) end(name string) {
	if !inlineElements[name] {
		r.endLine()
	}
	if r.top().name == name {
		r.open = r.open[:len(r.open)-1]
	}
}

func (r *reader) text(text []byte) {
	switch e := r.top(); {
	case e.tag != "":
		r.addTag(e.tag, string(text))
	case !e.unseen:
		r.line = append(r.line, text...)
		if len(bytes.TrimSpace(text)) > 0 {
			r.linksOnly = e.link && (r.linksOnly || r.lineOwner == nil)
			r.lineOwner = cmp.Or(r.lineOwner, e)
		}
	}
}

func (r *reader) endLine() {
	if e := r.lineOwner; e != nil {
		f := Fact{Item: Item{Text, oneLine(string(r.line))}, within: e.within, running: r.running}
		f.place, f.shape = e.next("#text")
		f.link = r.linksOnly
		r.facts = append(r.facts, f)
	}
	r.line, r.lineOwner, r.running = r.line[:0], nil, false
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
