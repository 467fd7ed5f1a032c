package trace

// The guide for a region. It copies only the paths that each instruction took in the training, and folds the loads of
// the bytes that it saw. Each of those choices is a guess, with a test and a way back to the interpreter:
//
//	The guess                        Its test
//	an edge is never taken           the branch itself
//	some bytes are as recorded       a marker, which package codecheck turns into comparisons
//	a value is as a probe saw it     a comparison
//
// So the facts are true whatever the recording says. They count the PC from the root, which is the address of the
// region's first instruction at run time. The code may therefore lie anywhere.
//
// loads.go folds loads and branches.go ends blocks. arrive.go goes from one instruction to the next, and leave.go
// back to the interpreter.

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// maxVersions is how many copies of one block an instruction gets for different facts. After as many again that
	// keep only the PC, all other paths share one.
	maxVersions = 8
	// maxCopiesPerStep gives up on a region whose recording leads to no end.
	maxCopiesPerStep = 400
	// maxLayoutValue bounds the guesses for loads of the role [dispatch.Layout].
	maxLayoutValue = 1 << 12
)

// Step is one instruction of a region. An instruction may be several steps, in different regions or in one.
type Step struct {
	*Instruction
	// Steps gives the position of the step that follows, by its instruction's address.
	Steps map[uint32]int
	// Guesses has those of the addresses that are to be tried where the PC is loaded, as it is for a call.
	Guesses []uint32
	// IsInlined says that the step is reached only by such a guess, and so may lie elsewhere in another run.
	IsInlined bool
	// Piece is as for a [codecheck.Byte].
	Piece uint32
	// IsLoopHead and Repeats are as for a [codecheck.Check].
	IsLoopHead, Repeats bool
}

// Plan is what a region is to hold.
type Plan struct {
	// Steps begins with the entry.
	Steps []Step
	// IsEntry reports whether some region begins at an address.
	IsEntry func(address uint32) bool
	// Hint, if set, makes it an entry region, which hands over to the function Driver.
	Hint   *Hint
	Driver uint32
	// MayInline, if set, picks the functions whose calls are to have a [Call.Leave].
	MayInline func(function uint32) bool
}

// Region is the code of a plan. Its parameters are the interpreter's state, and its result is an [Outcome],
// unless it is an entry region. It has markers, and is not a valid function, until [Region.PlaceChecks].
type Region struct {
	Body ssa.Func
	// Calls lists the calls of the body. No two are in one block.
	Calls []Call
	// RareBranches has the blocks whose br_if is marked unlikely although the training took it.
	RareBranches []ssa.Block
	// Reached has the addresses that the steps are known to lead to, by the step's position.
	Reached [][]uint32
	// HasStep marks the steps that some path leads to.
	HasStep []bool

	program *Program
	// relied has the bytes that markers stand for, and lowest is as for [codecheck.Options].
	relied map[codecheck.Location]codecheck.Byte
	lowest int32
	marks  []mark
	// isEntry says that it is an entry region, and driver is then as in its plan.
	isEntry bool
	driver  uint32
}

// Call is a call in a region.
type Call struct {
	Block ssa.Block
	Value ssa.Value
	Count uint64
	// Targets has the table indices that an indirect call used, or the first addresses of a call of the interpreter.
	Targets []profile.ValueCount
	// Leave is a block that takes the call's results and has the interpreter go on from there, or [ssa.NoBlock].
	// No edge leads to it yet.
	Leave ssa.Block
}

// stepState is what the guide has worked out about one step.
type stepState struct {
	visits map[ssa.Block]*visit
	counts func(ssa.Edge) uint64
	// start has the carried state at the top of the instruction, and again is the exit that runs it again, if any does.
	start []held
	again ssa.Block
}

// held is a value of the new function, with what is known of it.
type held struct {
	fact  fact
	value ssa.Value
}

type regionGuide struct {
	*unroller
	program *Program
	plan    Plan
	region  *Region
	steps   []stepState
	image   image
	// root stands for the address of the entry at run time, and origin is the address that it had in the training.
	root   ssa.Value
	origin uint32
	// block is the block of the interpreter that is being copied.
	block ssa.Block

	// In an entry region, prologue is the state of prologueStep, and firstStep is the block that its paths end in.
	prologue  stepState
	firstStep ssa.Block
	// hasRefuted says that a path which the training never took has been copied.
	hasRefuted bool
}

// prologueStep is the step of the code before an entry region's first instruction.
const prologueStep = -1

