package guestcode

import (
	"embed"
	"fmt"
	"strings"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
)

//go:embed guest/*.wat
var files embed.FS

// Bindings gives each import of some guest code its meaning, under the key "module.name". That is the index of
// a function or a mutable global, or the value of an immutable global.
type Bindings map[string]uint64

// Relocate copies the functions and globals of a module in the text format into m, and returns those that it exports.
// It is for code that is too long to read as calls of an [Assembler].
//
// The text has no table, no data and no block with parameters or several results, so that only the indices of its
// functions and globals differ once it is in another module. It may include lines.wat after its own imports.
func Relocate(m *wasm.Module, source string, imports Bindings) (exports map[string]uint32, err error) {
	guest, err := engine.Load([]byte(strings.Replace(source, includeLines, linesSource, 1)))
	if err != nil {
		return nil, fmt.Errorf("futamura's own guest code: %w", err)
	}

	// Imports come first in an index space, so appending gives each entry its old index.
	places := map[wasm.Kind][]uint64{}
	for _, imp := range guest.Imports {
		value, isBound := imports[imp.Module+"."+imp.Name]
		if !isBound && imp.Kind != wasm.KindMemory {
			return nil, fmt.Errorf("futamura's own guest code: nothing supplies %s.%s", imp.Module, imp.Name)
		}
		places[imp.Kind] = append(places[imp.Kind], value)
	}
	globals := places[wasm.KindGlobal]
	for _, global := range guest.Globals[len(globals):] {
		globals = append(globals, uint64(len(m.Globals)))
		m.Globals = append(m.Globals, global)
	}
	functions := places[wasm.KindFunc]
	defined := guest.Funcs[len(functions):]
	for i := range defined {
		functions = append(functions, uint64(len(m.Funcs)+i))
	}

	renumber := func(in *wasm.Instr) {
		switch in.Op {
		case wasm.Call:
			in.Imm = functions[in.Imm]
		case wasm.GlobalGet, wasm.GlobalSet:
			// The binding of an immutable global is its value, so a read of it becomes a constant.
			if global := guest.Globals[in.Imm]; !global.Mutable {
				in.Op = wasm.ConstOp(global.Type)
			}
			in.Imm = globals[in.Imm]
		}
	}
	for _, function := range defined {
		m.AddFunction(guest.Types[function.Type], wasm.Rewrite(function.Body, renumber))
	}
	exports = map[string]uint32{}
	for _, export := range guest.Exports {
		exports[export.Name] = uint32(functions[export.Index])
	}
	return exports, nil
}
