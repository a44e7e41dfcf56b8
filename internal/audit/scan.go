package audit

import (
	"bytes"
	"strings"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/pagekiln/pagekiln/internal/wire"
)

const (
	maxDepth    = 512 // as in Chrome's parser
	maxUnclosed = 64  // elements that one end tag may close
)

type openElement struct {
	name uint64 // a hash, since a custom element has no atom
	atom atom.Atom
	place
}

// line is text as a browser would break it. Its text is valid only during the call that gets it.
type line struct {
	text string
	place
}

// scanner passes over HTML once, and builds no tree. It is a cheaper reader than
// content.OfHTML, since every render pays for it, and it copes with unclosed elements.
type scanner struct {
	// withoutScripts reads as a crawler that runs none: it sees noscript, and hidden text too.
	withoutScripts bool
	onLine         func(line)

	tags      tags
	open      []openElement
	text      []byte
	textPlace place // of the first word in text; link only if every word is in one
	hasWords  bool
	rawText   atom.Atom // the element that the next token is the raw text of
	isJSONLD  bool
}

func (s *scanner) scan(body []byte) {
	s.open = append(s.open, openElement{})
	for tokens := html.NewTokenizer(bytes.NewReader(body)); ; {
		kind, rawText := tokens.Next(), s.rawText
		s.rawText = 0
		switch kind {
		case html.ErrorToken:
			s.endLine()
			return
		case html.TextToken:
			s.addText(tokens, rawText)
		case html.StartTagToken, html.SelfClosingTagToken:
			s.start(tokens, kind == html.SelfClosingTagToken)
		case html.EndTagToken:
			name, _ := tokens.TagName()
			s.end(name)
		}
	}
}

func (s *scanner) top() *openElement { return &s.open[len(s.open)-1] }

func (s *scanner) start(tokens *html.Tokenizer, selfClosing bool) {
	name, hasAttributes := tokens.TagName()
	e := openElement{name: xxhash.Sum64(name), atom: atom.Lookup(name)}
	if !isInline(e.atom) {
		s.endLine()
	}
	if endsByItself(s.top().atom, e.atom) {
		s.open = s.open[:len(s.open)-1]
	}
	a := readAttributes(tokens, hasAttributes)
	e.place = s.top().enter(e.atom, &a)
	if !e.inert {
		s.tags.note(e.atom, &a)
	}
	switch e.atom {
	case atom.Script, atom.Style, atom.Title, atom.Textarea, atom.Iframe, atom.Noembed, atom.Noframes, atom.Noscript:
		if selfClosing && e.foreign || e.atom == atom.Noscript && s.withoutScripts {
			tokens.NextIsNotRawText()
		} else {
			s.rawText, s.isJSONLD = e.atom, strings.Contains(strings.ToLower(a.kind), "ld+json")
		}
	}
	if !isVoid(e.atom) && (!selfClosing || !e.foreign) && len(s.open) < maxDepth {
		s.open = append(s.open, e)
	}
}

func (s *scanner) end(name []byte) {
	if !isInline(atom.Lookup(name)) {
		s.endLine()
	}
	hash := xxhash.Sum64(name)
	for i := len(s.open) - 1; i > max(0, len(s.open)-maxUnclosed); i-- {
		if s.open[i].name == hash {
			s.open = s.open[:i]
			return
		}
	}
}

func (s *scanner) addText(tokens *html.Tokenizer, rawText atom.Atom) {
	switch p := s.top().place; {
	case p.inert:
	case rawText == atom.Title && !p.foreign:
		s.tags.noteTitle(tokens.Text())
	case rawText == atom.Script && s.isJSONLD:
		s.tags.noteJSONLD(tokens.Text())
	case rawText == 0 && (!p.hidden || s.withoutScripts):
		text := tokens.Text()
		s.text = append(s.text, text...)
		if len(bytes.TrimSpace(text)) == 0 {
			return
		}
		if !s.hasWords {
			s.textPlace, s.hasWords = p, true
		}
		s.textPlace.link = s.textPlace.link && p.link
	}
}

func (s *scanner) endLine() {
	if s.hasWords {
		s.onLine(line{wire.View(s.text), s.textPlace})
	}
	s.text, s.hasWords = s.text[:0], false
}
