// Package link edits a module as a whole: it adds functions, and removes the intrinsic imports.
package link

import (
	"errors"
	"fmt"

	"github.com/futamura/futamura/internal/wasm"
)

// Function is a function to add.
type Function struct {
	Type uint32
	Body []byte
	Name string
}

// AddFunctions appends functions to a module and to its table 0, and returns where in the table the first is.
func AddFunctions(m *wasm.Module, funcs []Function) (firstTableIndex uint32, err error) {
	if len(funcs) == 0 {
		return 0, nil
	}
	if len(m.Tables) == 0 || m.Tables[0].Imported || m.Tables[0].Type != wasm.FuncRef {
		return 0, errors.New("specialized functions go in table 0, which the module must define itself as a table of functions; " +
			"link it without --import-table")
	}
	limits := &m.Tables[0].Limits
	if len(m.Funcs)+len(funcs) > wasm.MaxFunctions || int(limits.Min)+len(funcs) > wasm.MaxTableSize {
		return 0, fmt.Errorf("%d more functions would pass the engines' limits of %d functions and %d table entries; make fewer requests",
			len(funcs), wasm.MaxFunctions, wasm.MaxTableSize)
	}
	firstTableIndex = limits.Min
	if limits.Min += uint32(len(funcs)); limits.HasMax {
		limits.Max += min(uint32(len(funcs)), ^limits.Max)
	}

	// A new segment goes last, so that the others keep their indices.
	segment := wasm.Elem{Type: wasm.FuncRef, Offset: wasm.Const(wasm.I32, uint64(firstTableIndex))}
	var names []string
	for _, function := range funcs {
		segment.Funcs = append(segment.Funcs, uint32(len(m.Funcs)))
		m.Funcs = append(m.Funcs, wasm.Func{Type: function.Type, Body: function.Body})
		names = append(names, function.Name)
	}
	m.Elems = append(m.Elems, segment)
	m.NameLastFunctions(names)
	return firstTableIndex, nil
}

// AddImport imports a function under an index at the end. StripIntrinsics must follow,
// because that moves it among the other imports.
func AddImport(m *wasm.Module, module, name string, typ uint32) (index uint32) {
	index = uint32(len(m.Funcs))
	m.Funcs = append(m.Funcs, wasm.Func{Type: typ, Imported: true})
	m.Imports = append(m.Imports, wasm.Import{Module: module, Name: name, Kind: wasm.KindFunc, Index: index})
	return index
}
