package config

import (
	"reflect"
	"slices"
	"strings"
	"sync"
)

// setting is the declaration of one key, read from a struct field's tags:
//
//	key       its name in YAML
//	def       its default; items of a list are separated by commas
//	min, max  its bounds, written as a value would be
//	enum      its values, separated by commas
//	check     the entry of checks that validates and normalises its text
//	help      what it means
//	is        flags: required, secret, restart (a reload cannot apply it),
//	          live (it can, though its section says restart), ignored,
//	          inherited, auto, megabytes, days
type setting struct {
	key, def, min, max, check, help string
	enum, flags                     []string

	index   []int // of the field
	typ     reflect.Type
	perRule bool // part of Settings: a host and a rule can set it again, and a list has an _add twin
}

func (s setting) is(flag string) bool { return slices.Contains(s.flags, flag) }

// section reports whether the setting is a mapping of further settings.
func (s setting) section() bool { return s.typ.Kind() == reflect.Struct }

var declared sync.Map // reflect.Type to []setting

// settingsOf returns the keys that a struct declares, with those of the structs it embeds.
func settingsOf(t reflect.Type) []setting {
	if known, ok := declared.Load(t); ok {
		return known.([]setting)
	}
	var all []setting
	for _, f := range reflect.VisibleFields(t) {
		tag := f.Tag.Get
		if tag("key") == "" {
			continue
		}
		all = append(all, setting{
			key: tag("key"), def: tag("def"), min: tag("min"), max: tag("max"), check: tag("check"), help: tag("help"),
			enum: commaList(tag("enum")), flags: commaList(tag("is")), index: f.Index, typ: f.Type,
			perRule: t.Field(f.Index[0]).Type == reflect.TypeFor[Settings](),
		})
	}
	declared.Store(t, all)
	return all
}

// children returns the keys of a section, with what they take from it: the
// def tag of a section, "key=value", sets the default of one child.
func (s setting) children() []setting {
	all := slices.Clone(settingsOf(s.typ))
	key, def, _ := strings.Cut(s.def, "=")
	for i := range all {
		all[i].perRule = s.perRule
		if all[i].key == key {
			all[i].def = def
		}
		if s.is("restart") && !all[i].is("live") {
			all[i].flags = append(slices.Clone(all[i].flags), "restart")
		}
	}
	return all
}

func commaList(s string) []string {
	if s == "" {
		return nil
	}
	return strings.Split(s, ",")
}

func dotted(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

// withDefaults returns a new T that holds its declared defaults.
func withDefaults[T any]() *T {
	v := new(T)
	setDefaults(reflect.ValueOf(v).Elem(), settingsOf(reflect.TypeFor[T]()))
	return v
}

func setDefaults(v reflect.Value, settings []setting) {
	for _, s := range settings {
		field := v.FieldByIndex(s.index)
		switch {
		case s.section():
			setDefaults(field, s.children())
		case s.def == "":
		case field.Kind() == reflect.Slice:
			for _, item := range commaList(s.def) {
				field.Set(reflect.Append(field, s.mustParse(item, s.typ.Elem())))
			}
		default:
			field.Set(s.mustParse(s.def, s.typ))
		}
	}
}

func (s setting) mustParse(text string, t reflect.Type) reflect.Value {
	v, err := s.parse(text, t)
	if err != nil {
		panic("config: the default of " + s.key + ": " + err.Error())
	}
	return v
}

// RestartKeys returns the keys that differ in next and that a reload cannot apply.
func (c *Config) RestartKeys(next *Config) []string {
	return changedKeys("", reflect.ValueOf(c).Elem(), reflect.ValueOf(next).Elem(), settingsOf(reflect.TypeFor[Config]()))
}

func changedKeys(path string, old, next reflect.Value, settings []setting) (keys []string) {
	for _, s := range settings {
		a, b := old.FieldByIndex(s.index), next.FieldByIndex(s.index)
		switch {
		case s.section():
			keys = append(keys, changedKeys(dotted(path, s.key), a, b, s.children())...)
		case s.is("restart") && !s.is("ignored") && !reflect.DeepEqual(a.Interface(), b.Interface()):
			keys = append(keys, dotted(path, s.key))
		}
	}
	return keys
}
