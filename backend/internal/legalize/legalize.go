// Package legalize rewrites a function until a target's rules can select all of it.
//
// The first pass makes the instance explicit: globals, tables and memories become accesses, and traps become checks.
// It expands the operators that the target lacks, and turns each vector into a pair of i64 if the target has no
// registers for those. On AArch64:
//
//	x = i32.load offset=8 p              a = i64.add (native.base), (i64.extend_i32_u p)
//	r = i32.rem_u x, y            →      x = i32.load offset=8 a
//	                                     trap_if DivideByZero (i32.eqz y)
//	                                     r = i32.sub x, (i32.mul (i32.div_u x, y), y)
//
// Where addresses have 32 bits, a second pass turns each i64 into a pair of i32.
// Neither pass changes the control-flow graph, except to drop the blocks that cannot be reached, and to make
// two versions of a few functions.
//
// The result is IR with a narrower meaning than WebAssembly's:
//
//   - An access has a signed offset, and its address is the machine's. If the target adds the base for free,
//     an i32 address is relative to that.
//   - A division cannot trap, and a conversion that saturates stands for one whose operand is in range.
//   - An indirect call takes the callee's address.
//   - A shuffle has its operands in the order that registers.go gives.
//
// The files:
//
//	translate.go   copies a function with wide values as pairs, for both passes
//	operators.go   builds one operator: folded, as it is, or expanded
//	integers.go, floats.go, conversions.go   the checks and expansions of scalar operators
//	memory.go      accesses and their bounds
//	atomics.go, wide.go, relaxed.go   atomic operators, wide arithmetic and relaxed SIMD
//	below.go       accesses just below a pointer
//	state.go       globals, tables and operations on whole memories
//	intrinsics.go  what the runtime imports
//	registers.go   SIMD, where there are vector registers
//	vectors.go, lanes.go   SIMD, where there are none
//	versions.go    a second version of a function, for processors with more instructions
//	pairs.go       the second pass
package legalize

