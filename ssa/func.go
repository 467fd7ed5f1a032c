package ssa

// This file defines how a function is stored, and the methods that read it.

import "github.com/futamura/futamura/internal/wasm"

// Value identifies an instruction or a block parameter.
type Value int32

// Block identifies a basic block.
type Block int32

// Edge identifies one way out of a block. The edges of a block have consecutive ids.
type Edge int32

// The ids with a fixed meaning. NoValue is zero, so a cleared table of values maps everything to none.
const (
	NoValue Value = 0
	Entry   Block = 0
	NoBlock Block = -1
)

// Unlikely is the immediate of a br_if whose condition is seldom true. It affects only speed.
const Unlikely = 1

// wideBytes is the size of the immediate of a vector constant or a shuffle.
const wideBytes = 16

// inst is an instruction or a block parameter. Its fields are ordered by size so that it has no
// padding, and a test pins that size.
type inst struct {
	// imm, aux, align and lane are the [Immediates]. Three kinds of instruction give imm another use:
	// it indexes Func.wides for a 16-byte immediate, it indexes Func.attempts for a try,
	// and it is the original value for a copy.
	imm uint64
	aux uint32
	// The operands are argCount values of Func.operands, from argStart on.
	argStart int32
	op       Op
	argCount uint16
	typ      ValType
	align    uint8
	lane     uint8
	// kept is what [Func.IsKept] returns.
	kept bool
}

// block holds spans of the fields of [Func] that have the same names.
type block struct {
	params span
	code   span
	edges  span
}

type edge struct {
	target Block
	args   span // of Func.operands
	count  float32
}

// Func is one function. Call [Func.Reset] or [Func.Lift] on the zero Func before any other method.
type Func struct {
	module    *Module
	signature FuncType

	// These are indexed by Value, Block and Edge. The first instruction is a placeholder for NoValue.
	insts  []inst
	blocks []block
	edges  []edge

	// These are the pools that hold all lists of values; see pool.go.
	operands []Value // of instructions and of edges
	params   []Value
	code     []Value

	// These hold the immediates that do not fit in an inst.
	wides    [][wideBytes]byte
	attempts []Attempt

	attached []*Func
}

// Reset makes f an entry block with parameters and no code, in the index spaces of module.
// It keeps f's storage.
func (f *Func) Reset(module *Module, signature FuncType) {
	*f = Func{
		module:    module,
		signature: signature,
		insts:     append(f.insts[:0], inst{}),
		blocks:    f.blocks[:0],
		edges:     f.edges[:0],
		operands:  f.operands[:0],
		params:    f.params[:0],
		code:      f.code[:0],
		wides:     f.wides[:0],
		attempts:  f.attempts[:0],
	}
	f.NewBlock(signature.Params...)
}

// Module returns the module whose functions, types and globals the immediates refer to.
func (f *Func) Module() *Module { return f.module }

// Signature returns the function's type.
func (f *Func) Signature() FuncType { return f.signature }

// NumValues bounds the value ids, dead ones included.
func (f *Func) NumValues() int { return len(f.insts) }

// NumBlocks bounds the block ids, unreachable ones included.
func (f *Func) NumBlocks() int { return len(f.blocks) }

// NumEdges bounds the edge ids, unused ones included.
func (f *Func) NumEdges() int { return len(f.edges) }

// Op returns a value's operator.
func (f *Func) Op(v Value) Op { return f.insts[v].op }

// Type returns a value's type, which is void unless it has exactly one result.
func (f *Func) Type(v Value) ValType { return f.insts[v].typ }

// Imm returns a value's first immediate: a constant's bits, an offset or an index.
func (f *Func) Imm(v Value) uint64 { return f.insts[v].imm }

// Immediates returns all of a value's scalar immediates.
func (f *Func) Immediates(v Value) Immediates {
	in := &f.insts[v]
	return Immediates{Imm: in.imm, Aux: in.aux, Align: in.align, Lane: in.lane}
}

// Wide returns the 16-byte immediate of a vector constant or a shuffle.
func (f *Func) Wide(v Value) [16]byte { return f.wides[f.insts[v].imm] }

