package trace

// Going back to the interpreter. An instruction that has written nothing yet is simply run again, and all its exits
// share one block. Any other is finished by a copy of its handler, from the block at which the region left it.
//
// At first an exit is only a marker: a call that has the state as its operands. Passes can copy that freely, and it
// keeps the flow small. [Region.PlaceChecks] then gives each its code, as it does the markers of bytes.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

// exit is a state in which the interpreter can go on.
type exit struct {
	block   ssa.Block
	outcome Outcome
	// A carried value that is not live at the block has no value.
	carried, temporaries []held
	// isAgain says that it is the start of the current instruction.
	isAgain bool
	// isInPrologue says that the block is one of an entry region's prologue. All its variables are then temporaries.
	isInPrologue bool
}

// mark is what a marker stands for. It is an exit that is always taken, unless it has a check.
type mark struct {
	block        ssa.Block
	outcome      Outcome
	check        *codecheck.Check
	isInPrologue bool
}

func (g *regionGuide) exitAgain() exit {
	return exit{block: g.program.Head, outcome: Interpret, carried: g.steps[g.place.step].start, isAgain: true}
}

// exitBefore is for a block that is being copied, and has written nothing so far. That holds at each load and table,
// since package dispatch begins a new block at any that follows a write.
func (g *regionGuide) exitBefore(b ssa.Block) exit {
	if g.visit(b).progress != hasWritten {
		return g.exitAgain()
	}
	return g.exitMidway(b, g.f.Params(b))
}

// exitMidway is for the start of a block, with some values of the interpreter's for its parameters.
func (g *regionGuide) exitMidway(b ssa.Block, args []ssa.Value) exit {
	p := g.program
	given := g.heldOf(slices.Concat(g.liveThrough(b), args))
	if g.isInPrologue() {
		return exit{block: b, outcome: p.inPrologue(b), temporaries: given, isInPrologue: true}
	}
	x := exit{block: b, outcome: p.midway(b), carried: make([]held, len(p.Carried))}
	for i, v := range g.variables(b) {
		if at, isCarried := p.carriedAt[v]; isCarried {
			x.carried[at] = given[i]
		} else {
			x.temporaries = append(x.temporaries, given[i])
		}
	}
	return x
}

// leaveAlong ends a path at an edge out of b that the training never took.
func (g *regionGuide) leaveAlong(b ssa.Block, e ssa.Edge) {
	p := g.program
	target := g.f.Target(e)
	switch {
	case g.place.trust != refuted && g.visit(b).progress.after(g.f, b) != hasWritten:
		g.leave(g.exitAgain())
	case target == p.Head && g.isInPrologue():
		g.endPrologue(e)
	case target == p.Head:
		g.leave(exit{block: p.Head, outcome: Interpret, carried: g.heldOf(p.carriedOn(e))})
	case g.canResumeAt(target):
		g.leave(g.exitMidway(target, g.f.EdgeArgs(e)))
	default:
		// A reference cannot be handed over, so the handler is copied as it is until none is live.
		g.hasRefuted = true
		// All steps share those copies. The prologue has its own, since it shares no values.
		g.place = place{trust: refuted, step: min(g.place.step, 0)}
		g.jump(target, g.f.EdgeArgs(e))
	}
}

// leaveAfter returns a block that takes the result of the call that b ends with, and leaves from there.
func (g *regionGuide) leaveAfter(b ssa.Block, call ssa.Value, results []wasm.ValType) ssa.Block {
	first, _ := g.f.Edges(b)
	if !g.canResumeAt(g.f.Target(first)) || g.f.Target(first) == g.program.Head {
		return ssa.NoBlock
	}
	current := g.out.Block
	made := g.values[call]
	detached := g.out.Func.NewBlock(results...)
	g.out.Block = detached
	if len(results) > 0 {
		g.values[call] = g.out.Func.Params(detached)[0]
	}
	g.leave(g.exitMidway(g.f.Target(first), g.f.EdgeArgs(first)))
	g.out.Block = current
	g.values[call] = made
	return detached
}

// leave ends the current block with an exit.
func (g *regionGuide) leave(x exit) {
	out := g.out.Func
	if x.isAgain {
		step := &g.steps[g.place.step]
		isMade := step.again != ssa.NoBlock
		if !isMade {
			step.again = out.NewBlock()
		}
		out.Jump(g.out.Block, step.again)
		if isMade {
			return
		}
		g.out.Block = step.again
	}
	g.mark(x, nil)
	// This stands in for the rest. With a trap in its place, the passes would take every path to it for cold.
	var results []ssa.Value
	for _, typ := range out.Signature().Results {
		results = append(results, g.out.Const(typ, 0))
	}
	out.Terminate(g.out.Block, wasm.Return, 0, results...)
}

// leaveIf takes an exit if a condition is not zero, and otherwise goes on.
func (g *regionGuide) leaveIf(condition ssa.Value, x exit) {
	failed := g.forkIf(condition, true)
	passed := g.out.Block
	g.out.Block = failed
	g.leave(x)
	g.out.Block = passed
}

// mark adds a marker. Its operands are the root, the pinned values if it is in an entry region, the carried state and
// the temporaries. In the prologue they are only the last.
func (g *regionGuide) mark(x exit, check *codecheck.Check) {
	p := g.program
	var operands []ssa.Value
	types := handover.TypesOf(g.f, g.variables(x.block))
	if !x.isInPrologue {
		operands = append([]ssa.Value{g.values[g.root]}, g.valuesOf(g.region.pinned())...)
		types = handover.TypesOf(g.f, slices.Concat(p.Carried, p.temporaries(x.block)))
	}
	for i, h := range slices.Concat(x.carried, x.temporaries) {
		switch {
		case h.value == ssa.NoValue:
			operands = append(operands, g.out.Const(types[i], 0))
		case h.fact.isExact():
			// Built here, it need not be kept alive for an exit that is seldom taken.
			operands = append(operands, g.materialize(types[i], h.fact))
		default:
			operands = append(operands, h.value)
		}
	}
	r := g.region
	r.marks = append(r.marks, mark{block: x.block, outcome: x.outcome, check: check, isInPrologue: x.isInPrologue})
	// No real call has a second immediate.
	g.out.Add(r.Body.NewValue(wasm.Call, wasm.Void, wasm.Immediates{Aux: uint32(len(r.marks))}, operands...))
}

// pinned returns the pinned values that the region hands over.
func (r *Region) pinned() []ssa.Value {
	if r.isEntry {
		return r.program.Pinned
	}
	return nil
}
