package yamlfile

import (
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// Node is a YAML value whose anchors, aliases and merges are resolved. All the
// aliases of an anchor share one Node, so a Node is never changed once built.
type Node struct {
	Shape Shape
	Text  string  // of a Scalar, as written
	Items []*Node // of a List
	Pairs []Pair  // of a Mapping

	File    string
	Line    int
	Faulty  bool // it is Null because of a fault that is already reported
	FromEnv bool // Text came from an environment variable, and may be a secret
	// Size is about the bytes that the value would take if each alias in it were
	// written out. A short file can expand to billions of values, so a caller must
	// bound Size before it walks the tree.
	Size int64

	syntax ast.Node // what it was built from; kept only for Decode
}

// Pair is one entry of a mapping.
type Pair struct{ Key, Value *Node }

// Shape is the kind of a Node.
type Shape uint8

// The shapes.
const (
	Null Shape = iota
	Scalar
	List
	Mapping
)

func (s Shape) String() string {
	return [...]string{"nothing", "a single value", "a list", "a mapping"}[s]
}

// Get returns the value at a dotted path, or nil if it is absent or blank.
func (n *Node) Get(path string) *Node {
	for key := range strings.SplitSeq(path, ".") {
		i := slices.IndexFunc(n.Pairs, func(p Pair) bool { return p.Key.Text == key })
		if i < 0 || n.Pairs[i].Value.Shape == Null {
			return nil
		}
		n = n.Pairs[i].Value
	}
	return n
}

// Near returns the value at a dotted path, else the closest one above it.
func (n *Node) Near(path string) *Node {
	for key := range strings.SplitSeq(path, ".") {
		next := n.Get(key)
		if next == nil {
			break
		}
		n = next
	}
	return n
}

// MapOf returns a mapping with one key.
func MapOf(key string, value *Node) *Node { return (&Node{Shape: Mapping}).With(key, value) }

// With returns a copy of the mapping in which key has this value; nil removes the key.
func (n *Node) With(key string, value *Node) *Node {
	c := *n
	c.Pairs = slices.DeleteFunc(slices.Clone(n.Pairs), func(p Pair) bool { return p.Key.Text == key })
	if value != nil {
		c.Pairs = append(c.Pairs, Pair{&Node{Shape: Scalar, Text: key, File: value.File, Line: value.Line}, value})
	}
	return &c
}

var keyName = regexp.MustCompile(`^[\pL\pN_.<-]{0,48}`)

// ShownKey returns as much of a key as an error may show. In {password:hunter2},
// which lacks a space, the secret is part of the key.
func (p Pair) ShownKey() string {
	if p.Key.FromEnv {
		return "${…}"
	}
	name := keyName.FindString(p.Key.Text)
	if name != p.Key.Text {
		name += "…"
	}
	return name
}
