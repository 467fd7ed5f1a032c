package legalize

import (
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Program is what all functions of a module share. Prepare it before use.
type Program struct {
	Module  *wasm.Module
	Target  *mach.Target
	Layout  *instance.Layout
	Runtime *runtime.Runtime
	// Selects reports whether the target has a rule for an operator.
	Selects func(wasm.Op) bool
	// TextSymbol stands for the start of the text, and SignalHandler is a function.
	TextSymbol, SignalHandler uint32

	scalarView, narrowView *wasm.Module
	intrinsics             map[uint64]string
	has                    [wasm.NumOps]bool
	pointer                wasm.ValType
}

func withoutVectors(typ wasm.ValType) (wasm.ValType, bool) {
	if typ == wasm.V128 || typ.IsRef() {
		return wasm.I64, typ == wasm.V128
	}
	return typ, false
}

func withoutI64(typ wasm.ValType) (wasm.ValType, bool) {
	if typ == wasm.I64 {
		return wasm.I32, true
	}
	return typ, false
}

// Prepare follows the last change to the module.
func (p *Program) Prepare() {
	p.scalarView, p.intrinsics, p.pointer = widening(withoutVectors).view(p.Module), map[uint64]string{}, wasm.I64
	if p.Target.PointerBytes == 4 {
		p.narrowView, p.pointer = widening(withoutI64).view(p.scalarView), wasm.I32
	}
	for op := range wasm.NumOps {
		p.has[op] = p.Selects(op) || p.narrowView != nil && splitsIntoPairs(op)
	}
	for name, index := range p.Runtime.Functions {
		if p.Module.Funcs[index].Imported {
			p.intrinsics[uint64(index)] = name
		}
	}
}

// Legalizer keeps its working storage from one function to the next.
type Legalizer struct {
	*Program
	translator
	scalar, narrow ssa.Func
	dominators     ssa.Dominators
	accesses       []access
}

// Legalize returns a function that is valid until the next call.
func (l *Legalizer) Legalize(p *Program, f *ssa.Func) *ssa.Func {
	l.Program, l.accesses = p, dense.Zeroed(l.accesses, f.NumValues())
	if l.graph.Compute(f); p.narrowView != nil {
		l.dominators.Compute(&l.graph)
	}
	l.translate(f, &l.scalar, p.scalarView, withoutVectors, func(v ssa.Value) { l.values[v] = l.lower(v) })
	if p.narrowView == nil {
		return &l.scalar
	}
	l.graph.Compute(&l.scalar)
	l.translate(&l.scalar, &l.narrow, p.narrowView, withoutI64, func(v ssa.Value) { l.values[v] = l.split(v) })
	return &l.narrow
}

func (l *Legalizer) lower(v ssa.Value) pair {
	f := l.from
	switch op, info := f.Op(v), f.Op(v).Info(); {
	case info.Prefix == 0xfd:
		return l.vector(v)
	case info.Size != 0:
		return pair{l.accessMemory(op, v, 0, l.flatten(f.Args(v)[1:])...)}
	case info.Fixed && info.Imm == wasm.ImmNone:
		return pair{l.checked(op, l.arg(v, 0), l.arg(v, len(f.Args(v))-1))}
	case op == wasm.Call && l.intrinsics[f.Imm(v)] != "":
		return pair{l.intrinsic(l.intrinsics[f.Imm(v)], v)}
	}
	return l.lowerState(v)
}

func (l *Legalizer) trapIf(condition ssa.Value, trap runtime.Trap) {
	if !l.to.IsConst(condition) || l.to.Imm(condition) != 0 {
		l.emit(wasm.TrapIf, wasm.Void, uint64(trap), condition)
	}
}

func (l *Legalizer) callRuntime(name string, args ...ssa.Value) ssa.Value {
	index := l.Runtime.Function(name)
	return l.call(wasm.Call, uint64(index), l.Module.FuncType(index).Results, args...)[0]
}
