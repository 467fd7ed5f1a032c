// Package handover passes values from a function that gives up its work to the one that carries it on.
//
// They go through globals that nothing else uses. Unlike memory, those are hidden from the guest, and unlike several
// results, they need no feature that the module may lack. The receiver reads them before it does anything else, so
// one set serves every function of a module, at any depth of recursion.
package handover

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Slots is the globals of one module.
type Slots struct {
	module  *wasm.Module
	globals map[wasm.ValType][]uint32
}

// NewSlots returns an empty set.
func NewSlots(m *wasm.Module) *Slots {
	return &Slots{module: m, globals: map[wasm.ValType][]uint32{}}
}

// Reserve adds to the module whatever globals a list of numbers and vectors needs. No other method may run meanwhile.
func (s *Slots) Reserve(types []wasm.ValType) {
	needed := map[wasm.ValType]int{}
	for _, typ := range types {
		needed[typ]++
		if needed[typ] <= len(s.globals[typ]) {
			continue
		}
		s.globals[typ] = append(s.globals[typ], uint32(len(s.module.Globals)))
		s.module.Globals = append(s.module.Globals, NewGlobal(typ))
	}
}

// NewGlobal returns the declaration of one such global.
func NewGlobal(typ wasm.ValType) wasm.Global {
	return wasm.Global{Type: typ, Mutable: true, Init: wasm.ConstExpr(wasm.Code{}.Zeros(typ).End())}
}

// Assign gives each value of a reserved list its global. Lists that begin alike get the same globals for that part.
func (s *Slots) Assign(types []wasm.ValType) (globals []uint32) {
	used := map[wasm.ValType]int{}
	for _, typ := range types {
		globals = append(globals, s.globals[typ][used[typ]])
		used[typ]++
	}
	return globals
}

// Store writes values to their globals.
func Store(out *ssa.Builder, globals []uint32, values []ssa.Value) {
	for i, v := range values {
		out.Emit(wasm.GlobalSet, wasm.Void, uint64(globals[i]), v)
	}
}

// Load reads some globals.
func Load(out *ssa.Builder, globals []uint32) (values []ssa.Value) {
	for _, global := range globals {
		values = append(values, out.Emit(wasm.GlobalGet, out.Func.Module().Globals[global].Type, uint64(global)))
	}
	return values
}

// TypesOf returns the type of each value.
func TypesOf(f *ssa.Func, values []ssa.Value) (types []wasm.ValType) {
	for _, v := range values {
		types = append(types, f.Type(v))
	}
	return types
}
