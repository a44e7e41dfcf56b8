package main

import (
	"errors"
	"fmt"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
)

// module is the type-checked code. Its names are written without the module's
// path, as in store.Page.
type module struct {
	path    string
	objects map[string]types.Object // the exported ones of every package, internal ones too
}

func load(dir string) (*module, error) {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}, "./...")
	if err != nil {
		return nil, err
	}
	m := &module{objects: map[string]types.Object{}}
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			return nil, p.Errors[0]
		}
		m.path = p.Module.Path
		for _, name := range p.Types.Scope().Names() {
			if object := p.Types.Scope().Lookup(name); object.Exported() && p.Name != "main" {
				m.objects[m.nameOf(object)] = object
			}
		}
	}
	if len(m.objects) == 0 {
		return nil, errors.New("no package in " + dir + " exports anything")
	}
	return m, nil
}

func (m *module) nameOf(object types.Object) string {
	if object.Pkg() == nil { // error, any and comparable
		return object.Name()
	}
	return strings.TrimPrefix(object.Pkg().Path(), m.path+"/") + "." + object.Name()
}

// exportedNames returns the package-level names that other modules can use, in order.
func (m *module) exportedNames() (names []string) {
	for name, object := range m.objects {
		if !slices.Contains(strings.Split(object.Pkg().Path(), "/"), "internal") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// export is one name that other modules can use, and what it is.
type export struct {
	name, is string
	// alsoServesAs is a lesser description that this one satisfies. For example,
	// code that called a method on a pointer still compiles if it moves to the value.
	alsoServesAs string
}

// exports describes each exported name, field and method. Where one of the
// preferred names is an alias, its type is called by that name in every
// description. That is why a type that moves behind an alias changes no line.
func (m *module) exports(preferred []string) (all []export) {
	p := printer{module: m, names: map[*types.TypeName]string{}}
	for _, name := range slices.Sorted(slices.Values(preferred)) {
		if object, ok := m.objects[name].(*types.TypeName); ok {
			if named, ok := types.Unalias(object.Type()).(*types.Named); ok && p.names[named.Obj()] == "" {
				p.names[named.Obj()] = name
			}
		}
	}
	for _, name := range m.exportedNames() {
		switch object := m.objects[name].(type) {
		case *types.Const:
			all = append(all, export{name: name, is: fmt.Sprintf("const %s = %s", p.typ(object.Type()), object.Val().ExactString())})
		case *types.Var:
			all = append(all, export{name: name, is: "var " + p.typ(object.Type())})
		case *types.Func:
			all = append(all, export{name: name, is: p.typ(object.Type())})
		case *types.TypeName:
			all = append(all, p.declaration(name, object.Type()))
			all = append(all, p.members(name, object.Type())...)
		}
	}
	return all
}

// declaration describes a type without its fields and methods. An interface is
// the exception: a method that is added to it breaks those who implement it.
func (p printer) declaration(name string, t types.Type) export {
	is := "type"
	if generic, ok := t.(interface{ TypeParams() *types.TypeParamList }); ok {
		is += p.typeParams(generic.TypeParams())
	}
	if _, isStruct := t.Underlying().(*types.Struct); !isStruct {
		return export{name: name, is: is + " " + p.typ(t.Underlying())}
	}
	if types.Comparable(t) {
		return export{name, is + " comparable struct", is + " struct"}
	}
	return export{name: name, is: is + " struct"}
}

// members describes what a selector can reach on a type, through embedded fields too.
func (p printer) members(typeName string, t types.Type) (all []export) {
	names := fieldNames(t, map[types.Type]bool{})
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		names = append(names, method.Obj().Name())
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if !token.IsExported(name) {
			continue
		}
		member, path, _ := types.LookupFieldOrMethod(t, true, nil, name)
		if member == nil { // two embedded fields have it, so it cannot be selected
			continue
		}
		kind, lesser := "field ", "promoted field " // only the first can be set in a literal
		isLesser := len(path) > 1
		if _, isMethod := member.(*types.Func); isMethod {
			kind, lesser = "method ", "pointer method "
			isLesser = types.NewMethodSet(t).Lookup(nil, name) == nil
		}
		if isLesser {
			kind = lesser
		}
		typ := p.typ(member.Type())
		all = append(all, export{typeName + "." + name, kind + typ, lesser + typ})
	}
	return all
}

// fieldNames returns the names of a struct's fields, and of those that it embeds.
func fieldNames(t types.Type, seen map[types.Type]bool) (names []string) {
	if pointer, ok := t.Underlying().(*types.Pointer); ok {
		t = pointer.Elem()
	}
	fields, ok := t.Underlying().(*types.Struct)
	if !ok || seen[fields] {
		return nil
	}
	seen[fields] = true
	for field := range fields.Fields() {
		names = append(names, field.Name())
		if field.Embedded() {
			names = append(names, fieldNames(field.Type(), seen)...)
		}
	}
	return names
}
