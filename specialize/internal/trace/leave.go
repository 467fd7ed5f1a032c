package trace

// Going back to the interpreter. An instruction that has written nothing yet is simply run again, and all its exits
// share one block. Any other is finished by a copy of its handler, from the block at which the region left it.
//
// At first an exit is only a marker: a call that has the state as its operands. Passes can copy that freely, and it
// keeps the flow small. [Region.PlaceChecks] then gives each its code, as it does the markers of bytes.

import (
	"maps"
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
}

// mark is what a marker stands for. It is an exit that is always taken, unless it has a check.
type mark struct {
	block   ssa.Block
	outcome Outcome
	check   *codecheck.Check
}

func (g *regionGuide) exitAgain() exit {
	return exit{block: g.program.Head, outcome: Interpret, carried: g.steps[g.place.step].start, isAgain: true}
}

// exitBefore is for a block that is being copied, and has written nothing so far.
func (g *regionGuide) exitBefore(b ssa.Block) exit {
	if g.visit(b).progress != hasWritten {
		return g.exitAgain()
	}
	return g.exitMidway(b, g.f.Params(b))
}

// exitMidway is for the start of a block, with some values of the interpreter's for its parameters.
func (g *regionGuide) exitMidway(b ssa.Block, args []ssa.Value) exit {
	p := g.program
	x := exit{block: b, outcome: p.midway(b), carried: make([]held, len(p.Carried))}
	given := g.heldOf(slices.Concat(g.liveThrough(b), args))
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
	case target == p.Head:
		g.leave(exit{block: p.Head, outcome: Interpret, carried: g.heldOf(p.carriedOn(e))})
	case g.canResumeAt(target):
		g.leave(g.exitMidway(target, g.f.EdgeArgs(e)))
	default:
		// A reference cannot be handed over, so the handler is copied as it is until none is live.
		g.place = place{trust: refuted}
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
	endWith(&g.out, x.outcome)
}

// leaveIf takes an exit if a condition is not zero, and otherwise goes on.
func (g *regionGuide) leaveIf(condition ssa.Value, x exit) {
	failed := g.forkIf(condition, true)
	passed := g.out.Block
	g.out.Block = failed
	g.leave(x)
	g.out.Block = passed
}

// mark adds a marker. Its operands are the root, the carried state and the temporaries.
func (g *regionGuide) mark(x exit, check *codecheck.Check) {
	p := g.program
	operands := []ssa.Value{g.values[g.root]}
	types := handover.TypesOf(g.f, slices.Concat(p.Carried, p.temporaries(x.block)))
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
	r.marks = append(r.marks, mark{block: x.block, outcome: x.outcome, check: check})
	// No real call has a second immediate.
	g.out.Add(r.Body.NewValue(wasm.Call, wasm.Void, wasm.Immediates{Aux: uint32(len(r.marks))}, operands...))
}

// markers is a region as package codecheck sees it.
type markers struct {
	*Region
	// midway collects the blocks that its exits name.
	midway map[ssa.Block]bool
}

func (m markers) markOf(v ssa.Value) *mark {
	number := m.Body.Immediates(v).Aux
	if m.Body.Op(v) != wasm.Call || number == 0 {
		return nil
	}
	return &m.marks[number-1]
}

func (m markers) Check(v ssa.Value) *codecheck.Check {
	if found := m.markOf(v); found != nil {
		return found.check
	}
	return nil
}

func (m markers) Leave(marker ssa.Value) ssa.Block {
	p := m.program
	f := &m.Body
	found := m.markOf(marker)
	if found.block != p.Head {
		m.midway[found.block] = true
	}
	state := slices.Clone(f.Args(marker)[1:])
	carried := state[:len(p.Carried)]
	out := f.At(f.NewBlock())
	_, globals := p.globalsAt(found.block)
	handover.Store(&out, globals, state[len(carried):])
	f.Jump(out.Block, m.wayOut, slices.Concat([]ssa.Value{out.Const(wasm.I32, uint64(found.outcome))}, carried)...)
	return out.Block
}

// PlaceChecks replaces all markers by code. It returns the blocks of the interpreter at which the region can leave
// an instruction unfinished. For trustsCode, see [codecheck.Options].
func (r *Region) PlaceChecks(trustsCode bool) (midway []ssa.Block) {
	f := &r.Body
	m := markers{Region: r, midway: map[ssa.Block]bool{}}
	r.wayOut = r.program.addWayOut(f)

	var graph ssa.Graph
	graph.Compute(f)
	for _, b := range graph.Order() {
		isExit := func(v ssa.Value) bool { return m.markOf(v) != nil && m.Check(v) == nil }
		if at := slices.IndexFunc(f.Code(b), isExit); at >= 0 {
			// Only a return follows the marker.
			stub := m.Leave(f.Code(b)[at])
			f.SetCode(b, f.Code(b)[:at])
			f.Jump(b, stub)
		}
	}
	codecheck.Place(f, m, codecheck.Options{Lowest: r.lowest, TrustsCode: trustsCode})
	return slices.Sorted(maps.Keys(m.midway))
}
