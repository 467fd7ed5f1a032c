package trace

// An entry region stands for a whole call of the interpreter, for one function of the guest's. Where each of the
// guest's calls is one of the interpreter's, that saves passing the state to a region, and the prologue is specialized
// too: with the size of the frame as a guess, its loops unroll, and all parts of the frame have one base.
//
//	entry region(args):                        the interpreter's own signature
//	    the prologue, as this function ran it
//	    first(pinned, carried):                one block, so that it dominates all uses of the pinned values
//	    the steps
//	    return results
//	    on an exit: return driver(outcome)     with the pinned values in globals too
//
// The region must be chosen before the prologue has worked out the PC. [Program.EntryHint] guesses it.

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

// maxHintSize bounds the instructions that a hint repeats from the prologue. The number is a judgement.
const maxHintSize = 16

// Hint works out, from the arguments of a call, the address of the instruction that it is likely to begin with.
type Hint struct {
	program *Program
	// counts has the prologue's edges over all calls, by their numbers.
	counts map[uint32]uint64
	// chosen gives the argument that each parameter on the way is taken to have, and edges has those that pass them.
	chosen map[ssa.Value]ssa.Value
	edges  []ssa.Edge
}

// EntryHint follows the address back along the prologue's most frequent edges. It returns nil unless that leads to
// the arguments, through a few loads and pure instructions.
func (p *Program) EntryHint(counts []profile.EdgeCount) *Hint {
	f := p.f
	h := &Hint{program: p, counts: countsByNumber(counts), chosen: map[ssa.Value]ssa.Value{}}
	visits := p.visitsFrom(ssa.Entry, 1, func(e ssa.Edge) uint64 { return h.counts[p.EdgeNumber(e)] })
	size := 0
	for work := []ssa.Value{p.Address}; len(work) > 0; work = work[1:] {
		v := work[0]
		switch {
		case size > maxHintSize || len(work) > maxHintSize:
			return nil
		case dispatch.IsPure(f, v) || dispatch.IsScalarLoad(f, v):
			work = append(work, f.Args(v)...)
			size++
		case f.Op(v) != wasm.Param:
			return nil
		case p.Homes[v] != ssa.Entry:
			e, isReached := h.usualEdgeInto(p.Homes[v], visits)
			if !isReached {
				return nil
			}
			h.chosen[v] = f.EdgeArgs(e)[slices.Index(f.Params(p.Homes[v]), v)]
			h.edges = append(h.edges, e)
			work = append(work, h.chosen[v])
		}
	}
	return h
}

func countsByNumber(counts []profile.EdgeCount) map[uint32]uint64 {
	byNumber := map[uint32]uint64{}
	for _, edge := range counts {
		byNumber[edge.Edge] = edge.Count
	}
	return byNumber
}

// usualEdgeInto never picks a back edge, so following such edges comes to an end.
func (h *Hint) usualEdgeInto(b ssa.Block, visits map[ssa.Block]*visit) (usual ssa.Edge, isReached bool) {
	p := h.program
	var most uint64
	for _, e := range p.Graph.Incoming(b) {
		from := p.Graph.Source(e)
		if visits[from] == nil || p.Graph.Retreats(e, b) {
			continue
		}
		count := visits[from].runs
		if first, end := p.f.Edges(from); end-first > 1 {
			count = h.counts[p.EdgeNumber(e)]
		}
		if count > most {
			most = count
			usual = e
		}
	}
	return usual, most > 0
}

// Compute adds the hint's code for some arguments. It cannot trap: a load that would goes to otherwise instead,
// on an edge that is marked unlikely if seldom is set.
func (h *Hint) Compute(out *ssa.Builder, args []ssa.Value, otherwise ssa.Block, seldom bool) ssa.Value {
	f := h.program.f
	copies := map[ssa.Value]ssa.Value{}
	for i, param := range f.Params(ssa.Entry) {
		copies[param] = args[i]
	}
	// The expression is small, so its depth is too.
	var compute func(v ssa.Value) ssa.Value
	compute = func(v ssa.Value) ssa.Value {
		for h.chosen[v] != ssa.NoValue {
			v = h.chosen[v]
		}
		if copies[v] != ssa.NoValue {
			return copies[v]
		}
		var operands []ssa.Value
		for _, arg := range f.Args(v) {
			operands = append(operands, compute(arg))
		}
		if f.IsAccess(v) {
			reach := out.Const(wasm.I64, f.Imm(v)+uint64(f.Op(v).Info().Size))
			end := out.Op(wasm.I64Add, out.Op(wasm.I64ExtendI32U, operands[0]), reach)
			BranchIf(out, codecheck.IsPastMemory(out, end), seldom, otherwise)
		}
		copies[v] = out.Add(out.Func.NewLike(f, v, operands...))
		return copies[v]
	}
	return compute(h.program.Address)
}

// Suits reports whether the calls that began with an instruction went the way that the hint assumes.
func (h *Hint) Suits(in *Instruction) bool {
	p := h.program
	visits := p.visitsFrom(ssa.Entry, in.Entered, h.prologueCounts(in))
	return !slices.ContainsFunc(h.edges, func(e ssa.Edge) bool {
		from := p.Graph.Source(e)
		first, end := p.f.Edges(from)
		return visits[from] == nil || end-first > 1 && h.prologueCounts(in)(e) == 0
	})
}

