// Package legalize rewrites a function until a target's rules can select all of it.
//
// The first pass makes the instance explicit: globals, tables and memories become accesses, and traps become checks.
// It turns vectors into pairs of integers, and expands the operators that the target lacks. Where addresses
// have 32 bits, a second pass turns each i64 into a pair of i32.
//
// In the result, an access has a signed offset, and its address is the machine's. If the target adds the base for free,
// an i32 address is from that. A conversion that saturates stands for one whose operand is in range.
package legalize

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// pair is what a value has become. The low half is first, and a narrow value has no second.
type pair [2]ssa.Value

// widening gives the type of a value's parts, and whether there are two.
type widening func(wasm.ValType) (part wasm.ValType, isPair bool)

func (w widening) all(types []wasm.ValType) (wide []wasm.ValType) {
	for _, typ := range types {
		part, isPair := w(typ)
		if wide = append(wide, part); isPair {
			wide = append(wide, part)
		}
	}
	return wide
}

func (w widening) signature(t wasm.FuncType) wasm.FuncType {
	return wasm.FuncType{Params: w.all(t.Params), Results: w.all(t.Results)}
}

// view returns a module with the same indices and widened types.
func (w widening) view(m *wasm.Module) *wasm.Module {
	view := *m
	view.Types = slices.Clone(m.Types)
	for i, t := range view.Types {
		view.Types[i] = w.signature(t)
	}
	return &view
}

// translator copies a function, with its values widened.
type translator struct {
	from, to *ssa.Func
	widen    widening
	graph    ssa.Graph
	// source is the block being copied, and at is its copy.
	source, at ssa.Block
	blocks     []ssa.Block
	values     []pair
	// results has those of the latest call.
	results  []pair
	operands []ssa.Value
}

func (t *translator) translate(from, to *ssa.Func, view *wasm.Module, widen widening, instruction func(ssa.Value)) {
	t.from, t.to, t.widen = from, to, widen
	to.Reset(view, widen.signature(from.Signature()))
	t.blocks, t.values = dense.Zeroed(t.blocks, from.NumBlocks()), dense.Zeroed(t.values, from.NumValues())
	for _, b := range t.graph.Order() {
		if b != ssa.Entry {
			t.blocks[b] = to.NewBlock()
			for _, param := range from.Params(b) {
				part, isPair := widen(from.Type(param))
				if to.AddParam(t.blocks[b], to.NewValue(wasm.Param, part, wasm.Immediates{})); isPair {
					to.AddParam(t.blocks[b], to.NewValue(wasm.Param, part, wasm.Immediates{}))
				}
			}
		}
		parts := to.Params(t.blocks[b])
		for _, param := range from.Params(b) {
			t.values[param], parts = t.takePair(from.Type(param), parts)
		}
	}
	for _, b := range t.graph.Order() {
		t.source, t.at = b, t.blocks[b]
		for _, v := range from.Code(b) {
			instruction(v)
		}
		first, end := from.Edges(b)
		copied := to.NewEdges(t.at, int(end-first))
		for e := first; e < end; e++ {
			to.SetEdge(copied+e-first, t.blocks[from.Target(e)], t.flatten(from.EdgeArgs(e))...)
		}
	}
}

func (t *translator) takePair(typ wasm.ValType, parts []ssa.Value) (taken pair, rest []ssa.Value) {
	if _, isPair := t.widen(typ); isPair {
		return pair(parts), parts[2:]
	}
	return pair{parts[0]}, parts[1:]
}

// flatten returns the parts of some values, until the next call.
func (t *translator) flatten(values []ssa.Value) []ssa.Value {
	t.operands = t.operands[:0]
	for _, v := range values {
		if t.operands = append(t.operands, t.values[v][0]); t.values[v][1] != ssa.NoValue {
			t.operands = append(t.operands, t.values[v][1])
		}
	}
	return t.operands
}

func (t *translator) arg(v ssa.Value, i int) ssa.Value { return t.values[t.from.Args(v)[i]][0] }
func (t *translator) argPair(v ssa.Value, i int) pair  { return t.values[t.from.Args(v)[i]] }

func (t *translator) emit(op wasm.Op, typ wasm.ValType, imm uint64, args ...ssa.Value) ssa.Value {
	return t.to.Append(t.at, t.to.NewValue(op, typ, wasm.Immediates{Imm: imm}, args...))
}

func (t *translator) constant(typ wasm.ValType, bits uint64) ssa.Value {
	if typ == wasm.I32 {
		bits = uint64(uint32(bits))
	}
	return t.emit(wasm.ConstOp(typ), typ, bits)
}

func (t *translator) choose(condition, ifTrue, ifFalse ssa.Value) ssa.Value {
	if t.to.IsConst(condition) && t.to.Imm(condition) == 0 {
		return ifFalse
	} else if t.to.IsConst(condition) {
		return ifTrue
	}
	return t.emit(wasm.Select, t.to.Type(ifTrue), 0, ifTrue, ifFalse, condition)
}

// call emits any kind of call, and keeps its results.
func (t *translator) call(op wasm.Op, imm uint64, results []wasm.ValType, args ...ssa.Value) (first pair) {
	if op == wasm.ReturnCall || op == wasm.ReturnCallIndirect {
		results = nil
	}
	call := t.emit(op, ssa.CallType(t.widen.all(results)), imm, args...)
	if t.results = t.results[:0]; len(results) == 0 {
		return pair{}
	}
	parts := t.to.AppendResults(t.at, call)
	for _, typ := range results {
		first, parts = t.takePair(typ, parts)
		t.results = append(t.results, first)
	}
	return t.results[0]
}

// copy serves an instruction that only moves its wide values about, or has none.
func (t *translator) copy(v ssa.Value) (result pair) {
	f := t.from
	switch op := f.Op(v); op {
	case wasm.Call, wasm.CallIndirect, wasm.ReturnCall, wasm.ReturnCallIndirect:
		return t.call(op, f.Imm(v), f.Callee(v).Results, t.flatten(f.Args(v))...)
	case wasm.Pick:
		return t.results[f.Imm(v)]
	case wasm.Select:
		for i, part := range t.argPair(v, 0) {
			if part != ssa.NoValue {
				result[i] = t.choose(t.arg(v, 2), part, t.argPair(v, 1)[i])
			}
		}
		return result
	}
	return pair{t.emit(f.Op(v), f.Type(v), f.Imm(v), t.flatten(f.Args(v))...)}
}
