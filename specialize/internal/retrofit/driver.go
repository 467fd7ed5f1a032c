package retrofit

// The function that takes the interpreter's place. It runs the original's prologue, and then calls one part after
// another until one of them says that the call has returned:
//
//	lookUp:     the region for the PC, if there is one; otherwise interpret
//	interpret:  the interpreter, until it comes to the entry of a region
//	after:      by the outcome: return, lookUp, interpret, or finish an instruction that a region left midway
//
// Every part returns here, so the engine's stack does not grow with the guest's jumps. The interpreter is inlined.
// As a call it would add a large frame to each level of a recursion that was not compiled.
//
// If there are entry regions, a gate takes the interpreter's place instead. It calls the one that the arguments point
// to, or else the driver. An entry region that has to leave calls the driver too, which then begins at "after".

import (
	"slices"

	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

// parts has the indices of the functions that the driver calls, apart from the regions.
type parts struct {
	find, finish uint32
	// finishPrologue is set only if the interpreter has entry regions.
	finishPrologue uint32
	hasEntries     bool
}

// The driver's variables.
const (
	// setbacks counts the regions in a row that have gone back to the interpreter.
	setbacks = iota
	// The pinned values follow.
	firstPinned
)

// These are judgements.
const (
	// setbacksPerJump is how many setbacks make the interpreter wait for one more jump before it looks for a region.
	// A loop that no longer runs as it was trained then costs little more than to interpret it.
	setbacksPerJump = 4
	// maxWait bounds that wait. It is short, because a long loop that only seldom leaves its region gathers setbacks
	// too, and is interpreted for so many rounds after each. It is prime, so as not to keep step with a loop.
	maxWait = 13
)

type driverWriter struct {
	f       *ssa.Func
	program *trace.Program
	regions []*region
	parts   parts
	// lookUp and interpret take the carried state. after takes an outcome.
	lookUp, interpret, after ssa.Block
}

func newDriver(in *interpreter, regions []*region, parts parts) *ssa.Func {
	program := in.program
	f := new(ssa.Func)
	f.Reset(program.Func.Module(), program.Func.Signature())
	if parts.hasEntries {
		f.Reset(program.Func.Module(), program.DriverType())
	}
	typesOf := func(values []ssa.Value) []wasm.ValType { return handover.TypesOf(&program.Func, values) }
	w := &driverWriter{
		f:         f,
		program:   program,
		regions:   regions,
		parts:     parts,
		lookUp:    f.NewBlock(typesOf(program.Carried)...),
		interpret: f.NewBlock(typesOf(program.Carried)...),
		after:     f.NewBlock(wasm.I32),
	}

	// start has the state as its parameters. It and the way in from an entry region each set the pinned values.
	out := f.At(ssa.Entry)
	args := slices.Clone(f.Params(ssa.Entry))
	if parts.hasEntries {
		resume := f.NewBlock()
		trace.BranchIf(&out, args[0], false, resume)
		w.writeResume(resume, args[0])
		args = args[1:]
	}
	start := f.At(f.NewBlock(typesOf(program.State())...))
	program.Prologue(out, args, start.Block, in.run.Prologue)
	state := slices.Clone(f.Params(start.Block))
	w.setPinned(&start, state[:len(program.Pinned)])
	f.Jump(start.Block, w.lookUp, state[len(program.Pinned):]...)

	w.writeLookUp()
	w.writeInterpret(program.Interpreter(parts.find, in.instructions))
	w.writeAfter()
	f.PromoteLocals(firstPinned + len(program.Pinned))
	return f
}

func (w *driverWriter) setPinned(out *ssa.Builder, values []ssa.Value) {
	for i, v := range values {
		out.Emit(wasm.LocalSet, wasm.Void, uint64(firstPinned+i), v)
	}
}

func (w *driverWriter) pinned(out *ssa.Builder) (values []ssa.Value) {
	for i, v := range w.program.Pinned {
		values = append(values, out.Emit(wasm.LocalGet, w.program.Func.Type(v), uint64(firstPinned+i)))
	}
	return values
}

// writeResume goes on from where an entry region has left.
func (w *driverWriter) writeResume(b ssa.Block, outcome ssa.Value) {
	f := w.f
	out := f.At(b)
	hasState := f.At(f.NewBlock(wasm.I32))
	isPastPrologue := out.Op(wasm.I32LtU, outcome, out.Const(wasm.I32, uint64(w.program.FirstInPrologue())))
	trace.BranchIf(&out, isPastPrologue, false, hasState.Block, outcome)
	f.Jump(out.Block, hasState.Block, w.call(&out, w.parts.finishPrologue, outcome))

	// If the prologue has returned, these are not used.
	w.setPinned(&hasState, w.program.LoadPinned(&hasState))
	f.Jump(hasState.Block, w.after, f.Params(hasState.Block)[0])
}

// newGate returns the function that takes the place of an interpreter which has entry regions.
func newGate(in *interpreter, entries []*region) *ssa.Func {
	f := new(ssa.Func)
	f.Reset(in.program.Func.Module(), in.program.Func.Signature())
	args := slices.Clone(f.Params(ssa.Entry))
	callAndReturn := func(function uint32, takesOutcome bool) ssa.Block {
		out := f.At(f.NewBlock())
		passed := args
		if takesOutcome {
			passed = slices.Concat([]ssa.Value{out.Const(wasm.I32, uint64(trace.Returned))}, args)
		}
		returned := f.EndWithTry(out.Block, wasm.Call, wasm.Immediates{Imm: uint64(function)}, passed, nil)
		f.Terminate(returned, wasm.Return, 0, f.Params(returned)...)
		return out.Block
	}
	calls := make([]ssa.Block, len(entries))
	for i, r := range entries {
		calls[i] = callAndReturn(r.function, false)
	}
	general := callAndReturn(in.driver, true)

	out := f.At(ssa.Entry)
	pc := in.hint.Compute(&out, args, general, true)
	// With a call of the finder, the gate would need a frame to keep its arguments in, at each level of a recursion.
	byBytes := f.NewBlock()
	found := f.NewBlock(wasm.I32)
	branchOnAddress(out, pc, entries, func(i int) ssa.Block { return calls[i] }, byBytes)
	inlineAt(f, byBytes, newFinder(f.Module(), entries), []ssa.Value{pc}, found)
	f.SetEdge(branchOnFound(f, found, f.Params(found)[0], calls), general)
	return f
}

// branchOnFound ends a block with a branch to the call of the region that a finder has given. It returns the edge
// that is taken if there is none, which the caller must set.
func branchOnFound(f *ssa.Func, b ssa.Block, found ssa.Value, calls []ssa.Block) ssa.Edge {
	edges := f.Terminate(b, wasm.BrTable, len(calls)+1, found)
	for i, call := range calls {
		f.SetEdge(edges+1+ssa.Edge(i), call)
	}
	return edges
}

func (w *driverWriter) call(out *ssa.Builder, function uint32, args ...ssa.Value) ssa.Value {
	return out.Emit(wasm.Call, wasm.I32, uint64(function), args...)
}

func (w *driverWriter) writeLookUp() {
	f := w.f
	out := f.At(w.lookUp)
	carried := slices.Clone(f.Params(w.lookUp))
	state := slices.Concat(w.pinned(&out), carried)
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
	byBytes := f.At(f.NewBlock())
	branchOnAddress(out, pc, w.regions, func(i int) ssa.Block { return calls[i] }, byBytes.Block)
	found := w.call(&byBytes, w.parts.find, pc)
	f.SetEdge(branchOnFound(f, byBytes.Block, found, calls), w.interpret, carried...)
}

func (w *driverWriter) writeInterpret(interpreter *ssa.Func) {
	out := w.f.At(w.interpret)
	state := slices.Concat(w.pinned(&out), w.f.Params(w.interpret))
	count := out.Emit(wasm.LocalGet, wasm.I32, setbacks)
	patience := out.Op(wasm.I32DivU, count, out.Const(wasm.I32, setbacksPerJump))
	inlineAt(w.f, w.interpret, interpreter, slices.Concat([]ssa.Value{patience}, state), w.after)
}

// inlineAt ends a block with a copy of a function, whose results go to next. No handler may be in force there.
func inlineAt(f *ssa.Func, b ssa.Block, callee *ssa.Func, args []ssa.Value, next ssa.Block) {
	c := inline.Callee{Func: *callee}
	c.Seal()
	c.Inline(f, b, args, next)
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
	hasRoom := out.Op(wasm.I32LtU, count, out.Const(wasm.I32, (maxWait-1)*setbacksPerJump))
	out.Emit(wasm.LocalSet, wasm.Void, setbacks, out.Op(wasm.I32Add, count, hasRoom))
	f.Jump(out.Block, w.interpret, w.program.LoadCarried(&out)...)

	out.Block = next
	f.Jump(next, w.after, w.call(&out, w.parts.finish, slices.Concat([]ssa.Value{outcome}, w.pinned(&out))...))
}
