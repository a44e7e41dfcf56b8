package yamlfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const maxExpanded = 100_000 // values, with aliases expanded

// expander resolves anchors and merges before go-yaml decodes: it would follow
// aliases without bound, and take a key that overrides a merged one for a repeat.
// The expander also refuses what go-yaml would pass over in silence.
type expander struct {
	anchors map[string]anchor
	values  int
	fault   *Fault // the first
}

type anchor struct {
	value  ast.Node
	values int
}

// expand changes the tree in place, and returns its root.
func expand(body ast.Node) (ast.Node, *Fault) {
	e := expander{anchors: map[string]anchor{}}
	body = e.node(body)
	if root, ok := body.(*ast.MappingNode); ok {
		root.Values = slices.DeleteFunc(root.Values, func(entry *ast.MappingValueNode) bool { return strings.HasPrefix(keyOf(entry), "x-") })
	}
	return body, e.fault
}

func keyOf(entry *ast.MappingValueNode) string { return entry.Key.GetToken().Value }

func (e *expander) fail(at ast.Node, cause string) {
	e.fault = cmp.Or(e.fault, faultAt(at.GetToken(), cause))
}

func (e *expander) node(n ast.Node) ast.Node {
	if e.fault != nil {
		return n
	}
	e.values++
	switch n := n.(type) {
	case *ast.AnchorNode:
		before := e.values
		value := e.node(n.Value)
		e.anchors[n.Name.GetToken().Value] = anchor{value, e.values - before}
		return value
	case *ast.AliasNode:
		a, known := e.anchors[n.Value.GetToken().Value]
		if e.values += a.values; !known {
			e.fail(n, "an alias with no anchor before it; put a value that starts with * in quotes")
			return n
		} else if e.values > maxExpanded {
			e.fail(n, fmt.Sprintf("with its aliases expanded, the file holds more than %d values", maxExpanded))
		}
		return a.value
	case *ast.TagNode:
		n.Value = e.node(n.Value)
	case *ast.SequenceNode:
		for i, item := range n.Values {
			n.Values[i] = e.node(item)
		}
	case *ast.MappingNode:
		e.mapping(n)
	case *ast.StringNode:
		if textfile.Garbled(n.Value) {
			e.fail(n, textfile.ErrNotUTF8.Error())
		}
	}
	return n
}

// mapping gives its own keys precedence over merged ones, and earlier merges over later ones.
func (e *expander) mapping(n *ast.MappingNode) {
	var entries []*ast.MappingValueNode
	var sources []ast.Node
	seen := map[string]bool{}
	for _, entry := range n.Values {
		entry.Value = e.node(entry.Value)
		list, isList := entry.Value.(*ast.SequenceNode)
		switch {
		case entry.Key.IsMergeKey() && isList:
			sources = append(sources, list.Values...)
		case entry.Key.IsMergeKey():
			sources = append(sources, entry.Value)
		case entry.Key.Type() != ast.StringType:
			e.fail(entry, fmt.Sprintf("unknown field %s", entry.Key))
		case entry.Value.Type() == ast.NullType:
			e.fail(entry, keyOf(entry)+" has no value")
		case seen[keyOf(entry)]:
			e.fail(entry, keyOf(entry)+" is set twice")
		default:
			entries, seen[keyOf(entry)] = append(entries, entry), true
		}
	}
	for _, source := range sources {
		merged, ok := source.(*ast.MappingNode)
		if !ok {
			e.fail(n, "only a mapping can be merged with <<")
			return
		}
		for _, entry := range merged.Values {
			if !seen[keyOf(entry)] {
				entries, seen[keyOf(entry)] = append(entries, entry), true
			}
		}
	}
	n.Values = entries
}
