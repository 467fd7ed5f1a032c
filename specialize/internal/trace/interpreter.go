// Package trace compiles bytecode that the guest makes after its snapshot, and so can never request.
//
// A profile holds the bytes that an ordinary interpreter was called on. Its loop is unrolled for those, behind a check that
// they are still what it is given. Nothing is taken on trust: after a write that might reach them, they are read afresh.
package trace

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

const (
	leastCases = 8
	// lookBehind is how much of what precedes the first PC counts as code. It is often a header, or the first opcode.
	lookBehind = 8
	// maxOffset keeps every sum of offsets far from wrapping around.
	maxOffset = 1 << 15
)

// Interpreter is a function with a dispatch loop, whose first PC follows from its arguments. It is safe for concurrent use.
type Interpreter struct {
	Function uint32

	f     ssa.Func
	graph ssa.Graph
	live  ssa.Liveness
	homes []ssa.Block
	// dispatch heads the loop, ends in its table, and writes nothing. So it can be run twice.
	dispatch ssa.Block
	// The code starts at an offset from root, which is a value of the entry block.
	root  ssa.Value
	start uint32
	// goesOn marks the blocks from which the loop can be reached.
	goesOn []bool
	// resumed is what the loop needs: the values that it cannot compute again, and then its parameters.
	resumed []ssa.Value
}

// Find returns nil unless a function is such an interpreter. The stack pointer is a global, or else negative.
func Find(m *wasm.Module, function uint32, stackPointer int) *Interpreter {
	in := &Interpreter{Function: function}
	if m.Funcs[function].Imported || len(m.Memories) == 0 || !isCandidate(m.Funcs[function].Body) {
		return nil
	} else if _, err := in.f.Lift(m, function); err != nil || !givePlainMeaning(&in.f) {
		return nil
	} else if new(opt.Optimizer).RunPasses(&in.f, opt.Options{}, "params", "fold", "deadcode", "blocks", "params", "fold", "deadcode") != nil {
		return nil
	}
	in.graph.Compute(&in.f)
	in.homes = in.f.Homes(&in.graph, nil)
	for _, b := range in.graph.Order() {
		if in.dispatch = b; in.dispatches() && in.findCode() && in.canLocate(in.root, stackPointer) {
			in.analyze()
			return in
		}
	}
	return nil
}

// isCandidate refuses what cannot simply be inlined.
func isCandidate(body []byte) (hasTable bool) {
	reader, inLoop := wasm.NewCodeReader(body), false
	reader.Locals()
	for in := new(wasm.Instr); reader.Next(in); {
		switch in.Op {
		case wasm.Loop:
			inLoop = true
		case wasm.BrTable:
			hasTable = hasTable || inLoop && len(in.Labels) >= leastCases
		case wasm.Try, wasm.TryTable, wasm.Throw, wasm.ThrowRef, wasm.ReturnCall, wasm.ReturnCallIndirect:
			return false
		}
	}
	return hasTable
}

func (in *Interpreter) writes(v ssa.Value) bool { return in.f.Op(v).Info().Effects&wasm.Writes != 0 }

func (in *Interpreter) isPure(v ssa.Value) bool {
	op := in.f.Op(v)
	return op.Info().Effects == 0 && op != wasm.Param && op != wasm.Pick
}

// isLoad picks the scalar loads from memory 0.
func (in *Interpreter) isLoad(v ssa.Value) bool {
	return in.f.Op(v).Info().Size != 0 && !in.writes(v) && in.f.Type(v) != wasm.V128 && in.f.Immediates(v).Aux == 0
}

func (in *Interpreter) dispatches() bool {
	first, end := in.f.Edges(in.dispatch)
	return in.f.Op(in.f.Terminator(in.dispatch)) == wasm.BrTable && end-first >= leastCases && !slices.ContainsFunc(in.f.Code(in.dispatch), in.writes)
}

func (in *Interpreter) asSum(v ssa.Value) (base ssa.Value, offset uint32) {
	if args := in.f.Args(v); in.f.Op(v) == wasm.I32Add && in.f.IsConst(args[1]) && in.f.Imm(args[1]) < maxOffset {
		return args[0], uint32(in.f.Imm(args[1]))
	}
	return v, 0
}

