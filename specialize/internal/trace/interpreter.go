package trace

// Recognizing an interpreter. The shape that is looked for is
//
//	entry:         root = ...                   computed from the arguments
//	               ...
//	               br dispatch(root + offset)
//	dispatch(pc):  br_table load(pc), handlers...
//
// A wrong choice of loop or of PC cannot make wrong code. It only makes a trace that folds nothing.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/reach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// These were chosen by judgement, not measured.
const (
	// leastCases is the fewest edges that a br_table needs in order to be taken for a dispatch.
	leastCases = 8
	// lookBehind is how many bytes before the first PC count as code. They are often a header, or the first opcode.
	lookBehind = 8
	// maxOffset keeps every sum of offsets far from wrapping around.
	maxOffset = 1 << 15
)

// Interpreter is a function with a dispatch loop, whose first PC follows from its arguments.
// It is safe for concurrent use.
type Interpreter struct {
	// Function is its index in the module.
	Function uint32

	f     ssa.Func
	graph ssa.Graph
	live  ssa.Liveness
	homes []ssa.Block // by value

	// dispatch heads the loop and ends in its br_table. It writes nothing, so it is safe to run it
	// once in a trace, and again when the trace hands back to the interpreter.
	dispatch ssa.Block
	// reachesDispatch marks the blocks from which the loop can be reached.
	reachesDispatch []bool
	// The code begins at root+start. root is a value of the entry block that a caller can compute too.
	root  ssa.Value
	start uint32
	// loopState is what a trace passes to the resumption: the live values that the loop cannot compute again,
	// and then the parameters of dispatch.
	loopState []ssa.Value
}

// Recognize returns the interpreter that a function is, or nil if it is not one that can be traced.
// An error is a fault of the compiler's, or comes from the control's hook.
func Recognize(
	m *wasm.Module, function uint32, stack frame.StackPointer, passes driver.Control,
) (_ *Interpreter, err error) {
	defer fault.Catch(&err, "the search for an interpreter to trace", "")
	if m.Funcs[function].Imported || len(m.Memories) == 0 || !isCandidate(m.Funcs[function].Body) {
		return nil, nil
	}

	in := &Interpreter{Function: function}
	if _, err := in.f.Lift(m, function); err != nil || !givePlainMeaning(&in.f) {
		return nil, nil // The function still works as it is.
	}
	if err := passes.Run(new(opt.Optimizer), &in.f, opt.Options{}, pass.TraceInterpreter); err != nil {
		return nil, err
	}
	in.graph.Compute(&in.f)
	in.homes = in.f.Homes(&in.graph, nil)

	if !in.findDispatch(stack) {
		return nil, nil
	}
	in.live.Compute(&in.f, &in.graph)
	in.reachesDispatch = reach.To(&in.f, &in.graph, in.dispatch)
	in.loopState = in.findLoopState()
	return in, nil
}

// isCandidate refuses exceptions, because a trace may be inlined into its caller.
func isCandidate(body []byte) bool {
	return dispatch.IsCandidate(body, leastCases, wasm.Try, wasm.TryTable, wasm.Throw, wasm.ThrowRef)
}

func (in *Interpreter) writes(v ssa.Value) bool       { return dispatch.Writes(&in.f, v) }
func (in *Interpreter) isPure(v ssa.Value) bool       { return dispatch.IsPure(&in.f, v) }
func (in *Interpreter) isScalarLoad(v ssa.Value) bool { return dispatch.IsScalarLoad(&in.f, v) }

// asSum writes v as another value plus a small constant, which may be 0.
func (in *Interpreter) asSum(v ssa.Value) (base ssa.Value, offset uint32) {
	if in.f.Op(v) != wasm.I32Add {
		return v, 0
	}
	args := in.f.Args(v)
	if !in.f.IsConst(args[1]) || in.f.Imm(args[1]) >= maxOffset {
		return v, 0
	}
	return args[0], uint32(in.f.Imm(args[1]))
}

// findDispatch sets dispatch, root and start from the first block that has the shape, and reports whether one has.
func (in *Interpreter) findDispatch(stack frame.StackPointer) bool {
	canLocate := in.findLocatable(stack)
	for _, b := range in.graph.Order() {
		if !in.mayDispatch(b) {
			continue
		}
		firstPC, found := in.findFirstPC(b)
		if !found {
			continue
		}
		if root, offset := in.asSum(firstPC); canLocate[root] {
			in.dispatch = b
			in.root = root
			// The code never starts before the root, so that every offset from the root is unsigned.
			in.start = offset - min(offset, lookBehind)
			return true
		}
	}
	return false
}