// Args returns a value's operands.
func (f *Func) Args(v Value) []Value {
	in := &f.insts[v]
	return slice(f.operands, span{start: in.argStart, count: int32(in.argCount)})
}

// IsConst reports whether v is a scalar constant, whose bits are then its Imm.
func (f *Func) IsConst(v Value) bool {
	switch f.insts[v].op {
	case wasm.I32Const, wasm.I64Const, wasm.F32Const, wasm.F64Const:
		return true
	}
	return false
}

// IsAccess reports whether v is a load or a store, scalar or vector. Its first operand is then the
// address, and its Imm the offset. Atomic operators, and bulk ones such as memory.copy, are not accesses.
func (f *Func) IsAccess(v Value) bool { return f.insts[v].op.IsAccess() }

// Memory returns the index of the memory that a load, a store or an atomic operator accesses.
func (f *Func) Memory(access Value) uint32 { return f.insts[access].aux }

// Table returns the index of the table that a call_indirect or a return_call_indirect calls through.
func (f *Func) Table(call Value) uint32 { return f.insts[call].aux }

// IsKept reports whether a load must stay, because it may trap, even if its result is unused.
// Specialized code may drop its own unused loads, but not those of an ordinary function inlined into it.
func (f *Func) IsKept(v Value) bool { return f.insts[v].kept }

// Params returns a block's parameters.
func (f *Func) Params(b Block) []Value { return slice(f.params, f.blocks[b].params) }

// Code returns a block's instructions, with the terminator last.
func (f *Func) Code(b Block) []Value { return slice(f.code, f.blocks[b].code) }

// Terminator returns a block's last instruction.
func (f *Func) Terminator(b Block) Value {
	code := f.blocks[b].code
	return f.code[code.start+code.count-1]
}

// Edges returns the half-open range of a block's outgoing edges. The usual loop over them is
//
//	for e, end := f.Edges(b); e < end; e++
func (f *Func) Edges(b Block) (first, end Edge) {
	edges := f.blocks[b].edges
	return Edge(edges.start), Edge(edges.start + edges.count)
}

// EdgeTaken returns the edge that a br_if or br_table takes for the given operand.
func (f *Func) EdgeTaken(b Block, operand uint32) Edge {
	first, end := f.Edges(b)
	if f.Op(f.Terminator(b)) == wasm.BrTable {
		// An index past the last case takes the default, which is the last edge.
		defaultCase := uint32(end - 1 - first)
		return first + Edge(min(operand, defaultCase))
	}
	if operand == 0 {
		return first + 1
	}
	return first
}

// IsUnlikely reports whether an edge out of b is known to be seldom taken: it is the first edge of
// a br_if that is marked [Unlikely], or it leads from a try to a handler.
func (f *Func) IsUnlikely(b Block, e Edge) bool {
	first, _ := f.Edges(b)
	branch := f.Terminator(b)
	if f.Op(branch) == wasm.Try {
		return e != first
	}
	return e == first && f.Op(branch) == wasm.BrIf && f.Imm(branch) == Unlikely
}

// Target returns the block that an edge leads to.
func (f *Func) Target(e Edge) Block { return f.edges[e].target }

// Count returns how often an edge is taken, in proportion to the other edges of its block. If the counts of all of
// those are zero, nothing is known. A count affects only speed, and neither the text form nor WebAssembly keeps it.
func (f *Func) Count(e Edge) float32 { return f.edges[e].count }

// EdgeArgs returns the values that an edge passes to its target's parameters.
func (f *Func) EdgeArgs(e Edge) []Value { return slice(f.operands, f.edges[e].args) }

// EachOperand visits the operands of a block's instructions, and then those of its edges.
// The visitor may overwrite the operand, and must not add to the function.
func (f *Func) EachOperand(b Block, visit func(*Value)) {
	for _, v := range f.Code(b) {
		args := f.Args(v)
		for i := range args {
			visit(&args[i])
		}
	}
	for e, end := f.Edges(b); e < end; e++ {
		args := f.EdgeArgs(e)
		for i := range args {
			visit(&args[i])
		}
	}
}
