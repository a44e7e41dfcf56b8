package content

import (
	"bytes"
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/net/html"

	"github.com/pagekiln/pagekiln/internal/page"
)

// A digest is stored, and is sent as an ETag. Whatever changes the digest of an unchanged page
// makes every crawler fetch it again, so these lists are not shared with the rest of the package.
var (
	digestFields = []string{"Content-Language", "Link", "X-Robots-Tag"}
	// withinWords are the elements that do not part the words around them.
	withinWords = setOf("a abbr b bdi bdo cite code data del dfn em font i ins kbd mark q s samp small span strong time u var wbr")
	// notText are the elements whose raw text no crawler reads.
	notText = setOf("iframe noembed noframes noscript script style")

	// Tags are chosen by name, because the others are where sites put their tokens and trace ids.
	readMeta = regexp.MustCompile(`^(description|keywords|news_keywords|author|rating|thumbnail|viewport|robots|[a-z]*bot(-news)?|yandex|google|baiduspider|` +
		`refresh|content-language|.*verif.*|msvalidate\.01|citation_.+|dc(terms)?\..+|(og|twitter|article|product|fb|al|music|video|book|profile):.+)$`)
	readLink = regexp.MustCompile(`(^| )(canonical|alternate|prev|next|amphtml|author|license|icon)( |$)`)
	// nonceParam matches a query parameter, or one in the path, that is new in each render.
	nonceParam   = regexp.MustCompile(`(?i)[?&;]([\w.-]*(nonce|csrf|xsrf)[\w.-]*|_token|authenticity_token|phpsessid|jsessionid|_gl|_ga)=[^&?#]*`)
	markdownLink = regexp.MustCompile(`\]\([^()\s]+`)
)

// Digest returns a hash of what a crawler takes from an HTML snapshot: its text, head tags, links,
// images and structured data. Ids, classes, nonces, scripts, styles and the order of attributes
// and of head tags have no part in it.
func Digest(header page.Header, body []byte) uint64 {
	d := digester{inOrder: xxhash.New(), space: true}
	for _, name := range digestFields {
		d.addTag(name, withoutPreloads(header.Join(name)))
	}
	var rawOf string // the element that the next text belongs to, if that is not prose
	for tokens := html.NewTokenizer(bytes.NewReader(body)); ; {
		switch kind := tokens.Next(); kind {
		case html.ErrorToken:
			return d.inOrder.Sum64() + d.tags
		case html.TextToken:
			d.addText(rawOf, tokens.Text())
		case html.StartTagToken, html.SelfClosingTagToken:
			rawOf = d.addElement(tokens.Token())
		case html.EndTagToken:
			name, _ := tokens.TagName()
			rawOf, d.space = "", d.space || !withinWords[string(name)]
		}
	}
}

// MarkdownDigest is Digest for a snapshot's Markdown.
func MarkdownDigest(header page.Header, markdown []byte) uint64 {
	steady := markdownLink.ReplaceAllFunc(markdown, func(link []byte) []byte { return []byte(steadyAddress(string(link))) })
	return Digest(header, nil) + xxhash.Sum64(steady)
}

type digester struct {
	inOrder *xxhash.Digest
	tags    uint64 // the sum of the hashes of what may stand in any order
	space   bool   // the next text starts a new word
	scratch []byte
}

const jsonLD = "json-ld"

func (d *digester) addText(rawOf string, text []byte) {
	switch rawOf {
	case "":
		d.addWords(text)
	case "title":
		d.addTag(rawOf, string(text))
	case jsonLD:
		d.addTag(rawOf, withSortedKeys(text))
	}
}

// addWords counts each run of white space as one.
func (d *digester) addWords(text []byte) {
	words := d.scratch[:0]
	for _, c := range text {
		if c <= ' ' {
			d.space = true
			continue
		}
		if d.space {
			words, d.space = append(words, ' '), false
		}
		words = append(words, c)
	}
	_, _ = d.inOrder.Write(words) // never fails
	d.scratch = words
}

func (d *digester) addTag(name, value string) {
	if value = strings.Join(strings.Fields(value), " "); value != "" {
		d.tags += xxhash.Sum64String(name + "\x00" + value)
	}
}

// addValues adds what an element says in its attributes, at its place in the text.
func (d *digester) addValues(values ...string) {
	if cmp.Or(values...) != "" {
		_, _ = d.inOrder.WriteString("\x00" + strings.Join(values, "\x00") + "\x00") // never fails
	}
}

// addElement returns the rawOf for the text that follows the start tag.
func (d *digester) addElement(t html.Token) (rawOf string) {
	get := func(name string) string {
		at := slices.IndexFunc(t.Attr, func(a html.Attribute) bool { return a.Key == name })
		if at < 0 {
			return ""
		}
		return t.Attr[at].Val
	}
	d.space = d.space || !withinWords[t.Data]
	if get("itemprop") != "" || get("itemtype") != "" { // microdata
		d.addValues(get("itemprop"), get("itemtype"), get("content"), get("datetime"), get("value"), steadyAddress(get("href")))
	}
	switch t.Data {
	case "html":
		d.addTag("lang", get("lang"))
	case "base":
		d.addTag("base", get("href"))
	case "meta":
		if name := strings.ToLower(cmp.Or(get("name"), get("property"), get("http-equiv"))); readMeta.MatchString(name) {
			d.addTag("meta "+name, get("content"))
		}
	case "link":
		if rel := strings.ToLower(get("rel")); readLink.MatchString(rel) {
			d.addTag("link "+rel+" "+get("hreflang"), steadyAddress(get("href")))
		}
	case "a", "area", "image":
		d.addValues(steadyAddress(cmp.Or(get("href"), get("xlink:href"))), get("rel"))
	case "img", "source", "video", "audio":
		if width := get("width"); width != "0" && width != "1" { // else a tracking pixel
			d.addValues(steadyAddress(get("src")), get("srcset"), get("poster"), get("alt"))
		}
	case "iframe":
		source, _, _ := strings.Cut(get("src"), "?") // widgets number their frames in the query
		d.addValues(steadyAddress(source))
	case "title":
		return t.Data
	case "script":
		if strings.Contains(strings.ToLower(get("type")), "ld+json") {
			return jsonLD
		}
	}
	if notText[t.Data] {
		return t.Data
	}
	return ""
}

// steadyAddress takes from an address what may be new in each render: its nonces, and a
// fragment that names an id rather than a route.
func steadyAddress(address string) string {
	if strings.HasPrefix(address, "blob:") {
		return "blob:"
	}
	address, fragment, _ := strings.Cut(address, "#")
	if strings.Contains(address, "=") {
		address = nonceParam.ReplaceAllString(address, "")
	}
	if strings.HasPrefix(fragment, "/") || strings.HasPrefix(fragment, "!") {
		return address + "#" + fragment
	}
	return address
}

// withoutPreloads drops the members of a Link field that name a release's assets, and may hold a nonce.
func withoutPreloads(field string) string {
	members := slices.DeleteFunc(strings.Split(field, ","), func(member string) bool {
		return strings.Contains(member, "preload") || strings.Contains(member, "preconnect") || strings.Contains(member, "prefetch")
	})
	return strings.Join(members, ",")
}

// withSortedKeys returns JSON in one form, whatever its spacing and the order of its keys.
func withSortedKeys(text []byte) string {
	var value any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if !json.Valid(text) || decoder.Decode(&value) != nil {
		return string(text)
	}
	sorted, _ := json.Marshal(value) // it was JSON a moment ago
	return string(sorted)
}
