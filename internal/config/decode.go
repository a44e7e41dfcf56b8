package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// decode sets the fields of into from the mapping n. What n leaves out stays as
// it is, which is how one level inherits from another.
//
// go-yaml's decoder is not used: it stops at the first fault, guesses at types,
// and quotes nearby lines, secrets included.
func decode[T any](r *report, n *yamlfile.Node, path string, into *T) {
	decodeSection(r, n, path, reflect.ValueOf(into).Elem(), settingsOf(reflect.TypeFor[T]()))
}

func decodeSection(r *report, n *yamlfile.Node, path string, into reflect.Value, settings []setting) {
	if !expect(r, n, path, yamlfile.Mapping) {
		return
	}
	for _, s := range settings {
		key, field := dotted(path, s.key), into.FieldByIndex(s.index)
		if value := n.Get(s.key); value != nil {
			decodeValue(r, value, key, field, s)
		} else if s.is("required") && !slices.ContainsFunc(n.Pairs, func(p yamlfile.Pair) bool { return p.Key.Text == s.key && p.Value.Faulty }) {
			r.fail(n, key, "is required")
		}
		if more := n.Get(s.key + "_add"); more != nil && s.extensible() {
			// The list shares its array with the level above. Cutting its capacity makes
			// the append copy it, so that other hosts and rules do not get these items.
			field.Set(reflect.AppendSlice(field.Slice3(0, field.Len(), field.Len()), decodeList(r, more, key+"_add", s)))
		}
	}
	refuseUnknown(r, n, path, settings)
}

// extensible reports whether KEY_add can extend the inherited list.
func (s setting) extensible() bool { return s.perRule && s.typ.Kind() == reflect.Slice }

func refuseUnknown(r *report, n *yamlfile.Node, path string, settings []setting) {
	var names, secrets []string
	for _, s := range settings {
		names = append(names, s.key)
		if s.extensible() {
			names = append(names, s.key+"_add")
		}
		if s.is("secret") {
			secrets = append(secrets, s.key)
		}
	}
	afterSecret := false
	for _, p := range n.Pairs {
		switch name := p.Key.Text; {
		case slices.Contains(names, name), path == "" && strings.HasPrefix(name, "x-"):
			afterSecret = slices.Contains(secrets, name)
		case afterSecret && p.Value.Shape == yamlfile.Null: // {password: ab,cd} has a key cd
			r.fail(p.Key, path, "a stray word follows a secret; put the secret in quotes")
		case strings.Contains(name, "\u00a0"):
			r.fail(p.Key, path, "a no-break space stands in or before this key; use plain spaces")
		default:
			r.fail(p.Key, dotted(path, p.ShownKey()), "unknown key; the nearest is %s", Nearest(strings.TrimSuffix(p.ShownKey(), "…"), names))
		}
	}
}

// expect reports whether n has the shape, and complains unless it is blank.
func expect(r *report, n *yamlfile.Node, key string, want yamlfile.Shape) bool {
	if n.Shape != want && n.Shape != yamlfile.Null {
		r.fail(n, key, "must be %s, not %s", want, n.Shape)
	}
	return n.Shape == want
}

func decodeValue(r *report, n *yamlfile.Node, key string, field reflect.Value, s setting) {
	if s.is("ignored") {
		r.notice(n, key, "accepted, but has no effect")
	}
	switch into := field.Addr().Interface().(type) {
	case *[]*Host, *[]*Rule, *[]*Dimension, *[]*OwnCrawler, *[]*Budget:
		// These depend on the rest of their parent, so the compiler takes them.
	case *ByCrawler:
		*into = decodeByCrawler(r, n, key, s)
	case *Servers:
		*into = decodeServers(r, n, key, s)
	case *[]KeyPair:
		*into = decodeKeyPairs(r, n, key)
	case *page.Header:
		*into = decodeHeaders(r, n, key)
	case *[]QueryMatch:
		*into = decodeQuery(r, n, key)
	default:
		switch {
		case s.section():
			decodeSection(r, n, key, field, s.children())
		case field.Kind() == reflect.Slice:
			field.Set(decodeList(r, n, key, s))
		default:
			if v, ok := decodeScalar(r, n, key, s, s.typ); ok {
				field.Set(v)
			}
		}
	}
}

// decodeList takes a single value for a list of one.
func decodeList(r *report, n *yamlfile.Node, key string, s setting) reflect.Value {
	values, items := reflect.MakeSlice(s.typ, 0, len(n.Items)), n.Items
	if n.Shape != yamlfile.List {
		items = []*yamlfile.Node{n}
	}
	if len(items) == 0 && s.is("required") {
		r.fail(n, key, "must not be empty")
	}
	for _, item := range items {
		if item.Shape == yamlfile.Null && !item.Faulty {
			r.fail(item, key, "an item is blank; put a value that starts with # or is ~ in quotes")
		} else if v, ok := decodeScalar(r, item, key, s, s.typ.Elem()); ok {
			values = reflect.Append(values, v)
		}
	}
	return values
}

func decodeScalar(r *report, n *yamlfile.Node, key string, s setting, t reflect.Type) (reflect.Value, bool) {
	if !expect(r, n, key, yamlfile.Scalar) {
		return reflect.Value{}, false
	}
	v, err := s.parse(n.Text, t)
	if err != nil {
		r.fail(n, key, "%v%s", err, shownValue(n, s))
	}
	return v, err == nil
}

// shownValue repeats a faulty value, unless it may be a secret or hold one: a
// URL with a password, or a next line that ran into this one.
func shownValue(n *yamlfile.Node, s setting) string {
	runOn := strings.Contains(n.Text, " ") && strings.ContainsAny(n.Text, ":=")
	if s.is("secret") || n.FromEnv || runOn || strings.ContainsAny(n.Text, "@?") || s.check == "header_value" || len(n.Text) > 80 {
		return ""
	}
	return fmt.Sprintf(" (got %q)", n.Text)
}

var stringType = reflect.TypeFor[string]()

func decodeText(r *report, n *yamlfile.Node, key, check string) (string, bool) {
	v, ok := decodeScalar(r, n, key, setting{check: check, typ: stringType}, stringType)
	if !ok || v.String() == "" {
		return "", false
	}
	return v.String(), true
}

func decodeTexts(r *report, n *yamlfile.Node, key string, s setting) []string {
	s.typ = reflect.TypeFor[[]string]()
	return decodeList(r, n, key, s).Interface().([]string)
}

func decodeHeaders(r *report, n *yamlfile.Node, key string) (header page.Header) {
	if !expect(r, n, key, yamlfile.Mapping) {
		return nil
	}
	for _, p := range n.Pairs {
		name, ok := decodeText(r, p.Key, key, "header_name")
		if slices.Contains(connectionHeaders, strings.ToLower(name)) {
			r.fail(p.Key, dotted(key, name), "is set by the gateway")
		}
		if value, _ := decodeText(r, p.Value, dotted(key, name), "header_value"); ok {
			header = append(header, page.Field{Name: name, Value: value})
		}
	}
	return header
}

func decodeQuery(r *report, n *yamlfile.Node, key string) (conditions []QueryMatch) {
	if !expect(r, n, key, yamlfile.Mapping) {
		return nil
	}
	for _, p := range n.Pairs {
		patterns := decodeTexts(r, p.Value, dotted(key, p.ShownKey()), setting{check: "pattern", flags: []string{"required"}})
		conditions = append(conditions, QueryMatch{Name: p.Key.Text, Patterns: patterns})
	}
	return conditions
}
