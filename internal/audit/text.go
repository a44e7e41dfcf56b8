package audit

import (
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Bounds, in bytes, on what a page can have us keep.
const (
	maxName   = 100 // a language or a type
	maxTitle  = 300
	maxCause  = 300
	maxDetail = 600
	maxURL    = 2048
)

// plain returns a page's text as one line of valid UTF-8, of at most limit bytes,
// with nothing that could steer a terminal or turn the text around it.
func plain(text string, limit int) string {
	const ellipsis = "…"
	out, spaceDue := make([]byte, 0, min(len(text), limit)), false
	for _, r := range text {
		switch {
		case unicode.IsSpace(r) || unicode.IsControl(r):
			spaceDue = len(out) > 0
			continue
		case r >= utf8.RuneSelf && (r == '\ufeff' || r == '\u200b' || unicode.Is(unicode.Bidi_Control, r)):
			continue
		case spaceDue:
			out, spaceDue = append(out, ' '), false
		}
		out = utf8.AppendRune(out, r)
		if len(out) > limit {
			return strings.ToValidUTF8(string(out[:limit-len(ellipsis)]), "") + ellipsis
		}
	}
	return string(out)
}

// wordsOf yields the runs of letters and digits in a text. In writing that has no
// spaces, two characters pass for a word.
func wordsOf(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, unspaced := -1, 0
		for i, r := range text {
			inWord := unicode.IsLetter(r) || unicode.IsDigit(r) || r >= utf8.RuneSelf && unicode.IsMark(r)
			if start >= 0 && (!inWord || unspaced == 2) {
				if !yield(text[start:i]) {
					return
				}
				start, unspaced = -1, 0
			}
			if inWord && start < 0 {
				start = i
			}
			if inWord && r >= '\u0e00' && unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar) {
				unspaced++
			}
		}
		if start >= 0 {
			yield(text[start:])
		}
	}
}

func countWords(text string) (n int) {
	for range wordsOf(text) {
		n++
	}
	return n
}

// hasWord reports whether a list with white space between its members, such as rel, has this one.
func hasWord(list, word string) bool {
	for member := range strings.FieldsSeq(list) {
		if strings.EqualFold(member, word) {
			return true
		}
	}
	return false
}
