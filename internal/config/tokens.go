package config

import (
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

const (
	maxNesting = 64
	maxColumn  = 1000 // of a "-" or "?", which nest without brackets
)

// tokenize mends a fault of go-yaml: inside braces it takes any colon for the
// end of a key, and so reads {a: [localhost:80]} as a list of mappings.
func tokenize(text string) (mended token.Tokens) {
	tokens := lexer.Tokenize(trimLines(text))
	for i := 0; i < len(tokens); i++ {
		t, last := tokens[i], len(mended)-1
		if t.Type == token.MappingValueType && last >= 0 && i+1 < len(tokens) && isPlain(tokens[i+1]) &&
			strings.HasPrefix(tokens[i+1].Origin, tokens[i+1].Value) && mended[last].Indicator != token.QuotedScalarIndicator {
			i++
			value, at := ":"+tokens[i].Value, t.Position
			if isPlain(mended[last]) {
				value, at, mended = mended[last].Value+value, mended[last].Position, mended[:last]
			}
			t = token.String(value, value, at)
		}
		mended.Add(t)
	}
	return mended
}

// isPlain reports whether t is a scalar without quotes.
func isPlain(t *token.Token) bool {
	return t.Indicator == token.NotIndicator && t.CharacterType == token.CharacterTypeMiscellaneous && t.Type != token.MergeKeyType
}

// trimLines drops the blanks that end a line, some of which go-yaml trips over.
func trimLines(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(strings.TrimRight(line, " \t\n\u00a0"))
		out.WriteByte('\n')
	}
	return out.String()
}

func tooDeep(tokens token.Tokens) *token.Token {
	depth := 0
	for _, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			if depth++; depth > maxNesting {
				return t
			}
		case token.SequenceEndType, token.MappingEndType:
			depth = max(depth-1, 0)
		case token.SequenceEntryType, token.MappingKeyType:
			if t.Position.Column > maxColumn {
				return t
			}
		}
	}
	return nil
}
