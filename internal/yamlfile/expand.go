package yamlfile

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const (
	maxMerged = 1 << 21 // pairs copied by << in one file
	hugeSize  = 1 << 40 // sizes stop growing here, and so cannot overflow
)

// expander turns go-yaml's syntax tree of one file into Nodes, and resolves
// anchors, aliases and merges on the way. go-yaml's own decoder would follow
// aliases without bound, and take a key that overrides a merged one for a repeat.
type expander struct {
	file       string
	variables  bool // replace ${NAME} with the environment's value
	keepSyntax bool // set Node.syntax, which keeps all the file's tokens in memory

	anchors map[string]*Node
	merged  int // pairs copied by << so far
	faults  []Fault
}

// Read returns the tree of a file, with environment variables filled in, and
// every fault that it finds. The tree is nil if the text is not YAML at all.
func Read(file, text string) (*Node, []Fault) {
	e := expander{file: file, variables: true, anchors: map[string]*Node{}}
	root := e.build(nil)
	fault := parse(text, func(bodies []ast.Node) *Fault {
		for _, body := range bodies {
			switch next := e.build(body); {
			case next.Shape == Null:
			case root.Shape != Null:
				e.fail(next, "", "a second YAML document starts here; a file holds one")
			default:
				root = next
			}
		}
		return nil
	})
	if fault != nil {
		return nil, append(e.faults, *fault)
	}
	return root, e.faults
}

func (e *expander) fail(at *Node, key, cause string) {
	e.faults = append(e.faults, Fault{Line: at.Line, Key: key, Cause: cause})
}

// refuse reports the fault of a value, which then counts as absent.
func (e *expander) refuse(n *Node, cause string) {
	e.fail(n, "", cause)
	n.Shape, n.Faulty = Null, true
}

var coreTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!seq", "!!map"}

func (e *expander) build(from ast.Node) *Node {
	n := &Node{File: e.file, Size: 1}
	if from == nil {
		return n
	}
	n.Line = lineOf(from.GetToken())
	if e.keepSyntax {
		n.syntax = from
	}
	switch from := from.(type) {
	case *ast.NullNode, *ast.CommentGroupNode:
	case *ast.AnchorNode:
		value := e.build(from.Value)
		if value.Shape == Null {
			e.fail(n, "", "an anchor with no value; put a value that starts with & in quotes")
		}
		e.anchors[from.Name.GetToken().Value] = value
		return value
	case *ast.AliasNode:
		if value := e.anchors[from.Value.GetToken().Value]; value != nil {
			return value
		}
		e.refuse(n, "an alias with no anchor before it; put a value that starts with * in quotes")
	case *ast.TagNode:
		if slices.Contains(coreTags, from.Start.Value) {
			return e.build(from.Value)
		}
		e.refuse(n, "tags are not supported; put a value that starts with ! in quotes")
	case *ast.MappingKeyNode:
		return e.build(from.Value)
	case *ast.MappingNode:
		e.fillMapping(n, from.Values)
	case *ast.MappingValueNode:
		e.fillMapping(n, []*ast.MappingValueNode{from})
	case *ast.SequenceNode:
		n.Shape = List
		for _, value := range from.Values {
			item := e.build(value)
			n.Items = append(n.Items, item)
			n.addSize(item)
		}
	case *ast.LiteralNode:
		e.fillScalar(n, strings.TrimRight(from.Value.Value, "\n"))
	case *ast.StringNode:
		e.fillScalar(n, from.Value)
	default: // a number or a boolean keeps its spelling, as only the caller knows the type that it wants
		e.fillScalar(n, from.GetToken().Value)
	}
	return n
}

func (n *Node) addSize(part *Node) { n.Size = min(n.Size+part.Size, hugeSize) }

// fillMapping gives a mapping's own keys precedence over merged ones, wherever
// the << stands, and earlier merges precedence over later ones.
func (e *expander) fillMapping(n *Node, entries []*ast.MappingValueNode) {
	n.Shape = Mapping
	seen := map[string]*Node{}
	add := func(p Pair) {
		seen[p.Key.Text] = p.Key
		n.Pairs = append(n.Pairs, p)
		n.addSize(p.Key)
		n.addSize(p.Value)
	}
	var merges []*Node
	for _, entry := range entries {
		p := Pair{e.build(entry.Key), e.build(entry.Value)}
		switch {
		case entry.Key.IsMergeKey() && p.Value.Shape == List:
			merges = append(merges, p.Value.Items...)
		case entry.Key.IsMergeKey():
			merges = append(merges, p.Value)
		case p.Key.Shape != Scalar:
			e.fail(p.Key, "", "a key must be a name, not "+p.Key.Shape.String())
		case seen[p.Key.Text] != nil:
			e.fail(p.Key, p.ShownKey(), fmt.Sprintf("set twice; the first is on line %d", seen[p.Key.Text].Line))
		default:
			add(p)
		}
	}
	for _, source := range merges {
		if source.Shape != Mapping && source.Shape != Null {
			e.fail(n, "<<", "only a mapping can be merged, not "+source.Shape.String())
		}
		// A merge copies pairs where an alias shares them, so merges need a bound of
		// their own. Past it the mapping is left unfinished, with a size that no caller accepts.
		e.merged += len(source.Pairs)
		if e.merged > maxMerged {
			n.Size = hugeSize
			return
		}
		for _, p := range source.Pairs {
			if seen[p.Key.Text] == nil {
				add(p)
			}
		}
	}
}

func (e *expander) fillScalar(n *Node, text string) {
	if textfile.Garbled(text) {
		e.refuse(n, textfile.ErrNotUTF8.Error())
		return
	}
	n.Shape, n.Text = Scalar, text
	if e.variables {
		e.replaceVariables(n)
	}
	n.Size += int64(len(n.Text))
}

// variable finds ${NAME}, ${NAME:-default}, and $${ which stands for ${.
var variable = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_][A-Za-z0-9_]*)(:-[^}]*)?\}`)

func (e *expander) replaceVariables(n *Node) {
	n.Text = variable.ReplaceAllStringFunc(n.Text, func(use string) string {
		parts := variable.FindStringSubmatch(use)
		name, fallback := parts[1], parts[2]
		if name == "" {
			return "${"
		}
		n.FromEnv = true
		value, set := os.LookupEnv(name)
		if value == "" && fallback != "" {
			return fallback[len(":-"):]
		}
		if !set {
			e.refuse(n, "the environment variable "+name+" is not set; write ${"+name+":-} if it may be absent")
		}
		return value
	})
}
