package yamlfile

import (
	"fmt"
	"maps"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// go-yaml takes about a kilobyte for each token, and time by the square of a
// mapping's keys. These bounds keep a reload from bringing the gateway down.
const (
	maxMarks   = 500_000 // punctuation in one file
	maxKeys    = 2000
	maxNesting = 64
	maxColumn  = 1000 // of a key or a "-", which nest without brackets
)

// tokenize corrects a fault of go-yaml: inside braces it takes any colon for the
// end of a key, and so reads {a: [localhost:80]} as a list of mappings.
func tokenize(text string) (corrected token.Tokens) {
	tokens := lexer.Tokenize(trimLines(text))
	for i := 0; i < len(tokens); i++ {
		t, last := tokens[i], len(corrected)-1
		if t.Type == token.MappingValueType && last >= 0 && i+1 < len(tokens) && isPlain(tokens[i+1]) &&
			strings.HasPrefix(tokens[i+1].Origin, tokens[i+1].Value) && corrected[last].Indicator != token.QuotedScalarIndicator {
			i++
			value, at := ":"+tokens[i].Value, t.Position
			if isPlain(corrected[last]) {
				value, at, corrected = corrected[last].Value+value, corrected[last].Position, corrected[:last]
			}
			t = token.String(value, value, at)
		}
		corrected.Add(t)
	}
	return corrected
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

// tooManyMarks estimates, before they are made, whether there are too many tokens.
func tooManyMarks(text string) bool {
	marks := 0
	for i := range len(text) {
		if strings.IndexByte(`:-,[]{}?&*!#"'|>`, text[i]) >= 0 {
			marks++
		}
	}
	return marks > maxMarks
}

// checkBounds finds a token that is nested too deeply or has too many siblings.
func checkBounds(tokens token.Tokens) (at *token.Token, cause string) {
	depth, keys := 0, map[int]int{} // of each open block mapping, by column
	for _, t := range tokens {
		column := t.Position.Column
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			depth++
		case token.SequenceEndType, token.MappingEndType:
			depth = max(depth-1, 0)
		}
		isEntry := t.Type == token.SequenceEntryType || t.Type == token.MappingKeyType
		isKey := depth == 0 && (t.Type == token.MappingKeyType || t.NextType() == token.MappingValueType)
		if depth > maxNesting || (isEntry || isKey) && column > maxColumn {
			return t, "nested too deeply"
		}
		if isEntry || isKey {
			maps.DeleteFunc(keys, func(open, _ int) bool { return open > column })
		}
		if isKey {
			keys[column]++
			if keys[column] > maxKeys {
				return t, fmt.Sprintf("a mapping has more than %d keys", maxKeys)
			}
		}
	}
	return nil, ""
}
