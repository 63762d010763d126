package compat_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

var publicPackages = []string{"authzen", "cache", "config", "extauthz", "mapping", "pdpclient", "pep"}

const module = "github.com/authzen-pep/authzen-pep/"

// goNames describes what the public packages export. A compatible change adds
// lines, and any other changes or removes one: an interface is one line.
func goNames(t *testing.T) (names []string) {
	list := exec.Command("go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}")
	for _, name := range publicPackages {
		list.Args = append(list.Args, module+name)
	}
	list.Dir, list.Stderr = rig.Root(), os.Stderr
	output, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(output)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		p, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				names = append(names, describe(object)...)
			}
		}
	}
	for _, name := range names {
		if strings.Contains(name, "internal/") {
			t.Errorf("an internal type is exposed: %s", name)
		}
	}
	return names
}

func describe(object types.Object) (lines []string) {
	name := strings.TrimPrefix(object.Pkg().Path(), module) + "." + object.Name()
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("go %s const %s = %s", name, typeText(object.Type()), object.Val().ExactString())}
	case *types.TypeName:
	default:
		return []string{fmt.Sprintf("go %s %s", name, typeText(object.Type()))}
	}
	if fields, isStruct := object.Type().Underlying().(*types.Struct); isStruct {
		lines = append(lines, "go "+name+" struct")
		for field := range fields.Fields() {
			if field.Exported() {
				lines = append(lines, fmt.Sprintf("go %s.%s field %s", name, field.Name(), typeText(field.Type())))
			}
		}
		if types.Comparable(object.Type()) {
			lines = append(lines, "go "+name+" comparable")
		}
	} else {
		lines = append(lines, fmt.Sprintf("go %s type %s", name, typeText(object.Type().Underlying())))
	}
	ofValues := types.NewMethodSet(object.Type())
	for selection := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method, receiver := selection.Obj(), "pointer"; method.Exported() {
			if ofValues.Lookup(nil, method.Name()) != nil {
				receiver = "value"
			}
			lines = append(lines, fmt.Sprintf("go %s.%s %s method %s", name, method.Name(), receiver, typeText(method.Type())))
		}
	}
	return lines
}

// typeText leaves out the names of parameters, which are free to change.
func typeText(t types.Type) string {
	if signature, ok := t.(*types.Signature); ok {
		unnamed := func(list *types.Tuple) *types.Tuple {
			variables := slices.Collect(list.Variables())
			for i, v := range variables {
				variables[i] = types.NewParam(token.NoPos, nil, "", v.Type())
			}
			return types.NewTuple(variables...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
	}
	return types.TypeString(t, func(p *types.Package) string { return strings.TrimPrefix(p.Path(), module) })
}