// prologueCounts returns how often the calls that began with an instruction took each edge. The blocks that the
// prologue shares with the loop were counted only over all calls.
func (h *Hint) prologueCounts(in *Instruction) func(ssa.Edge) uint64 {
	p := h.program
	return func(e ssa.Edge) uint64 {
		if p.IsInLoop(p.Graph.Source(e)) {
			return h.counts[p.EdgeNumber(e)]
		}
		if count := in.edges[p.EdgeNumber(e)]; count >= in.Entered/negligibleShare {
			return count
		}
		return 0
	}
}

// DriverType is the signature of the function that an entry region hands over to. It is given an outcome, and then
// arguments as the interpreter's function is, which matter only if the outcome is [Returned].
func (p *Program) DriverType() wasm.FuncType {
	typ := p.f.Signature()
	return wasm.FuncType{Params: slices.Concat([]wasm.ValType{wasm.I32}, typ.Params), Results: typ.Results}
}

// unrollPrologue writes an entry region up to its first step. It returns the state there, or nil if it has no end.
func (g *regionGuide) unrollPrologue() []ssa.Value {
	p := g.program
	first := g.plan.Steps[0].Instruction
	counts := g.plan.Hint.prologueCounts(first)
	g.source = p.prologue
	g.place = place{step: prologueStep}
	g.prologue = stepState{visits: p.visitsFrom(ssa.Entry, first.Entered, counts), counts: counts}
	// The prologue cannot be run again.
	for _, at := range g.prologue.visits {
		at.progress = hasWritten
	}

	g.firstStep = g.out.Func.NewBlock(handover.TypesOf(g.f, p.State())...)
	for i, param := range g.f.Params(ssa.Entry) {
		g.values[param] = g.out.Func.Params(ssa.Entry)[i]
	}
	g.copyCode(ssa.Entry)
	if !g.finish(maxCopiesPerStep) || g.hasRefuted {
		return nil
	}

	g.source = p.source
	g.place = place{}
	clear(g.facts)
	g.out.Block = g.firstStep
	return slices.Clone(g.out.Func.Params(g.firstStep))
}

func (g *regionGuide) isInPrologue() bool { return g.place.step == prologueStep }

// endPrologue takes an edge into the head.
func (g *regionGuide) endPrologue(e ssa.Edge) {
	state := slices.Concat(g.program.Pinned, g.program.carriedOn(e))
	g.out.Func.Jump(g.out.Block, g.firstStep, g.valuesOf(state)...)
}

// inPrologue returns the outcome that names a block of the prologue. Those come after all others.
func (p *Program) inPrologue(b ssa.Block) Outcome {
	return p.FirstInPrologue() + Outcome(p.Graph.Rank(b))
}

// FirstInPrologue is the least outcome that names a block of the prologue.
func (p *Program) FirstInPrologue() Outcome { return firstMidway + Outcome(len(p.Graph.Order())) }

// prologueGlobals returns the globals for the variables of such a block.
func (p *Program) prologueGlobals(b ssa.Block) []uint32 {
	return p.slots.Assign(handover.TypesOf(p.f, p.prologue.variables(b)))
}

// PrologueFinisher returns a function that is given an outcome which names one of some blocks of the prologue. It runs
// the rest of that, and leaves the whole state in globals.
func (p *Program) PrologueFinisher(blocks []ssa.Block) *ssa.Func {
	c, own := p.newPart(1, nil)
	c.source = p.prologue
	c.divert = func(e ssa.Edge) bool {
		if p.f.Target(e) != p.Head {
			return false
		}
		state := slices.Concat(p.Pinned, p.carriedOn(e))
		handover.Store(&c.out, p.slots.Assign(handover.TypesOf(p.f, state)), c.valuesOf(state))
		endWith(&c.out, Resumed)
		return true
	}
	starts := map[uint32]ssa.Block{}
	for _, b := range blocks {
		starts[uint32(p.inPrologue(b))] = b
	}
	c.startAtOneOf(own[0], starts, func(b ssa.Block) { c.receive(b, p.prologueGlobals(b)) })
	c.finishCopy()
	return c.out.Func
}

// LoadPinned reads the pinned values that an entry region or [Program.PrologueFinisher] has left.
func (p *Program) LoadPinned(out *ssa.Builder) []ssa.Value {
	return handover.Load(out, p.slots.Assign(handover.TypesOf(p.f, p.Pinned)))
}

// addCallOfDriver adds the block in which an entry region hands over. Its parameter is the outcome.
func (p *Program) addCallOfDriver(f *ssa.Func, driver uint32) ssa.Block {
	out := f.At(f.NewBlock(wasm.I32))
	args := slices.Clone(f.Params(out.Block))
	for _, typ := range p.f.Signature().Params {
		args = append(args, out.Const(typ, 0))
	}
	returned := f.EndWithTry(out.Block, wasm.Call, wasm.Immediates{Imm: uint64(driver)}, args, nil)
	f.Terminate(returned, wasm.Return, 0, f.Params(returned)...)
	return out.Block
}
