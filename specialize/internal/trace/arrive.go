package trace

// Going from one instruction of a region to the next. Each step has one copy of the head, for the facts that its probes
// suggest. A way in that does not know those already has to test them.

import (
	"cmp"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// maxJumpTargets is the most targets that a computed jump is compared with.
	maxJumpTargets = 8
	// maxJumpDistance is the furthest that such a target can be, and still be taken for a part of the same code.
	maxJumpDistance = 1 << 16
)

// arrive ends a path that has reached the head, with some carried state.
func (g *regionGuide) arrive(carried []held) {
	pc := g.addressOf(g.program.Address, carried)
	if pc.isExact() {
		g.goTo(g.recordedValue(pc), carried)
		return
	}
	if pc.kind == nearby {
		g.tryTargets(g.jumpTargets(), carried)
	} else {
		g.tryTargets(g.step().Guesses, carried)
	}
	g.leave(exit{block: g.program.Head, outcome: LookUp, carried: carried})
}

// addressOf evaluates a part of the expression for an instruction's address, whose size is bounded.
func (g *regionGuide) addressOf(v ssa.Value, carried []held) fact {
	if i, isCarried := g.program.carriedAt[v]; isCarried {
		return carried[i].fact
	}
	args := g.f.Args(v)
	switch {
	case g.f.IsConst(v):
		return fact{kind: constant, bits: g.f.Imm(v)}
	case g.isShared[v] || len(args) == 0 || len(args) > 2:
		return fact{kind: unknown}
	}
	a := g.addressOf(args[0], carried)
	// A unary operator gets its operand twice. To evaluate that twice would double the work at each level.
	b := a
	if last := args[len(args)-1]; last != args[0] {
		b = g.addressOf(last, carried)
	}
	known := combine(g.f.Op(v), a, b)
	// A pointer to the code plus any index is near. But a return loads an index, and may go to any caller.
	if known.kind == nearby && a.kind != nearby && b.kind != nearby {
		return fact{kind: unknown}
	}
	return known
}

// jumpTargets returns the addresses that followed the current step in the training, the most frequent first.
func (g *regionGuide) jumpTargets() []uint32 {
	in := g.step().Instruction
	targets := slices.SortedFunc(maps.Keys(in.Next), func(a, b uint32) int {
		return cmp.Or(cmp.Compare(in.Next[b], in.Next[a]), cmp.Compare(a, b))
	})
	isFar := func(to uint32) bool { return min(to-in.Address, in.Address-to) > maxJumpDistance }
	return slices.DeleteFunc(targets, isFar)
}

// tryTargets compares a PC that is not known with some addresses, and goes on where it is none of them.
func (g *regionGuide) tryTargets(targets []uint32, carried []held) {
	state := g.valuesOf(g.program.Pinned)
	for _, h := range carried {
		state = append(state, h.value)
	}
	pc := g.program.Recompute(&g.out, state, g.program.Address)
	for _, target := range targets[:min(len(targets), maxJumpTargets)] {
		others := g.forkIf(g.out.Op(wasm.I32Ne, pc, g.materialize(wasm.I32, g.pointerTo(target))), false)
		g.goTo(target, carried)
		g.out.Block = others
	}
}

// goTo goes on with the instruction that had some address in the training.
func (g *regionGuide) goTo(recorded uint32, carried []held) {
	g.region.Reached[g.place.step] = append(g.region.Reached[g.place.step], recorded)
	if next, isPlanned := g.step().Steps[recorded]; isPlanned {
		g.arriveAt(next, carried)
		return
	}
	outcome := Interpret
	if g.plan.IsEntry != nil && g.plan.IsEntry(recorded) {
		outcome = LookUp
	}
	g.leave(exit{block: g.program.Head, outcome: outcome, carried: carried})
}

// arriveAt jumps to a step, once the state is as that step expects.
func (g *regionGuide) arriveAt(step int, carried []held) {
	p := g.program
	expected := g.expectedState(g.plan.Steps[step].Instruction)
	var passed []ssa.Value
	for i, h := range carried {
		switch {
		case !expected[i].isExact():
			passed = append(passed, h.value)
		case !h.fact.sameValue(expected[i]):
			differs := g.out.Op(wasm.I32Ne, h.value, g.materialize(wasm.I32, expected[i]))
			g.leaveIf(differs, exit{block: p.Head, outcome: Interpret, carried: carried})
		}
	}
	g.out.Func.Jump(g.out.Block, g.copyFor(stateKey{block: p.Head, place: place{step: step}}, expected), passed...)
}

// expectedState returns the facts that an instruction's probes suggest for the carried state.
func (g *regionGuide) expectedState(in *Instruction) []fact {
	p := g.program
	expected := make([]fact, len(p.Carried))
	for i, probe := range p.Probes {
		usual, isKnown := in.usualValue(i)
		if probe.At != ssa.NoValue || !isKnown {
			continue
		}
		known := &expected[p.carriedAt[probe.Value]]
		switch probe.Role {
		case dispatch.Cursor:
			*known = g.pointerTo(usual)
		case dispatch.Term:
			*known = g.termOf(in, usual)
		default:
			*known = fact{kind: constant, isFromCode: true, bits: uint64(usual)}
		}
	}
	return expected
}
