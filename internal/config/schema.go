package config

import (
	"encoding/json"
	"reflect"

	"github.com/pagekiln/pagekiln/internal/page"
)

// schema is the part of JSON Schema that describes a configuration.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Ref         string             `json:"$ref,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Default     json.RawMessage    `json:"default,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     json.Number        `json:"minimum,omitempty"`
	Maximum     json.Number        `json:"maximum,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Patterns    map[string]*schema `json:"patternProperties,omitempty"`
	Additional  *bool              `json:"additionalProperties,omitempty"`
	Defs        map[string]*schema `json:"$defs,omitempty"`
}

func ofType(names ...string) *schema { return &schema{Type: names} }
func ref(name string) *schema        { return &schema{Ref: "#/$defs/" + name} }
func anyOf(all ...*schema) *schema   { return &schema{AnyOf: all} }
func arrayOf(item *schema) *schema   { return &schema{Type: []string{"array"}, Items: item} }

func mappingOf(value *schema) *schema {
	return &schema{Type: []string{"object", "null"}, Patterns: map[string]*schema{"^": value}}
}

// Schema returns a JSON Schema of the configuration, for editors.
func Schema() ([]byte, error) {
	defs := map[string]*schema{
		"later": {Description: "Blank for the default, or an environment variable.", Type: []string{"string", "null"}, Pattern: `\$\{`},
	}
	root := objectSchema(settingsOf(reflect.TypeFor[Config]()), defs)
	defs["host"] = objectSchema(settingsOf(reflect.TypeFor[Host]()), defs)
	defs["rule"] = objectSchema(settingsOf(reflect.TypeFor[Rule]()), defs)
	defs["dimension"] = objectSchema(settingsOf(reflect.TypeFor[Dimension]()), defs)
	defs["dimension"].Required = nil // bypass needs no id
	for _, s := range settingsOf(reflect.TypeFor[Audience]()) {
		defs["render"].Properties[s.key] = s.schema(defs) // where Edge Gateway has them
	}
	root.Dialect, root.Description, root.Defs = "https://json-schema.org/draft/2020-12/schema", "The configuration of pagekiln.", defs
	root.Patterns = map[string]*schema{"^x-": {Description: "Ignored: a place for anchors."}}
	text, err := json.MarshalIndent(root, "", " ")
	return append(text, '\n'), err
}

func objectSchema(settings []setting, defs map[string]*schema) *schema {
	object := &schema{Type: []string{"object", "null"}, Properties: map[string]*schema{}, Additional: new(bool)}
	for _, s := range settings {
		object.Properties[s.key] = s.schema(defs)
		if s.section() && s.perRule && len(s.index) > 1 { // the same on every level
			if defs[s.key] == nil {
				defs[s.key] = object.Properties[s.key]
			}
			object.Properties[s.key] = ref(s.key)
		}
		if s.extensible() {
			s.help, s.def = "Extends the inherited "+s.key+".", ""
			object.Properties[s.key+"_add"] = s.schema(defs)
		}
		if s.is("required") {
			object.Required = append(object.Required, s.key)
		}
	}
	return object
}

func (s setting) schema(defs map[string]*schema) (out *schema) {
	text := ofType("string", "number", "boolean")
	switch {
	case s.section():
		out = objectSchema(s.children(), defs)
	case s.typ == reflect.TypeFor[[]*Host]():
		out = anyOf(arrayOf(ref("host")), objectSchema(settingsOf(reflect.TypeFor[hostSource]()), defs))
	case s.typ == reflect.TypeFor[[]*Rule]():
		out = anyOf(arrayOf(ref("rule")), ofType("null"))
	case s.typ == reflect.TypeFor[[]KeyPair]():
		out = anyOf(arrayOf(objectSchema(settingsOf(s.typ.Elem()), defs)), ofType("null"))
	case s.typ == reflect.TypeFor[[]*Dimension]():
		out = mappingOf(ref("dimension"))
	case s.typ == reflect.TypeFor[[]*OwnCrawler]():
		out = mappingOf(objectSchema(settingsOf(reflect.TypeFor[OwnCrawler]()), defs))
	case s.typ == reflect.TypeFor[[]*Budget]():
		out = mappingOf(anyOf(&schema{Enum: []string{"allow", blockName}}, objectSchema(settingsOf(reflect.TypeFor[Budget]()), defs)))
	case s.typ == reflect.TypeFor[[]QueryMatch](), s.typ == reflect.TypeFor[ByCrawler]():
		out = mappingOf(anyOf(text, arrayOf(text)))
	case s.typ == reflect.TypeFor[page.Header]():
		out = mappingOf(text)
	case s.typ.Kind() == reflect.Slice:
		item := s.scalarSchema(s.typ.Elem())
		out = anyOf(item, arrayOf(item))
	default:
		out = s.scalarSchema(s.typ)
	}
	out.Description, out.Default = s.help, s.defaultJSON()
	return out
}

func (s setting) scalarSchema(t reflect.Type) *schema {
	exact := ofType("boolean")
	switch {
	case s.enum != nil:
		exact = &schema{Enum: s.enum}
	case t.Kind() == reflect.String:
		return ofType("string", "number", "null")
	case t == durationType:
		exact = &schema{Type: []string{"string", "integer"}, Pattern: durationForm, Maximum: "0"}
	case t.Kind() == reflect.Int64, s.is("megabytes"):
		exact = &schema{Type: []string{"string", "integer"}, Pattern: sizeForm, Minimum: "0"}
	case t.Kind() != reflect.Bool:
		exact = &schema{Type: []string{"integer"}, Minimum: json.Number(s.min), Maximum: json.Number(s.max)}
		switch {
		case t.Kind() == reflect.Float64:
			exact.Type = []string{"number"}
		case s.is("auto"):
			exact.Type, exact.Pattern = []string{"integer", "string"}, "^auto$"
		case s.is("days"):
			exact.Type, exact.Pattern = []string{"integer", "string"}, durationForm
		}
	}
	return anyOf(exact, ref("later"))
}

func (s setting) defaultJSON() json.RawMessage {
	if s.def == "" || s.section() {
		return nil
	}
	literal := func(text string) json.RawMessage {
		if json.Valid([]byte(text)) { // a number or a boolean
			return json.RawMessage(text)
		}
		quoted, _ := json.Marshal(text)
		return quoted
	}
	if s.typ.Kind() != reflect.Slice {
		return literal(s.def)
	}
	var items []json.RawMessage
	for _, item := range commaList(s.def) {
		items = append(items, literal(item))
	}
	array, _ := json.Marshal(items)
	return array
}