import (
	"github.com/futamura/futamura/backend/internal/instance"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/runtime"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// vectorPrefix is the first byte of every SIMD instruction.
const vectorPrefix = 0xfd

// Program is what all functions of a module share. Prepare it before use.
type Program struct {
	Module  *wasm.Module
	Target  *mach.Target
	Layout  *instance.Layout
	Runtime *runtime.Runtime
	// Selects reports whether the target has a rule for an operator.
	Selects func(wasm.Op) bool
	// GainsByExtension, if set, reports whether it has a better one for some processors. See versions.go.
	GainsByExtension func(wasm.Op) bool
	// TextSymbol stands for the start of the text, and SignalHandler is a function.
	TextSymbol, SignalHandler uint32

	// pointer is the type of a machine address.
	pointer wasm.ValType
	// firstTypes is the first pass's map of types.
	firstTypes typeMap
	// These are the module with the signatures that its functions have after the first pass, and after the second.
	scalarView, narrowView *wasm.Module
	// hasHeadroom says that memory 0 never takes the last page of its address space.
	hasHeadroom bool
	// isLegal marks the scalar operators that the first pass may leave in its result.
	isLegal [wasm.NumOps]bool
	// intrinsics names the runtime's imports, by function index.
	intrinsics map[uint64]string
}

// Prepare must follow the last change to the module.
func (p *Program) Prepare() {
	p.hasHeadroom = p.Layout.Memories[0].Limit <= (wasm.MaxPages-1)*wasm.PageSize
	p.pointer = wasm.I64
	p.firstTypes = withoutVectors
	if p.Target.Vectors != nil {
		p.firstTypes = withoutReferences
	}
	p.scalarView = p.firstTypes.view(p.Module)
	if p.Target.PointerBytes == 4 {
		p.pointer = wasm.I32
		p.narrowView = typeMap(withoutI64).view(p.scalarView)
	}
	for op := range wasm.NumOps {
		// To ask about a vector operator is to have the rules for those read, which most modules are spared.
		if op.Info().Prefix == vectorPrefix {
			continue
		}
		// A 32-bit target has no rules for i64, but the second pass can deal with some of those operators.
		p.isLegal[op] = p.Selects(op) || p.is32Bit() && hasPairForm(op)
	}
	p.intrinsics = map[uint64]string{}
	for name, index := range p.Runtime.Functions {
		if p.Module.Funcs[index].Imported {
			p.intrinsics[uint64(index)] = name
		}
	}
}

func (p *Program) is32Bit() bool { return p.pointer == wasm.I32 }

// withoutReferences is the first pass's map of types on a target with vector registers.
func withoutReferences(typ wasm.ValType) (part wasm.ValType, isPair bool) {
	if typ.IsRef() {
		return wasm.I64, false
	}
	return typ, false
}

// withoutVectors is its map on any other.
func withoutVectors(typ wasm.ValType) (part wasm.ValType, isPair bool) {
	if typ == wasm.V128 {
		return wasm.I64, true
	}
	return withoutReferences(typ)
}

// withoutI64 is the second pass's.
func withoutI64(typ wasm.ValType) (part wasm.ValType, isPair bool) {
	if typ == wasm.I64 {
		return wasm.I32, true
	}
	return typ, false
}

// Legalizer keeps its working storage from one function to the next. Its zero value is ready for use.
type Legalizer struct {
	*Program
	translator
	// scalar and narrow are the results of the two passes.
	scalar, narrow ssa.Func
	// addresses is by value of the input. The dominators are computed only for the targets that need them.
	addresses  []addressState
	dominators ssa.Dominators
	// isExtended says that the version in hand is for a processor with the extension.
	isExtended bool
}

// Legalize returns a function that is valid until the next call. It does not change its input.
func (l *Legalizer) Legalize(p *Program, f *ssa.Func) *ssa.Func {
	l.Program = p
	l.addresses = dense.Zeroed(l.addresses, f.NumValues())
	l.graph.Compute(f)
	if p.is32Bit() {
		l.dominators.Compute(&l.graph)
	}
	if p.Target.GuardBytes > 0 && p.hasHeadroom {
		l.findDifferences(f)
	}
	l.begin(f, &l.scalar, p.scalarView, p.firstTypes)
	l.isExtended = false
	if l.deservesVersions(f) {
		l.lowerBothVersions()
	} else {
		l.copyBlocks(ssa.Entry, l.lower)
	}
	if !p.is32Bit() {
		return &l.scalar
	}

	l.graph.Compute(&l.scalar)
	l.begin(&l.scalar, &l.narrow, p.narrowView, withoutI64)
	l.copyBlocks(ssa.Entry, l.lowerToPairs)
	return &l.narrow
}

// lower is the first pass, for one instruction.
func (l *Legalizer) lower(v ssa.Value) pair {
	f := l.from
	op := f.Op(v)
	info := op.Info()
	switch {
	case info.Prefix == vectorPrefix && l.Target.Vectors != nil:
		return pair{l.lowerWholeVector(v)}
	case info.Prefix == vectorPrefix:
		return l.lowerVector(v)
	case op.IsAccess():
		return pair{l.accessMemory(op, v, 0, l.storedBy(v))}
	case wasm.IsAtomic(op):
		return pair{l.lowerAtomic(v)}
	case op == wasm.AtomicFence:
		// No other thread can see an instance's memory.
		return pair{}
	case op == wasm.I64Add128High, op == wasm.I64Sub128High:
		return pair{l.highHalfOfSum(v)}
	case info.Fixed && info.Imm == wasm.ImmNone:
		// This is an operator on numbers. A unary one gets its operand twice.
		return pair{l.lowerScalar(op, l.arg(v, 0), l.lastArg(v)[low])}
	case op == wasm.Call && l.intrinsics[f.Imm(v)] != "":
		return pair{l.lowerIntrinsic(l.intrinsics[f.Imm(v)], v)}
	}
	return l.lowerState(v)
}

// trapIf leaves out a check that is known to pass.
func (l *Legalizer) trapIf(condition ssa.Value, trap runtime.Trap) {
	if l.to.IsConst(condition) && l.to.Imm(condition) == 0 {
		return
	}
	l.out.Emit(wasm.TrapIf, wasm.Void, uint64(trap), condition)
}

func (l *Legalizer) callRuntime(name string, args ...ssa.Value) ssa.Value {
	index := l.Runtime.Function(name)
	return l.call(wasm.Call, uint64(index), l.Module.FuncType(index).Results, args...)[low]
}
