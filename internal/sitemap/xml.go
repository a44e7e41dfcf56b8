package sitemap

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/net/html/charset"
)

// dialect names the elements that matter under one kind of root.
type dialect struct {
	entry, url, date string
	depth            int // of an entry; the root has 1
}

var dialects = map[string]dialect{
	"urlset":       {"url", "loc", "lastmod", 2},
	"sitemapindex": {"sitemap", "loc", "lastmod", 2},
	"rss":          {"item", "link", "pubdate", 3},
	"feed":         {"entry", "link", "updated", 2},
}

const maxDepth = 32

// xmlReader goes by local names and depth, so that any namespace prefix works
// while the loc of an image, which lies deeper, is not taken for a page's.
type xmlReader struct {
	dialect
	depth   int
	current *Entry
	text    strings.Builder // of the entry's child that is open
	each    func(Entry) error
}

func readXML(r io.Reader, wide bool, skippedLines int, each func(Entry) error) error {
	tags := &tagLimiter{r: bufio.NewReader(r)}
	d := xml.NewDecoder(tags)
	d.Strict = false // a bare & in a URL is the commonest fault, and is not ambiguous
	d.CharsetReader = func(label string, _ io.Reader) (io.Reader, error) {
		if wide || strings.HasPrefix(strings.ToLower(label), "utf") {
			return tags, nil // the bytes have already shown what they are
		}
		decoded, err := charset.NewReaderLabel(label, tags.r)
		if err != nil {
			return nil, err
		}
		tags.r = bufio.NewReader(decoded)
		return tags, nil
	}
	x := xmlReader{each: each}
	for {
		tags.read, tags.inTag = 0, false
		token, err := d.Token()
		line, _ := d.InputPos()
		line += skippedLines
		if errors.Is(err, io.EOF) {
			return errors.New("it holds no sitemap")
		}
		if errors.Is(err, errLongTag) {
			return fmt.Errorf("line %d: %w", line, err)
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return fmt.Errorf("line %d: not valid XML: %s", line, syntax.Msg)
		} else if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			err = x.open(token, line)
		case xml.CharData:
			if x.current != nil && x.depth == x.dialect.depth+1 {
				x.text.Write(token)
			}
		case xml.EndElement:
			if err = x.close(token, line); err == nil && x.depth == 0 {
				// What follows the root is ignored, but gzip's checksum is at the very end.
				_, err = io.Copy(io.Discard, r)
				return err
			}
		}
		if err != nil {
			return err
		}
	}
}

func (x *xmlReader) open(e xml.StartElement, line int) error {
	name := strings.ToLower(e.Name.Local)
	x.depth++
	switch {
	case x.depth == 1:
		var known bool
		if x.dialect, known = dialects[name]; !known {
			return fmt.Errorf("it is not a sitemap: its root element is <%.40s>, not <urlset> or <sitemapindex>", name)
		}
	case x.depth > maxDepth:
		return fmt.Errorf("line %d: nested too deeply", line)
	case x.depth == x.dialect.depth && name == x.entry:
		x.current = &Entry{Line: line, Sitemap: name == "sitemap"}
	case x.current != nil && x.depth == x.dialect.depth+1:
		x.text.Reset()
		if rel := attribute(e, "rel"); name == "link" && (rel == "" || rel == "alternate") {
			x.text.WriteString(attribute(e, "href")) // Atom
		}
	}
	return nil
}

func attribute(e xml.StartElement, name string) string {
	if i := slices.IndexFunc(e.Attr, func(a xml.Attr) bool { return a.Name.Local == name }); i >= 0 {
		return e.Attr[i].Value
	}
	return ""
}

func (x *xmlReader) close(e xml.EndElement, line int) error {
	x.depth--
	switch name, text := strings.ToLower(e.Name.Local), strings.TrimSpace(x.text.String()); {
	case x.current == nil:
	case x.depth < x.dialect.depth:
		entry := *x.current
		x.current = nil
		return x.each(entry)
	case x.depth > x.dialect.depth:
	case name == x.url && x.current.URL == "":
		x.current.URL, x.current.Line = text, line
	case name == x.date:
		x.current.Modified = parseDate(text)
	}
	return nil
}
