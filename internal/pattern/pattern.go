// Package pattern matches text against the patterns of the configuration:
// exact, wildcard or regexp. It imports nothing else of this module.
package pattern

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Kind is the form of a pattern. A lower Kind is more specific.
type Kind uint8

// The kinds.
const (
	Exact Kind = iota
	Wildcard
	Regexp
)

// Pattern is one compiled pattern. It is safe for concurrent use.
type Pattern struct {
	text  string
	kind  Kind
	parts []string       // lower case; what lies between the stars
	re    *regexp.Regexp // also for other kinds, where they fold case beyond ASCII
}

// Compile reads "~regexp", "~*regexp" (ignoring case), or text in which each *
// stands for anything. Text ignores case and must match the whole input.
func Compile(text string) (Pattern, error) {
	text = norm.NFC.String(text) // macOS writes ü as two characters
	p := Pattern{text: text}
	if text == "" || text == "~" || text == "~*" {
		return p, errors.New("the pattern is empty")
	}
	expr, isRegexp := strings.CutPrefix(text, "~")
	switch {
	case isRegexp:
		p.kind = Regexp
		if rest, ok := strings.CutPrefix(expr, "*"); ok {
			expr = "(?i)" + rest
		}
	case strings.Contains(text, "*"):
		p.kind = Wildcard
	}
	if !isRegexp {
		if strings.IndexFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) < 0 {
			p.parts = strings.Split(strings.ToLower(text), "*")
			return p, nil
		}
		parts := strings.Split(text, "*")
		for i := range parts {
			parts[i] = regexp.QuoteMeta(parts[i])
		}
		expr = "(?is)^" + strings.Join(parts, ".*") + "$"
	}
	var err error
	if p.re, err = regexp.Compile(expr); err != nil {
		if bad, ok := errors.AsType[*syntax.Error](err); ok {
			err = fmt.Errorf("%s at %q", bad.Code, bad.Expr)
		}
		return p, fmt.Errorf("bad regexp (RE2 syntax): %w", err)
	}
	return p, nil
}

// Kind returns the pattern's form.
func (p Pattern) Kind() Kind { return p.kind }

// String returns the pattern as written.
func (p Pattern) String() string { return p.text }

// Literals counts the characters that stand for themselves.
func (p Pattern) Literals() int {
	if p.kind != Regexp {
		return utf8.RuneCountInString(p.text) - strings.Count(p.text, "*")
	}
	tree, err := syntax.Parse(p.re.String(), syntax.Perl)
	if err != nil {
		return 0
	}
	return literals(tree)
}

func literals(re *syntax.Regexp) (n int) {
	if re.Op == syntax.OpLiteral {
		return len(re.Rune)
	}
	for _, sub := range re.Sub {
		n += literals(sub)
	}
	return n
}

// Match reports whether s matches.
func (p Pattern) Match(s []byte) bool {
	if p.re != nil {
		return p.re.Match(s)
	}
	first, last := p.parts[0], p.parts[len(p.parts)-1]
	if p.kind == Exact {
		return len(s) == len(first) && startsWith(s, first)
	}
	if len(s) < len(first)+len(last) || !startsWith(s, first) || !startsWith(s[len(s)-len(last):], last) {
		return false
	}
	// Taking each part at its first place leaves the most room for the rest.
	s = s[len(first) : len(s)-len(last)]
	for _, part := range p.parts[1 : len(p.parts)-1] {
		for {
			if len(s) < len(part) {
				return false
			}
			if startsWith(s, part) {
				break
			}
			s = s[1:]
		}
		s = s[len(part):]
	}
	return true
}

// startsWith compares without regard to ASCII case. s must be long enough.
func startsWith(s []byte, lower string) bool {
	for i := range len(lower) {
		c := s[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if c != lower[i] {
			return false
		}
	}
	return true
}

// List matches what any of its patterns matches.
type List []Pattern

// MustList compiles patterns that are known to be valid.
func MustList(texts ...string) List {
	list := make(List, len(texts))
	for i, text := range texts {
		var err error
		if list[i], err = Compile(text); err != nil {
			panic(err)
		}
	}
	return list
}

// Match reports whether any pattern matches s.
func (l List) Match(s []byte) bool {
	for i := range l {
		if l[i].Match(s) {
			return true
		}
	}
	return false
}