func (in *Interpreter) mayDispatch(b ssa.Block) bool {
	first, end := in.f.Edges(b)
	hasLargeTable := in.f.Op(in.f.Terminator(b)) == wasm.BrTable && end-first >= leastCases
	return hasLargeTable && !slices.ContainsFunc(in.f.Code(b), in.writes)
}

// findFirstPC returns the value that the PC has when a dispatch block is first entered.
func (in *Interpreter) findFirstPC(table ssa.Block) (pc ssa.Value, found bool) {
	position, found := in.findPC(table)
	if !found {
		return ssa.NoValue, false
	}
	for _, e := range in.graph.Incoming(table) {
		// Any edge from outside the loop will do. Only the paths on which the PC does derive from the root will fold.
		if !in.graph.Retreats(e, table) {
			return in.f.EdgeArgs(e)[position], true
		}
	}
	return ssa.NoValue, false
}

// findPC returns the position of the PC among a dispatch block's parameters. It searches back from the table's
// operand for the loads that feed it, and takes the parameter through which most of them read.
//
// There may be many, because a C compiler often moves the load of the next opcode into the end of each handler.
// The opcode is then a parameter too, and the search goes on through the edges into the block.
func (in *Interpreter) findPC(table ssa.Block) (position int, found bool) {
	f := &in.f
	params := f.Params(table)
	loadsThrough := make([]int, len(params))
	seen := map[ssa.Value]bool{}
	for work := slices.Clone(f.Args(f.Terminator(table))); len(work) > 0; {
		v := dense.Pop(&work)
		if seen[v] {
			continue
		}
		seen[v] = true
		switch {
		case in.isScalarLoad(v):
			base, _ := in.asSum(f.Args(v)[0])
			if i := slices.Index(params, base); i >= 0 {
				loadsThrough[i]++
				found = true
			}
		case f.Op(v) == wasm.Param && in.homes[v] == table:
			i := slices.Index(params, v)
			for _, e := range in.graph.Incoming(table) {
				work = append(work, f.EdgeArgs(e)[i])
			}
		case in.isPure(v):
			work = append(work, f.Args(v)...)
		}
	}
	if !found {
		return 0, false
	}
	return slices.Index(loadsThrough, slices.Max(loadsThrough)), true
}

// findLocatable marks the values that a caller could compute from the arguments before the call, and get the same
// result, with no effect that the call would not have had. A guard has to do that in order to find the code.
//
// They are all in the entry block, where operands come before their users, so one pass over it decides them all.
func (in *Interpreter) findLocatable(stack frame.StackPointer) []bool {
	f := &in.f
	canLocate := make([]bool, f.NumValues())
	for _, param := range f.Params(ssa.Entry) {
		canLocate[param] = true
	}
	// A load can be made early only if nothing before it could change what it reads, or be skipped when it traps.
	// Reserving a frame is let through, since nearly every C function begins with that.
	canMoveLoads := true
	for _, v := range f.Code(ssa.Entry) {
		isLoad := in.isScalarLoad(v)
		if in.isPure(v) || isLoad && canMoveLoads {
			canLocate[v] = !slices.ContainsFunc(f.Args(v), func(arg ssa.Value) bool { return !canLocate[arg] })
		}
		onlyReads := in.isPure(v) || isLoad || f.Op(v) == wasm.GlobalGet
		if !onlyReads && !stack.IsWrite(f, v) {
			canMoveLoads = false
		}
	}
	return canLocate
}

// findLoopState lists what the loop needs in order to go on from its dispatch. A pure value of the entry block is
// replaced by its operands. A trace then need not keep it alive for a call that it will seldom make.
func (in *Interpreter) findLoopState() (state []ssa.Value) {
	seen := make([]bool, in.f.NumValues())
	for work := slices.Clone(in.live.LiveIn(in.dispatch)); len(work) > 0; work = work[1:] {
		v := work[0]
		if seen[v] {
			continue
		}
		seen[v] = true
		if in.homes[v] == ssa.Entry && in.isPure(v) {
			work = append(work, in.f.Args(v)...)
		} else {
			state = append(state, v)
		}
	}
	return append(state, in.f.Params(in.dispatch)...)
}
