// Package yamlfile reads a small YAML file of the tools into a struct, strictly.
// It imports textfile.
package yamlfile

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const limit = 1 << 20

// Decode reads the named file into to. Errors name the file and, where they can, the line.
func Decode[T any](file string, to *T) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	text, err := textfile.Read(f, limit)
	if err == nil {
		err = decode(text, to)
	}
	if at, ok := errors.AsType[yaml.Error](err); ok && at.GetToken() != nil {
		return fmt.Errorf("%s:%d: %s", file, at.GetToken().Position.Line, at.GetMessage())
	}
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return nil
}

func decode[T any](text string, to *T) error {
	tree, err := parser.ParseBytes([]byte(text), 0)
	if err != nil {
		return err
	}
	var bodies []ast.Node
	for _, doc := range tree.Docs {
		if doc.Body != nil && doc.Body.Type() != ast.DirectiveType {
			bodies = append(bodies, doc.Body)
		}
	}
	if len(bodies) != 1 {
		return fmt.Errorf("it must hold one YAML document, not %d", len(bodies))
	}
	var c checker
	if ast.Walk(&c, bodies[0]); c.err != nil {
		return c.err
	}
	return yaml.NodeToValue(bodies[0], to, yaml.Strict(), yaml.CustomUnmarshaler(wholeNumber))
}

// wholeNumber refuses a fraction, which the library would cut off: 1.000 may mean a thousand.
func wholeNumber(to *int, text []byte) (err error) {
	value := strings.Trim(strings.TrimSpace(string(text)), `"'`)
	if *to, err = strconv.Atoi(strings.ReplaceAll(value, "_", "")); err != nil {
		return fmt.Errorf("%q is not a whole number: write digits only, such as 1000", value)
	}
	return nil
}

// checker finds what the library would pass over in silence.
type checker struct{ err error }

func (c *checker) Visit(n ast.Node) ast.Visitor {
	fault := ""
	switch n := n.(type) {
	case *ast.MappingValueNode:
		if _, ok := n.Key.(*ast.StringNode); !ok && !n.Key.IsMergeKey() {
			fault = fmt.Sprintf("unknown field %s", n.Key)
		} else if n.Value.Type() == ast.NullType {
			fault = fmt.Sprintf("%s has no value", n.Key)
		}
	case *ast.AliasNode:
		fault = "aliases are not supported here"
	case *ast.StringNode:
		if textfile.Garbled(n.Value) {
			fault = "this value is not UTF-8: save the file as UTF-8"
		}
	}
	if fault != "" && c.err == nil {
		c.err = fmt.Errorf("line %d: %s", n.GetToken().Position.Line, fault)
	}
	return c
}
