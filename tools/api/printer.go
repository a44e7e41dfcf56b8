package main

import (
	"fmt"
	"go/types"
	"iter"
	"strings"
)

// printer writes types so that the text changes only if the type does. That
// rules out types.TypeString, which shows the names of parameters, and an alias
// or its target as the source happens to spell it.
type printer struct {
	module *module
	names  map[*types.TypeName]string // for types that go by another name than their own
}

func (p printer) typ(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		name := p.names[t.Obj()]
		if name == "" {
			name = p.module.nameOf(t.Obj())
		}
		if t.TypeArgs().Len() > 0 {
			name += "[" + join(t.TypeArgs().Types(), ", ", p.typ) + "]"
		}
		return name
	case *types.Basic:
		return types.Typ[t.Kind()].Name() // so that byte is uint8
	case *types.TypeParam:
		return fmt.Sprint("T", t.Index()+1)
	case *types.Pointer:
		return "*" + p.typ(t.Elem())
	case *types.Slice:
		return "[]" + p.typ(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), p.typ(t.Elem()))
	case *types.Map:
		return "map[" + p.typ(t.Key()) + "]" + p.typ(t.Elem())
	case *types.Chan:
		return [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + p.typ(t.Elem())
	case *types.Signature:
		return "func" + p.signature(t)
	case *types.Struct:
		return "struct{" + join(t.Fields(), "; ", func(f *types.Var) string { return f.Name() + " " + p.typ(f.Type()) }) + "}"
	case *types.Interface:
		if t.IsMethodSet() {
			return "interface{" + join(t.Methods(), "; ", func(m *types.Func) string { return m.Name() + p.signature(m.Signature()) }) + "}"
		}
	}
	return t.String() // a constraint, such as ~int | ~string
}

func (p printer) signature(s *types.Signature) string {
	last := s.Params().Len() - 1
	params := join(s.Params().Variables(), ", ", func(v *types.Var) string {
		if s.Variadic() && v == s.Params().At(last) {
			return "..." + strings.TrimPrefix(p.typ(v.Type()), "[]")
		}
		return p.typ(v.Type())
	})
	results := join(s.Results().Variables(), ", ", func(v *types.Var) string { return p.typ(v.Type()) })
	if s.Results().Len() > 1 {
		results = "(" + results + ")"
	}
	return strings.TrimSpace(p.typeParams(s.TypeParams()) + "(" + params + ") " + results)
}

func (p printer) typeParams(list *types.TypeParamList) string {
	if list.Len() == 0 {
		return ""
	}
	return "[" + join(list.TypeParams(), ", ", func(t *types.TypeParam) string { return p.typ(t) + " " + p.typ(t.Constraint()) }) + "]"
}

func join[T any](items iter.Seq[T], separator string, text func(T) string) string {
	var texts []string
	for item := range items {
		texts = append(texts, text(item))
	}
	return strings.Join(texts, separator)
}
