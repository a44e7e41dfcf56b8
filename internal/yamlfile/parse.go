// Package yamlfile parses YAML as people write it, within bounds. Read gives a
// tree, for a configuration. Decode fills a struct, for the small files of the
// tools. The package imports textfile.
package yamlfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// Fault is why a file cannot be read.
type Fault struct {
	Line  int    // 0 where the fault has no line
	Key   string // empty where the fault has no key
	Cause string
}

func lineOf(t *token.Token) int {
	if t == nil || t.Position == nil {
		return 0
	}
	return t.Position.Line
}

// parse gives read the body of each document, with repeated keys left in. Its
// own faults quote nothing of the text, which may hold secrets.
func parse(text string, read func(bodies []ast.Node) *Fault) (fault *Fault) {
	defer func() {
		if recover() != nil { // on some malformed input go-yaml panics, or leaves holes in its tree
			fault = &Fault{Cause: "not valid YAML"}
		}
	}()
	if tooManyMarks(text) {
		return &Fault{Cause: fmt.Sprintf("the file holds too many values (over %d marks of YAML punctuation); split it, as hosts.include allows for a configuration", maxMarks)}
	}
	tokens := tokenize(text)
	if at, cause := checkBounds(tokens); at != nil {
		return &Fault{Line: lineOf(at), Cause: cause}
	}
	parsed, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return syntaxFault(err, text)
	}
	var bodies []ast.Node
	for _, doc := range parsed.Docs {
		if doc.Body != nil && doc.Body.Type() != ast.DirectiveType {
			bodies = append(bodies, doc.Body)
		}
	}
	return read(bodies)
}

// quotedText finds what go-yaml's messages repeat from the file.
var quotedText = regexp.MustCompile(`\s*"[^"]{2,}"|(?s)(invalid header option|unexpected format):.*`)

func syntaxFault(err error, text string) *Fault {
	bad, ok := errors.AsType[yaml.Error](err)
	if !ok {
		return &Fault{Cause: "not valid YAML"}
	}
	cause, _, _ := strings.Cut(quotedText.ReplaceAllString(bad.GetMessage(), "$1"), "\n")
	if strings.Contains(cause, "\t") || strings.Contains(cause, "tab character") {
		cause = "a tab indents this line; use spaces"
	}
	line := lineOf(bad.GetToken())
	if lines := strings.Split(text, "\n"); line > 0 && line <= len(lines) && strings.Contains(lines[line-1], "\u00a0") {
		cause = "this line holds a no-break space; use plain spaces"
	}
	return &Fault{Line: line, Cause: "not valid YAML: " + cause}
}
