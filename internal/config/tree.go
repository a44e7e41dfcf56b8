package config

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"

	"github.com/pagekiln/pagekiln/internal/textfile"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// node is a YAML value with anchors, merges and variables resolved. go-yaml only
// parses: its decoder stops at the first fault, guesses at types, expands
// aliases without bound and quotes nearby lines, secrets included.
//
// Aliases share nodes, so a node is never changed once built.
type node struct {
	shape shape
	text  string // a scalar, as written
	items []*node
	pairs []pair

	file    string
	line    int
	faulty  bool  // it is null because of a fault that is already reported
	fromEnv bool  // the text came from a variable, and may be a secret
	size    int64 // with aliases expanded
}

type pair struct{ key, value *node }

type shape uint8

const (
	null shape = iota
	scalar
	list
	mapping
)

func (s shape) String() string {
	return [...]string{"nothing", "a single value", "a list", "a mapping"}[s]
}

// get returns the value at a dotted path, or nil if it is absent or blank.
func (n *node) get(path string) *node {
	for key := range strings.SplitSeq(path, ".") {
		i := slices.IndexFunc(n.pairs, func(p pair) bool { return p.key.text == key })
		if i < 0 || n.pairs[i].value.shape == null {
			return nil
		}
		n = n.pairs[i].value
	}
	return n
}

// near returns the value at a dotted path, else the closest one above it.
func (n *node) near(path string) *node {
	for key := range strings.SplitSeq(path, ".") {
		next := n.get(key)
		if next == nil {
			break
		}
		n = next
	}
	return n
}

const (
	maxMerged = 1 << 21 // pairs copied by << in one file
	hugeSize  = 1 << 40 // sizes stop growing here, and so cannot overflow
)

// treeBuilder turns one file into nodes.
type treeBuilder struct {
	*report
	file    string
	anchors map[string]*node
	merged  int
}

// parseTree returns nil for a file that is not YAML, after saying why.
func parseTree(r *report, file, text string) *node {
	b := &treeBuilder{report: r, file: file, anchors: map[string]*node{}}
	root := b.at(nil)
	fault := yamlfile.Parse(text, func(bodies []ast.Node) *yamlfile.Fault {
		for _, body := range bodies {
			switch next := b.build(body); {
			case next.shape == null:
			case root.shape != null:
				b.fail(next, "", "a second YAML document starts here; a file holds one")
			default:
				root = next
			}
		}
		return nil
	})
	if fault != nil {
		b.fail(&node{file: file, line: fault.Line}, "", "%s", fault.Cause)
		return nil
	}
	return root
}

// refuse reports the fault of a value, which then counts as absent.
func (b *treeBuilder) refuse(n *node, cause string) {
	b.fail(n, "", "%s", cause)
	n.shape, n.faulty = null, true
}

func (b *treeBuilder) at(t *token.Token) *node {
	n := &node{file: b.file, size: 1}
	if t != nil && t.Position != nil {
		n.line = t.Position.Line
	}
	return n
}

var coreTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!seq", "!!map"}

func (b *treeBuilder) build(from ast.Node) *node {
	if from == nil {
		return b.at(nil)
	}
	n := b.at(from.GetToken())
	switch from := from.(type) {
	case *ast.NullNode, *ast.CommentGroupNode:
	case *ast.AnchorNode:
		value := b.build(from.Value)
		if value.shape == null {
			b.fail(n, "", "an anchor with no value; put a value that starts with & in quotes")
		}
		b.anchors[from.Name.GetToken().Value] = value
		return value
	case *ast.AliasNode:
		if value := b.anchors[from.Value.GetToken().Value]; value != nil {
			return value
		}
		b.refuse(n, "an alias with no anchor before it; put a value that starts with * in quotes")
	case *ast.TagNode:
		if slices.Contains(coreTags, from.Start.Value) {
			return b.build(from.Value)
		}
		b.refuse(n, "tags are not supported; put a value that starts with ! in quotes")
	case *ast.MappingKeyNode:
		return b.build(from.Value)
	case *ast.MappingNode:
		b.fillMapping(n, from.Values)
	case *ast.MappingValueNode:
		b.fillMapping(n, []*ast.MappingValueNode{from})
	case *ast.SequenceNode:
		n.shape = list
		for _, item := range from.Values {
			n.items = append(n.items, b.build(item))
			n.grow(n.items[len(n.items)-1])
		}
	case *ast.LiteralNode:
		b.fillScalar(n, strings.TrimRight(from.Value.Value, "\n"))
	case *ast.StringNode:
		b.fillScalar(n, from.Value)
	default: // a number or a boolean keeps its spelling: the setting knows its type
		b.fillScalar(n, from.GetToken().Value)
	}
	return n
}

func (n *node) grow(part *node) { n.size = min(n.size+part.size, hugeSize) }

// fillMapping gives a mapping's own keys precedence over merged ones, wherever
// the << stands, and earlier merges precedence over later ones.
func (b *treeBuilder) fillMapping(n *node, entries []*ast.MappingValueNode) {
	n.shape = mapping
	seen := map[string]*node{}
	add := func(p pair) {
		seen[p.key.text] = p.key
		n.pairs = append(n.pairs, p)
		n.grow(p.key)
		n.grow(p.value)
	}
	var merges []*node
	for _, entry := range entries {
		key, value := b.build(entry.Key), b.build(entry.Value)
		switch {
		case entry.Key.IsMergeKey() && value.shape == list:
			merges = append(merges, value.items...)
		case entry.Key.IsMergeKey():
			merges = append(merges, value)
		case key.shape != scalar:
			b.fail(key, "", "a key must be a name, not %s", key.shape)
		case seen[key.text] != nil:
			b.fail(key, shownKey(key), "set twice; the first is on line %d", seen[key.text].line)
		default:
			add(pair{key, value})
		}
	}
	for _, source := range merges {
		if source.shape != mapping && source.shape != null {
			b.fail(n, "<<", "only a mapping can be merged, not %s", source.shape)
		}
		if b.merged += len(source.pairs); b.merged > maxMerged {
			n.size = hugeSize
			return
		}
		for _, p := range source.pairs {
			if seen[p.key.text] == nil {
				add(p)
			}
		}
	}
}

// variable finds ${NAME}, ${NAME:-default}, and $${ which stands for ${.
var variable = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_][A-Za-z0-9_]*)(:-[^}]*)?\}`)

func (b *treeBuilder) fillScalar(n *node, text string) {
	if textfile.Garbled(text) {
		b.refuse(n, textfile.ErrNotUTF8.Error())
		return
	}
	n.shape = scalar
	n.text = variable.ReplaceAllStringFunc(text, func(use string) string {
		parts := variable.FindStringSubmatch(use)
		if parts[1] == "" {
			return "${"
		}
		n.fromEnv = true
		value, set := os.LookupEnv(parts[1])
		if value == "" && parts[2] != "" {
			return parts[2][len(":-"):]
		}
		if !set {
			b.refuse(n, "the environment variable "+parts[1]+" is not set; write ${"+parts[1]+":-} if it may be absent")
		}
		return value
	})
	n.size += int64(len(n.text))
}

var keyName = regexp.MustCompile(`^[\pL\pN_.<-]{0,48}`)

// shownKey returns as much of a key as is surely a name: in {password:hunter2},
// which lacks a space, the secret is part of the key.
func shownKey(key *node) string {
	if key.fromEnv {
		return "${…}"
	}
	name := keyName.FindString(key.text)
	if name != key.text {
		name += "…"
	}
	return name
}