// findCode takes for the PC the parameter through which the table's operand is most often loaded.
func (in *Interpreter) findCode() bool {
	f, params, incoming := &in.f, in.f.Params(in.dispatch), in.graph.Incoming(in.dispatch)
	votes, seen := make([]int, len(params)+1), map[ssa.Value]bool{}
	for work := slices.Clone(f.Args(f.Terminator(in.dispatch))); len(work) > 0; work = work[1:] {
		v := work[0]
		switch position := slices.Index(params, v); {
		case seen[v]:
		case in.isLoad(v):
			base, _ := in.asSum(f.Args(v)[0])
			if pc := slices.Index(params, base); pc >= 0 {
				votes[1+pc]++
			}
		case position >= 0:
			for _, e := range incoming {
				work = append(work, f.EdgeArgs(e)[position])
			}
		case in.isPure(v):
			work = append(work, f.Args(v)...)
		}
		seen[v] = true
	}
	pc := slices.Index(votes, slices.Max(votes)) - 1
	entry := slices.IndexFunc(incoming, func(e ssa.Edge) bool { return !in.graph.Retreats(e, in.dispatch) })
	if pc < 0 || entry < 0 {
		return false
	}
	root, offset := in.asSum(f.EdgeArgs(incoming[entry])[pc])
	in.root, in.start = root, offset-min(offset, lookBehind)
	return true
}

// canLocate reports whether a caller could compute a value before the call, and see or cause nothing new.
func (in *Interpreter) canLocate(v ssa.Value, stackPointer int) bool {
	f := &in.f
	if in.homes[v] != ssa.Entry || f.Op(v) != wasm.Param && !in.isPure(v) && !in.isLoad(v) {
		return false
	}
	if in.isLoad(v) {
		for _, earlier := range f.Code(ssa.Entry)[:slices.Index(f.Code(ssa.Entry), v)] {
			op := f.Op(earlier)
			if !in.isPure(earlier) && !in.isLoad(earlier) && op != wasm.GlobalGet && (op != wasm.GlobalSet || int(f.Imm(earlier)) != stackPointer) {
				return false
			}
		}
	}
	return !slices.ContainsFunc(f.Args(v), func(arg ssa.Value) bool { return !in.canLocate(arg, stackPointer) })
}

func (in *Interpreter) analyze() {
	f := &in.f
	in.live.Compute(f, &in.graph)
	in.goesOn = make([]bool, f.NumBlocks())
	for work := []ssa.Block{in.dispatch}; len(work) > 0; work = work[1:] {
		if b := work[0]; !in.goesOn[b] {
			in.goesOn[b] = true
			for _, e := range in.graph.Incoming(b) {
				work = append(work, in.graph.Source(e))
			}
		}
	}
	seen := make([]bool, f.NumValues())
	for work := slices.Clone(in.live.LiveIn(in.dispatch)); len(work) > 0; work = work[1:] {
		v := work[0]
		if isNew := !seen[v]; isNew && in.homes[v] == ssa.Entry && in.isPure(v) {
			work = append(work, f.Args(v)...)
		} else if isNew {
			in.resumed = append(in.resumed, v)
		}
		seen[v] = true
	}
	in.resumed = append(in.resumed, f.Params(in.dispatch)...)
}

// recompute copies into a block what it takes to get from some given values to another, and adds those to the given ones.
func (in *Interpreter) recompute(out *ssa.Func, b ssa.Block, given []ssa.Value, v ssa.Value) ssa.Value {
	if given[v] == ssa.NoValue {
		var args []ssa.Value
		for _, arg := range in.f.Args(v) {
			args = append(args, in.recompute(out, b, given, arg))
		}
		given[v] = out.Append(b, out.NewLike(&in.f, v, args...))
	}
	return given[v]
}

func (in *Interpreter) locateRoot(out *ssa.Func, b ssa.Block, args []ssa.Value) ssa.Value {
	given := make([]ssa.Value, in.f.NumValues())
	for i, param := range in.f.Params(ssa.Entry) {
		given[param] = args[i]
	}
	return in.recompute(out, b, given, in.root)
}

// Locate adds to a block the address of the code that a call with some arguments would run.
func (in *Interpreter) Locate(out *ssa.Func, b ssa.Block, args []ssa.Value) ssa.Value {
	c := cursor{out, b}
	return c.op(wasm.I32Add, in.locateRoot(out, b, args), c.constant(wasm.I32, uint64(in.start)))
}

// cursor appends to a block.
type cursor struct {
	out *ssa.Func
	b   ssa.Block
}

func (c cursor) constant(typ wasm.ValType, bits uint64) ssa.Value {
	return c.out.Append(c.b, c.out.NewConst(typ, bits))
}

func (c cursor) op(op wasm.Op, args ...ssa.Value) ssa.Value {
	return c.out.Append(c.b, c.out.NewValue(op, op.Info().Result, wasm.Immediates{}, args...))
}
