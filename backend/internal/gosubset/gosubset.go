// Package gosubset compiles a little of Go to WebAssembly, so that the native runtime can be written in it.
//
// It has integers of 32 and 64 bits and booleans; functions with at most one result; and if, switch and for.
// A variable of the package is a global, or an import if it is a function. text("...") is the place of a string.
package gosubset

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"

	"github.com/futamura/futamura/internal/wasm"
)

// Unit is what was added to a module.
type Unit struct {
	// Functions includes the imports, which are not listed among the module's.
	Functions, Globals map[string]uint32
	// Text has the strings, each with a zero after it.
	Text []byte
}

type compiler struct {
	Unit
	m    *wasm.Module
	info *types.Info

	code   wasm.Code
	locals map[types.Object]uint64
	types  []wasm.ValType
	// depth counts the open constructs, and loop is what it was outside the innermost loop, or -1 in a switch.
	depth, loop int
}

// Compile adds the package in a folder to a module. It panics on what is not in the subset.
func Compile(sources fs.FS, folder string, m *wasm.Module) (Unit, error) {
	names, err := fs.Glob(sources, folder+"/*.go")
	positions, files := token.NewFileSet(), make([]*ast.File, len(names))
	for i := 0; i < len(names) && err == nil; i++ {
		var source []byte
		if source, err = fs.ReadFile(sources, names[i]); err == nil {
			files[i], err = parser.ParseFile(positions, names[i], source, parser.SkipObjectResolution)
		}
	}
	if err != nil {
		return Unit{}, err
	}
	c := &compiler{Unit: Unit{Functions: map[string]uint32{}, Globals: map[string]uint32{}}, m: m, info: &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{},
	}}
	checked, err := new(types.Config).Check(folder, positions, files, c.info)
	if err != nil {
		return Unit{}, err
	}
	if len(c.info.InitOrder) > 0 {
		panic("a variable of the package must start as zero")
	}
	for _, name := range checked.Scope().Names() {
		c.declare(checked.Scope().Lookup(name))
	}
	for _, file := range files {
		for _, declaration := range file.Decls {
			if function, ok := declaration.(*ast.FuncDecl); ok {
				c.function(function)
			}
		}
	}
	return c.Unit, nil
}

func valueType(t types.Type) wasm.ValType {
	if kind := t.Underlying().(*types.Basic).Kind(); kind == types.Int64 || kind == types.Uint64 {
		return wasm.I64
	} else if kind != types.Int32 && kind != types.Uint32 && kind != types.Bool && kind != types.UntypedBool {
		panic(fmt.Sprintf("the type %v is not in the subset", t))
	}
	return wasm.I32
}

func valueTypes(tuple *types.Tuple) (all []wasm.ValType) {
	for v := range tuple.Variables() {
		all = append(all, valueType(v.Type()))
	}
	return all
}

func (c *compiler) declare(object types.Object) {
	_, isVariable := object.(*types.Var)
	if signature, ok := object.Type().(*types.Signature); ok && object.Name() != "text" {
		index := c.m.AddFunction(wasm.FuncType{Params: valueTypes(signature.Params()), Results: valueTypes(signature.Results())}, nil)
		c.Functions[object.Name()], c.m.Funcs[index].Imported = index, isVariable
	} else if isVariable && !ok {
		typ := valueType(object.Type())
		c.Globals[object.Name()] = uint32(len(c.m.Globals))
		c.m.Globals = append(c.m.Globals, wasm.Global{Type: typ, Mutable: true, Init: wasm.Const(typ, 0)})
	}
}

func (c *compiler) function(declaration *ast.FuncDecl) {
	c.code, c.locals, c.types = nil, map[types.Object]uint64{}, nil
	signature := c.info.Defs[declaration.Name].Type().(*types.Signature)
	for param := range signature.Params().Variables() {
		c.local(param)
	}
	if results := signature.Results(); results.Len() > 1 || results.Len() == 1 && results.At(0).Name() != "" {
		panic("a function may have only one result, with no name")
	}
	if c.statement(declaration.Body); signature.Results().Len() > 0 {
		c.op(wasm.Unreachable, 0)
	}
	c.m.Funcs[c.Functions[declaration.Name.Name]].Body = c.code.Body(c.types[signature.Params().Len():]...)
}

func (c *compiler) local(object types.Object) uint64 {
	if _, known := c.locals[object]; !known {
		c.locals[object] = c.temporary(valueType(object.Type()))
	}
	return c.locals[object]
}

func (c *compiler) temporary(typ wasm.ValType) uint64 {
	c.types = append(c.types, typ)
	return uint64(len(c.types) - 1)
}

func (c *compiler) op(op wasm.Op, imm uint64) {
	if c.code = c.code.Op(op, imm); op.Opens() {
		c.depth++
	} else if op.Closes() {
		c.depth--
	}
}

func (c *compiler) access(name *ast.Ident, local, global wasm.Op) {
	if object := c.info.ObjectOf(name); name.Name == "_" {
		c.op(wasm.Drop, 0)
	} else if object.Parent() == object.Pkg().Scope() {
		c.op(global, uint64(c.Globals[name.Name]))
	} else {
		c.op(local, c.local(object))
	}
}
