package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// Older templates wrap a script's text in a comment or a CDATA section, which crawlers put up with.
var (
	wrapperStart = regexp.MustCompile(`^(<!--|(//|/\*)?\s*<!\[CDATA\[\s*(\*/)?)`)
	wrapperEnd   = regexp.MustCompile(`((//)?\s*-->|(//|/\*)?\s*\]\]>\s*(\*/)?)$`)
)

// structuredData gathers what a page's blocks of JSON-LD hold.
type structuredData struct {
	types    []string
	problems []Problem
}

type jsonObject map[string]json.RawMessage

func readStructuredData(blocks [][]byte) (types []string, problems []Problem) {
	var s structuredData
	for _, block := range blocks {
		block = bytes.TrimSpace(block)
		if start := wrapperStart.Find(block); start != nil {
			block = bytes.TrimSpace(wrapperEnd.ReplaceAll(block[len(start):], nil))
		}
		if len(block) > 0 { // an empty one is a place that the app had nothing to put in
			s.readBlock(block)
		}
	}
	return s.types, s.problems
}

func (s *structuredData) readBlock(block []byte) {
	items, err := objectsIn(block)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		const before, after = 60, 20
		near := block[max(0, int(syntax.Offset)-before):min(len(block), int(syntax.Offset)+after)]
		s.report("it is not valid JSON", fmt.Sprintf("The JSON-LD does not parse: %v, near: %s", err, bytes.ToValidUTF8(near, nil)))
		return
	}
	if err != nil {
		s.report("it is not a JSON object", "The JSON-LD is neither an object nor a list of objects: "+excerpt(block))
		return
	}
	for _, item := range items {
		if len(item) > 0 && !item.has("@context") {
			s.report("it has no @context", "An item has no @context: "+excerpt(block))
		}
		graph, _ := objectsIn(item["@graph"]) // an item without a usable graph needs a type of its own
		if graph == nil || item.has("@type") {
			graph = append(graph, item)
		}
		for _, node := range graph {
			s.readNode(node, block)
		}
	}
}

func (s *structuredData) readNode(node jsonObject, block []byte) {
	raw := node["@type"]
	if raw == nil {
		raw = node["type"] // the context of schema.org allows this name
	}
	types := []string{""}
	if json.Unmarshal(raw, &types[0]) != nil {
		_ = json.Unmarshal(raw, &types) // what is neither a name nor a list of them names no type
	}
	types = slices.DeleteFunc(types, func(name string) bool { return name == "" })
	// A node with an @id may add to one that has its type elsewhere.
	if len(types) == 0 && len(node) > 0 && !node.has("@id") && !node.has("@graph") {
		s.report("it has no @type", "An item has no @type: "+excerpt(block))
	}
	for _, name := range types {
		name = plain(name, maxName)
		if len(s.types) < maxTags && !slices.Contains(s.types, name) {
			s.types = append(s.types, name)
		}
	}
}

func (s *structuredData) report(cause, detail string) {
	s.problems = addProblem(s.problems, newProblem(BadStructuredData, cause, detail))
}

func (o jsonObject) has(key string) bool {
	value := string(o[key])
	return value != "" && value != "null" && value != `""`
}

// objectsIn reads one object or a list of them.
func objectsIn(text []byte) (objects []jsonObject, err error) {
	if bytes.HasPrefix(text, []byte("[")) {
		err = json.Unmarshal(text, &objects)
		return objects, err
	}
	var one jsonObject
	err = json.Unmarshal(text, &one)
	if err != nil {
		return nil, err
	}
	return []jsonObject{one}, nil
}

func excerpt(block []byte) string {
	const length = 160
	return plain(string(block[:min(len(block), 4*length)]), length)
}
