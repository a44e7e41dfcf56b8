package config

import (
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

// decode lays the mapping n over the struct that into points at. What n leaves
// out stays as it is, which is how one level inherits from another.
func decode[T any](r *report, n *node, path string, into *T) {
	r.decodeSection(n, path, reflect.ValueOf(into).Elem(), settingsOf(reflect.TypeFor[T]()))
}

func (r *report) decodeSection(n *node, path string, into reflect.Value, settings []setting) {
	if !r.expect(n, path, mapping) {
		return
	}
	for _, s := range settings {
		key, field := dotted(path, s.key), into.FieldByIndex(s.index)
		if value := n.get(s.key); value != nil {
			r.decodeValue(value, key, field, s)
		} else if s.is("required") && !slices.ContainsFunc(n.pairs, func(p pair) bool { return p.key.text == s.key && p.value.faulty }) {
			r.fail(n, key, "is required")
		}
		if more := n.get(s.key + "_add"); more != nil && s.extensible() {
			// Clip, so that the level above keeps its own list.
			field.Set(reflect.AppendSlice(field.Slice3(0, field.Len(), field.Len()), r.decodeList(more, key+"_add", s)))
		}
	}
	r.refuseUnknown(n, path, settings)
}

func (s setting) extensible() bool { return s.layered && s.typ.Kind() == reflect.Slice }

func (r *report) refuseUnknown(n *node, path string, settings []setting) {
	var names, secrets []string
	for _, s := range settings {
		if names = append(names, s.key); s.extensible() {
			names = append(names, s.key+"_add")
		}
		if s.is("secret") {
			secrets = append(secrets, s.key)
		}
	}
	afterSecret := false
	for _, p := range n.pairs {
		switch name := p.key.text; {
		case slices.Contains(names, name), path == "" && strings.HasPrefix(name, "x-"):
			afterSecret = slices.Contains(secrets, name)
		case afterSecret && p.value.shape == null: // {password: ab,cd} has a key cd
			r.fail(p.key, path, "a stray word follows a secret; put the secret in quotes")
		case strings.Contains(name, "\u00a0"):
			r.fail(p.key, path, "a no-break space stands in or before this key; use plain spaces")
		default:
			r.fail(p.key, dotted(path, shownKey(p.key)), "unknown key; the nearest is %s", nearest(strings.TrimSuffix(shownKey(p.key), "…"), names))
		}
	}
}

// expect reports whether n has the shape, and complains unless it is blank.
func (r *report) expect(n *node, key string, want shape) bool {
	if n.shape != want && n.shape != null {
		r.fail(n, key, "must be %s, not %s", want, n.shape)
	}
	return n.shape == want
}

func (r *report) decodeValue(n *node, key string, field reflect.Value, s setting) {
	if s.is("ignored") {
		r.notice(n, key, "accepted, but has no effect")
	}
	switch into := field.Addr().Interface().(type) {
	case *[]*Host, *[]*Rule, *[]*Dimension:
		// These inherit from the rest of their parent, so the compiler takes them.
	case **url.URL:
		if text, ok := r.decodeText(n, key, "url"); ok {
			*into, _ = url.Parse(text) // the check has parsed it
		}
	case *page.Header:
		*into = r.decodeHeaders(n, key)
	case *[]QueryMatch:
		*into = r.decodeQuery(n, key)
	default:
		switch {
		case s.section():
			r.decodeSection(n, key, field, s.children())
		case field.Kind() == reflect.Slice:
			field.Set(r.decodeList(n, key, s))
		default:
			if v, ok := r.decodeScalar(n, key, s, s.typ); ok {
				field.Set(v)
			}
		}
	}
}

// decodeList takes a single value for a list of one.
func (r *report) decodeList(n *node, key string, s setting) reflect.Value {
	values, items := reflect.MakeSlice(s.typ, 0, len(n.items)), n.items
	if n.shape != list {
		items = []*node{n}
	}
	if len(items) == 0 && s.is("required") {
		r.fail(n, key, "must not be empty")
	}
	for _, item := range items {
		if item.shape == null && !item.faulty {
			r.fail(item, key, "an item is blank; put a value that starts with # or is ~ in quotes")
		} else if v, ok := r.decodeScalar(item, key, s, s.typ.Elem()); ok {
			values = reflect.Append(values, v)
		}
	}
	return values
}

func (r *report) decodeScalar(n *node, key string, s setting, t reflect.Type) (reflect.Value, bool) {
	if !r.expect(n, key, scalar) {
		return reflect.Value{}, false
	}
	v, err := s.parse(n.text, t)
	if err != nil {
		r.fail(n, key, "%v%s", err, shownValue(n, s))
	}
	return v, err == nil
}

// shownValue repeats a faulty value, unless it may be a secret or hold one: a
// URL with a password, or a next line that ran into this one.
func shownValue(n *node, s setting) string {
	runOn := strings.Contains(n.text, " ") && strings.ContainsAny(n.text, ":=")
	if s.is("secret") || n.fromEnv || runOn || strings.ContainsAny(n.text, "@?") || s.check == "header_value" || len(n.text) > 80 {
		return ""
	}
	return fmt.Sprintf(" (got %q)", n.text)
}

var stringType = reflect.TypeFor[string]()

func (r *report) decodeText(n *node, key, check string) (string, bool) {
	v, ok := r.decodeScalar(n, key, setting{check: check, typ: stringType}, stringType)
	if !ok || v.String() == "" {
		return "", false
	}
	return v.String(), true
}

func (r *report) decodeHeaders(n *node, key string) (header page.Header) {
	if !r.expect(n, key, mapping) {
		return nil
	}
	for _, p := range n.pairs {
		name, ok := r.decodeText(p.key, key, "header_name")
		if slices.Contains(framing, strings.ToLower(name)) {
			r.fail(p.key, dotted(key, name), "is set by the gateway")
		}
		if value, _ := r.decodeText(p.value, dotted(key, name), "header_value"); ok {
			header = append(header, page.Field{Name: name, Value: value})
		}
	}
	return header
}

func (r *report) decodeQuery(n *node, key string) (conditions []QueryMatch) {
	if !r.expect(n, key, mapping) {
		return nil
	}
	values := setting{check: "pattern", typ: reflect.TypeFor[[]string](), flags: []string{"required"}}
	for _, p := range n.pairs {
		patterns := r.decodeList(p.value, dotted(key, shownKey(p.key)), values).Interface().([]string)
		conditions = append(conditions, QueryMatch{Name: p.key.text, Patterns: patterns})
	}
	return conditions
}