// Unroll returns the region for a plan, or nil if it grows out of all proportion.
func (p *Program) Unroll(plan Plan) *Region {
	r := &Region{program: p, relied: map[codecheck.Location]codecheck.Byte{}}
	r.Reached = make([][]uint32, len(plan.Steps))
	r.HasStep = make([]bool, len(plan.Steps))
	r.isEntry = plan.Hint != nil
	r.driver = plan.Driver
	typ := p.partType(0, p.State())
	if r.isEntry {
		typ = p.f.Signature()
	}
	r.Body.Reset(p.f.Module(), typ)
	g := &regionGuide{
		program: p,
		plan:    plan,
		region:  r,
		steps:   make([]stepState, len(plan.Steps)),
		image:   imageOf(plan.Steps),
		root:    ssa.Value(p.f.NumValues()), // no value of the interpreter has this id
		origin:  plan.Steps[0].Address,
	}
	g.unroller = newUnroller(p.source, &r.Body, g)

	state := slices.Clone(r.Body.Params(ssa.Entry))
	if r.isEntry {
		state = g.unrollPrologue()
	}
	if state == nil {
		return nil
	}
	for i, v := range p.State() {
		g.values[v] = state[i]
	}
	g.values[g.root] = p.Recompute(&g.out, state, p.Address)
	carried := g.heldOf(p.Carried)
	// This marker becomes the test that all the code lies within the memory.
	g.mark(exit{block: p.Head, outcome: Interpret, carried: carried}, new(codecheck.Check))
	g.arriveAt(0, carried)
	if !g.finish(maxCopiesPerStep * len(plan.Steps)) {
		return nil
	}
	return r
}

// step returns the current step. What was recorded of the prologue is a part of the first.
func (g *regionGuide) step() *Step { return &g.plan.Steps[max(g.place.step, 0)] }

func (g *regionGuide) stepState() *stepState {
	if g.isInPrologue() {
		return &g.prologue
	}
	return &g.steps[g.place.step]
}

// visit returns what the current instruction's paths show of a block that one of them reaches.
func (g *regionGuide) visit(b ssa.Block) *visit { return g.stepState().visits[b] }

func (g *regionGuide) heldOf(values []ssa.Value) (all []held) {
	for _, v := range values {
		all = append(all, held{fact: g.facts[v], value: g.values[v]})
	}
	return all
}

// pointerTo returns the fact for what was an address in the code during the training.
func (g *regionGuide) pointerTo(recorded uint32) fact {
	return fact{kind: address, base: g.root, bits: uint64(recorded - g.origin)}
}

// recordedValue is the inverse of pointerTo, and leaves a constant as it is.
func (g *regionGuide) recordedValue(known fact) uint32 {
	if known.kind == address {
		return g.origin + uint32(known.bits)
	}
	return uint32(known.bits)
}

func (g *regionGuide) begin(b ssa.Block) {
	g.block = b
	if b != g.program.Head {
		return
	}
	g.region.HasStep[g.place.step] = true
	counts := g.program.countsOf(g.step().Instruction)
	*g.stepState() = stepState{
		visits: g.program.visitsFrom(b, g.step().Count, counts),
		counts: counts,
		start:  g.heldOf(g.program.Carried),
		again:  ssa.NoBlock,
	}
	if step := g.step(); step.IsLoopHead {
		g.mark(g.exitAgain(), &codecheck.Check{IsLoopHead: true, Repeats: step.Repeats})
	}
}

func (g *regionGuide) keep(b ssa.Block, v ssa.Value, known fact, isParam bool) fact {
	versions := len(g.copies[stateKey{block: b, place: g.place}])
	switch {
	case versions >= 2*maxVersions:
		return fact{kind: unknown}
	case g.program.FeedsPC(v):
		return known
	case versions >= maxVersions || known.kind == nearby:
		return fact{kind: unknown}
	case isParam && known.kind == constant && !known.isFromCode:
		// The counter of a loop in a handler would only unroll that loop.
		return fact{kind: unknown}
	}
	return known
}

func (g *regionGuide) instruction(v ssa.Value) {
	f := g.f
	args := f.Args(v)
	switch op := f.Op(v); {
	case g.place.trust == refuted:
		g.define(v, fact{kind: unknown})
	// A guess needs an exit: either this block can be handed over, or the instruction can be run again.
	case dispatch.IsScalarLoad(f, v) && (g.canResumeAt(g.block) || g.visit(g.block).progress != hasWritten):
		g.load(v)
	case op == wasm.Select && g.facts[args[2]].kind == constant:
		chosen := args[0]
		if g.facts[args[2]].bits == 0 {
			chosen = args[1]
		}
		g.facts[v] = g.facts[chosen]
		g.values[v] = g.values[chosen]
	default:
		g.define(v, g.evaluate(v))
		if op == wasm.I32Store && g.program.IsPCSlot(v) {
			g.noteSavedPC(g.facts[args[1]])
		}
	}
}
