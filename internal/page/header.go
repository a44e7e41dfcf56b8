package page

import (
	"slices"
	"strings"
)

// Field is one header line.
type Field struct{ Name, Value string }

// Header is a list of header lines in the order and spelling they were sent in.
// Names compare without regard to case.
type Header []Field

// Get returns the first value of the named field, or "".
func (h Header) Get(name string) string {
	for _, f := range h {
		if f.Is(name) {
			return f.Value
		}
	}
	return ""
}

// Has reports whether the named field is present, even if empty.
func (h Header) Has(name string) bool {
	return slices.ContainsFunc(h, func(f Field) bool { return f.Is(name) })
}

// Join returns all lines of the named field as one comma-separated value.
func (h Header) Join(name string) string {
	joined, found := "", false
	for _, f := range h {
		switch {
		case !f.Is(name):
		case found:
			joined += ", " + f.Value
		default:
			joined, found = f.Value, true
		}
	}
	return joined
}

// Without returns a copy that lacks the named fields.
func (h Header) Without(names ...string) Header {
	return slices.DeleteFunc(slices.Clone(h), func(f Field) bool { return f.In(names) })
}

// Only returns a copy that holds just the named fields.
func (h Header) Only(names ...string) Header {
	return slices.DeleteFunc(slices.Clone(h), func(f Field) bool { return !f.In(names) })
}

// With returns a copy in which the named field has this one value.
func (h Header) With(name, value string) Header {
	return append(h.Without(name), Field{name, value})
}

// Equal reports whether both hold the same lines in the same order.
func (h Header) Equal(o Header) bool { return slices.Equal(h, o) }

// Is reports whether the field has the given name.
func (f Field) Is(name string) bool {
	return len(f.Name) == len(name) && strings.EqualFold(f.Name, name)
}

// Dashed returns the field under the name that CGI and its heirs take it for:
// they read underscores as dashes.
func (f Field) Dashed() Field { return Field{strings.ReplaceAll(f.Name, "_", "-"), f.Value} }

// In reports whether the field has one of the given names.
func (f Field) In(names []string) bool {
	for _, name := range names { // a method value for slices.ContainsFunc can allocate
		if f.Is(name) {
			return true
		}
	}
	return false
}
