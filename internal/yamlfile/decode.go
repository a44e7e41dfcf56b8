package yamlfile

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const (
	maxFile   = 1 << 20
	maxValues = 100_000 // with aliases expanded
)

// Decode reads the named file into to, strictly. Errors name the file and, where
// they can, the line. Top-level keys that start with x- are a place for anchors.
func Decode[T any](file string, to *T) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	text, err := textfile.Read(f, maxFile)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	fault := decode(text, to)
	if fault == nil {
		return nil
	}
	place := file
	if fault.Line > 0 {
		place += ":" + strconv.Itoa(fault.Line)
	}
	if fault.Key != "" {
		place += ": " + fault.Key
	}
	return fmt.Errorf("%s: %s", place, fault.Cause)
}

func decode[T any](text string, to *T) *Fault {
	return parse(text, func(bodies []ast.Node) *Fault { return decodeDocument(bodies, to) })
}

func decodeDocument[T any](bodies []ast.Node, to *T) *Fault {
	if len(bodies) != 1 {
		return &Fault{Cause: fmt.Sprintf("it must hold one YAML document, not %d", len(bodies))}
	}
	e := expander{keepSyntax: true, anchors: map[string]*Node{}}
	root := e.build(bodies[0])
	if len(e.faults) > 0 {
		return &e.faults[0]
	}
	body, fault := new(syntaxWriter).write(root)
	if fault != nil {
		return fault
	}
	if top, ok := body.(*ast.MappingNode); ok {
		top.Values = slices.DeleteFunc(top.Values, func(entry *ast.MappingValueNode) bool {
			return strings.HasPrefix(entry.Key.GetToken().Value, "x-")
		})
	}
	err := yaml.NodeToValue(body, to, yaml.Strict(), yaml.CustomUnmarshaler(wholeNumber))
	if at, ok := errors.AsType[yaml.Error](err); ok {
		return &Fault{Line: lineOf(at.GetToken()), Cause: at.GetMessage()}
	} else if err != nil {
		return &Fault{Cause: err.Error()}
	}
	return nil
}

// syntaxWriter turns Nodes back into a syntax tree for go-yaml's decoder, with
// every alias written out. It refuses what that decoder would pass over in
// silence: a key that is no string, and a key without a value.
type syntaxWriter struct {
	values int // written so far
	line   int // the furthest reached; an alias leads back to earlier ones
}

func (w *syntaxWriter) write(n *Node) (ast.Node, *Fault) {
	w.values++
	w.line = max(w.line, n.Line)
	if w.values > maxValues {
		return nil, &Fault{Line: w.line, Cause: fmt.Sprintf("with its aliases expanded, the file holds more than %d values", maxValues)}
	}
	switch n.Shape {
	case List:
		list := *n.syntax.(*ast.SequenceNode)
		list.Values = nil
		for _, item := range n.Items {
			value, fault := w.write(item)
			if fault != nil {
				return nil, fault
			}
			list.Values = append(list.Values, value)
		}
		return &list, nil
	case Mapping:
		mapping := *n.syntax.(*ast.MappingNode)
		mapping.Values = nil
		for _, p := range n.Pairs {
			key, isString := p.Key.syntax.(*ast.StringNode)
			if !isString {
				return nil, &Fault{Line: p.Key.Line, Cause: "unknown field " + p.Key.Text}
			}
			if p.Value.Shape == Null {
				return nil, &Fault{Line: p.Key.Line, Cause: p.Key.Text + " has no value"}
			}
			value, fault := w.write(p.Value)
			if fault != nil {
				return nil, fault
			}
			mapping.Values = append(mapping.Values, ast.MappingValue(key.GetToken(), key, value))
		}
		return &mapping, nil
	}
	return n.syntax, nil
}

// wholeNumber refuses a fraction, which the library would cut off: 1.000 may mean a thousand.
func wholeNumber(to *int, text []byte) (err error) {
	value := strings.Trim(strings.TrimSpace(string(text)), `"'`)
	if *to, err = strconv.Atoi(strings.ReplaceAll(value, "_", "")); err != nil {
		return fmt.Errorf("%q is not a whole number: write digits only, such as 1000", value)
	}
	return nil
}
