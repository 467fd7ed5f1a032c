package retrofit

// The function that takes the interpreter's place. It runs the original's prologue, and then calls one part after
// another until one of them says that the call has returned:
//
//	lookUp:     the region for the PC, if there is one; otherwise interpret
//	interpret:  the interpreter, until it comes to the entry of a region
//	after:      by the outcome: return, lookUp, interpret, or finish an instruction that a region left midway
//
// Every part returns here, so the engine's stack does not grow with the guest's jumps.

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

// parts has the indices of the functions that the driver calls, apart from the regions.
type parts struct{ find, interpret, finish uint32 }

// The driver's variables.
const (
	// setbacks counts the regions in a row that have gone back to the interpreter.
	setbacks = iota
	driverVariables
)

// setbacksPerJump is how many setbacks make the interpreter wait for one more jump before it looks for a region.
// A loop that no longer runs as it was trained then costs little more than to interpret it. The number is a judgement.
const setbacksPerJump = 4

type driverWriter struct {
	f       *ssa.Func
	program *trace.Program
	regions []*region
	parts   parts
	pinned  []ssa.Value
	// lookUp and interpret take the carried state. after takes an outcome.
	lookUp, interpret, after ssa.Block
}

func newDriver(program *trace.Program, prologue []profile.EdgeCount, regions []*region, parts parts) *ssa.Func {
	f := new(ssa.Func)
	start := program.Prologue(f, prologue)
	state := slices.Clone(f.Params(start))
	carried := state[len(program.Pinned):]
	w := &driverWriter{
		f:         f,
		program:   program,
		regions:   regions,
		parts:     parts,
		pinned:    state[:len(program.Pinned)],
		lookUp:    f.NewBlock(handover.TypesOf(f, carried)...),
		interpret: f.NewBlock(handover.TypesOf(f, carried)...),
		after:     f.NewBlock(wasm.I32),
	}
	f.Jump(start, w.lookUp, carried...)
	w.writeLookUp()
	w.writeInterpret()
	w.writeAfter()
	f.PromoteLocals(driverVariables)
	return f
}

func (w *driverWriter) call(out *ssa.Builder, function uint32, args ...ssa.Value) ssa.Value {
	return out.Emit(wasm.Call, wasm.I32, uint64(function), args...)
}

func (w *driverWriter) writeLookUp() {
	f := w.f
	out := f.At(w.lookUp)
	carried := slices.Clone(f.Params(w.lookUp))
	state := slices.Concat(w.pinned, carried)
	pc := w.program.Recompute(&out, state, w.program.Address)

	calls := make([]ssa.Block, len(w.regions))
	for i, r := range w.regions {
		calls[i] = f.NewBlock()
		code := f.At(calls[i])
		var args []ssa.Value
		for _, position := range r.uses {
			args = append(args, state[position])
		}
		f.Jump(calls[i], w.after, w.call(&code, r.function, args...))
	}
	byBytes := f.NewBlock()
	branchOnAddress(out, pc, w.regions, func(i int) ssa.Block { return calls[i] }, byBytes)

	out = f.At(byBytes)
	edges := f.Terminate(byBytes, wasm.BrTable, len(calls)+1, w.call(&out, w.parts.find, pc))
	f.SetEdge(edges, w.interpret, carried...)
	for i, call := range calls {
		f.SetEdge(edges+1+ssa.Edge(i), call)
	}
}

func (w *driverWriter) writeInterpret() {
	out := w.f.At(w.interpret)
	state := slices.Concat(w.pinned, w.f.Params(w.interpret))
	count := out.Emit(wasm.LocalGet, wasm.I32, setbacks)
	patience := out.Op(wasm.I32DivU, count, out.Const(wasm.I32, setbacksPerJump))
	w.f.Jump(w.interpret, w.after, w.call(&out, w.parts.interpret, slices.Concat([]ssa.Value{patience}, state)...))
}

func (w *driverWriter) writeAfter() {
	f := w.f
	out := f.At(w.after)
	outcome := f.Params(w.after)[0]
	is := func(op wasm.Op, other trace.Outcome) ssa.Value {
		return out.Op(op, outcome, out.Const(wasm.I32, uint64(other)))
	}
	// otherwise ends the current block with a test. It returns the side on which the outcome is not the given one.
	otherwise := func(expected trace.Outcome) ssa.Block {
		other := f.NewBlock()
		trace.BranchIf(&out, is(wasm.I32Ne, expected), false, other)
		return other
	}

	next := otherwise(trace.Returned)
	f.Terminate(out.Block, wasm.Return, 0, w.program.LoadResults(&out)...)

	// A region that ends in a far jump has done its work.
	out.Block = next
	next = otherwise(trace.LookUp)
	out.Emit(wasm.LocalSet, wasm.Void, setbacks, out.Const(wasm.I32, 0))
	f.Jump(out.Block, w.lookUp, w.program.LoadCarried(&out)...)

	out.Block = next
	next = otherwise(trace.Resumed)
	f.Jump(out.Block, w.lookUp, w.program.LoadCarried(&out)...)

	out.Block = next
	next = otherwise(trace.Interpret)
	count := out.Emit(wasm.LocalGet, wasm.I32, setbacks)
	hasRoom := out.Op(wasm.I32LtU, count, out.Const(wasm.I32, (trace.MaxPatience-1)*setbacksPerJump))
	out.Emit(wasm.LocalSet, wasm.Void, setbacks, out.Op(wasm.I32Add, count, hasRoom))
	f.Jump(out.Block, w.interpret, w.program.LoadCarried(&out)...)

	out.Block = next
	f.Jump(next, w.after, w.call(&out, w.parts.finish, slices.Concat([]ssa.Value{outcome}, w.pinned)...))
}
