package trace

// The parts of a compiled interpreter that are plain copies of the original:
//
//	the prologue       from the function's entry until the first instruction
//	the interpreter    from any instruction on, until it comes to one at which a region begins
//	the finisher       from the middle of an instruction until its end

import (
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// Prologue ends a builder's block with a copy of the interpreter's prologue, for some arguments. In place of the first
// instruction that jumps to head, whose parameters are the state. Its branches are oriented by some counts.
func (p *Program) Prologue(at ssa.Builder, args []ssa.Value, head ssa.Block, counts []profile.EdgeCount) {
	out := at.Func
	c := newPlainCopy(p.prologue, &p.Graph, out)
	c.out = at
	c.divert = func(e ssa.Edge) bool {
		if p.f.Target(e) != p.Head {
			return false
		}
		out.Jump(c.out.Block, head, c.valuesOf(slices.Concat(p.Pinned, p.carriedOn(e)))...)
		return true
	}
	p.orientBy(c, countsByNumber(counts))
	for i, param := range p.f.Params(ssa.Entry) {
		c.values[param] = args[i]
	}
	c.copyCode(ssa.Entry)
	c.finishCopy()
}

// orientBy has a copy put the rarer side of each branch out of line. It is given counts by the edges' numbers.
func (p *Program) orientBy(c *plainCopy, taken map[uint32]uint64) {
	c.onBranch = func(b ssa.Block) {
		first, _ := p.f.Edges(b)
		ifTrue := taken[p.EdgeNumber(first)]
		ifFalse := taken[p.EdgeNumber(first+1)]
		if ifTrue != ifFalse {
			opt.Orient(c.out.Func, c.out.Block, ifTrue < ifFalse, false)
		}
	}
}

// newPart starts a part whose parameters are some numbers of its own, and then some of the state.
func (p *Program) newPart(numbers int, state []ssa.Value) (c *plainCopy, own []ssa.Value) {
	out := new(ssa.Func)
	out.Reset(p.f.Module(), p.partType(numbers, state))
	c = newPlainCopy(p.source, &p.Graph, out)
	params := slices.Clone(out.Params(ssa.Entry))
	for i, v := range state {
		c.values[v] = params[numbers+i]
	}
	c.onReturn = func(results []ssa.Value) { p.endWithResults(&c.out, results) }
	return c, params[:numbers]
}

// Finisher returns a function that is given an outcome which names one of some blocks, and then the pinned values.
// It runs the rest of that instruction.
func (p *Program) Finisher(blocks []ssa.Block) *ssa.Func {
	c, own := p.newPart(1, p.Pinned)
	out := c.out.Func
	wayOut := p.addWayOut(out)
	c.divert = func(e ssa.Edge) bool {
		if p.f.Target(e) != p.Head {
			return false
		}
		outcome := c.out.Const(wasm.I32, uint64(Resumed))
		out.Jump(c.out.Block, wayOut, slices.Concat([]ssa.Value{outcome}, c.valuesOf(p.carriedOn(e)))...)
		return true
	}

	starts := map[uint32]ssa.Block{}
	for _, b := range blocks {
		starts[uint32(p.midway(b))] = b
	}
	c.startAtOneOf(own[0], starts, func(b ssa.Block) {
		carried, temporaries := p.globalsAt(b)
		for _, v := range p.variables(b) {
			if at, isCarried := p.carriedAt[v]; isCarried {
				c.values[v] = handover.Load(&c.out, carried[at:at+1])[0]
			} else {
				c.values[v] = handover.Load(&c.out, temporaries[:1])[0]
				temporaries = temporaries[1:]
			}
		}
	})
	c.finishCopy()
	return out
}

// The variables of the interpreter that are not the original's.
const (
	// previousPC is the address of the instruction that is running.
	previousPC = iota
	// patience counts the jumps that are still to be made without a search, and misses the searches that have failed.
	patience
	misses
	ownVariables
)

// After a search has failed, the next waits for one jump in every so many failures, and never for more than
// maxPatience. Code that was not compiled then runs at nearly its old speed. The numbers are judgements.
const (
	missesPerJump = 4
	// maxPatience is prime, so that the searches do not keep step with a loop.
	maxPatience = 61
)

// SequentialDistance is the furthest that an instruction is taken to lie from the one before it in the code.
const SequentialDistance = 16

// Interpreter returns a function that is given a number of jumps to wait for, and then the state. It interprets at
// least one instruction. After each later jump that is not a short one forwards, it passes the PC to the function find.
// If that does not give zero, it stops. Its branches are oriented by what some instructions did.
func (p *Program) Interpreter(find uint32, trained []*Instruction) *ssa.Func {
	c, own := p.newPart(1, p.State())
	taken := map[uint32]uint64{}
	for _, in := range trained {
		for edge, count := range in.edges {
			taken[edge] = profile.Sum(taken[edge], count)
		}
	}
	p.orientBy(c, taken)
	out := c.out.Func
	c.out.Emit(wasm.LocalSet, wasm.Void, patience, own[0])
	c.onBegin = func(b ssa.Block) {
		if b == p.Head {
			c.out.Emit(wasm.LocalSet, wasm.Void, previousPC, p.Recompute(&c.out, c.valuesOf(p.State()), p.Address))
		}
	}
	c.startAt(p.Head)
	head := c.copies[stateKey{block: p.Head}][0].copy
	search := p.addSearch(out, find, head)

	c.divert = func(e ssa.Edge) bool {
		if p.f.Target(e) != p.Head {
			return false
		}
		move := p.moveOn(e)
		if move == sequential {
			return false
		}
		carried := c.valuesOf(p.carriedOn(e))
		pc := p.Recompute(&c.out, slices.Concat(c.valuesOf(p.Pinned), carried), p.Address)
		advance := c.out.Op(wasm.I32Sub, pc, c.out.Emit(wasm.LocalGet, wasm.I32, previousPC))
		// No region begins at the target of a forward jump. But a call may lead forwards by any distance.
		isSearched := c.out.Op(wasm.I32LtS, advance, c.out.Const(wasm.I32, 0))
		if move == anywhere {
			isSearched = c.out.Op(wasm.I32GtU, advance, c.out.Const(wasm.I32, SequentialDistance))
		}
		BranchIf(&c.out, isSearched, false, search, append(slices.Clone(carried), pc)...)
		out.Jump(c.out.Block, head, carried...)
		return true
	}
	c.finishCopy()
	out.PromoteLocals(ownVariables)
	return out
}

// addSearch adds the block that looks for a region, given the carried state and then the PC.
func (p *Program) addSearch(f *ssa.Func, find uint32, head ssa.Block) ssa.Block {
	search := f.NewBlock(append(handover.TypesOf(p.f, p.Carried), wasm.I32)...)
	params := slices.Clone(f.Params(search))
	carried := params[:len(p.Carried)]
	out := f.At(search)
	number := func(value uint64) ssa.Value { return out.Const(wasm.I32, value) }

	waiting := out.Op(wasm.I32Sub, out.Emit(wasm.LocalGet, wasm.I32, patience), number(1))
	out.Emit(wasm.LocalSet, wasm.Void, patience, waiting)
	BranchIf(&out, out.Op(wasm.I32GeS, waiting, number(0)), false, head, carried...)

	found := out.Emit(wasm.Call, wasm.I32, uint64(find), params[len(carried)])
	BranchIf(&out, found, true, p.addWayOut(f), slices.Concat([]ssa.Value{number(uint64(Resumed))}, carried)...)

	// The count stops rising at the most that makes a difference.
	failed := out.Emit(wasm.LocalGet, wasm.I32, misses)
	failed = out.Op(wasm.I32Add, failed, out.Op(wasm.I32LtU, failed, number((maxPatience-1)*missesPerJump)))
	out.Emit(wasm.LocalSet, wasm.Void, misses, failed)
	out.Emit(wasm.LocalSet, wasm.Void, patience, out.Op(wasm.I32DivU, failed, number(missesPerJump)))
	f.Jump(out.Block, head, carried...)
	return search
}

// move says how an edge into the head can change the PC. The later kinds include the earlier.
type move uint8

const (
	// sequential adds a constant that is not negative.
	sequential move = iota
	// relative adds anything.
	relative
	anywhere
)

// moveOn follows the terms of the address back through sums and parameters, until it comes to their old values.
func (p *Program) moveOn(e ssa.Edge) move {
	f := p.f
	var work []ssa.Value
	isTerm := map[ssa.Value]bool{}
	for _, probe := range p.Probes {
		if probe.Role != dispatch.Cursor && probe.Role != dispatch.Term {
			continue
		}
		isTerm[probe.Value] = true
		work = append(work, p.carriedOn(e)[p.carriedAt[probe.Value]])
		// No edge shows how a term changes that is not a parameter of the head. Only a pointer to the code, as the
		// parameter of an outer loop, can be taken to change seldom.
		home := p.Homes[probe.Value]
		isOuterParam := f.Op(probe.Value) == wasm.Param && len(p.Graph.Incoming(p.Head)) > 1
		if home != p.Head && p.IsInLoop(home) && (probe.Role == dispatch.Cursor || !isOuterParam) {
			return anywhere
		}
	}

	found := sequential
	seen := map[ssa.Value]bool{}
	for len(work) > 0 {
		v := dense.Pop(&work)
		if seen[v] || isTerm[v] {
			continue
		}
		seen[v] = true
		sum := affine.Of(f, v)
		switch op := f.Op(v); {
		case op == wasm.Param && p.Homes[v] != p.Head && p.Homes[v] != ssa.Entry:
			position := slices.Index(f.Params(p.Homes[v]), v)
			for _, in := range p.Graph.Incoming(p.Homes[v]) {
				work = append(work, f.EdgeArgs(in)[position])
			}
		case sum.Base != v && sum.Base != ssa.NoValue:
			if int32(sum.Offset) < 0 {
				found = relative
			}
			work = append(work, sum.Base)
		case (op == wasm.I32Add || op == wasm.I32Sub) && slices.ContainsFunc(f.Args(v), p.leadsTo(isTerm)):
			found = relative
		default:
			return anywhere
		}
	}
	return found
}

// leadsTo returns a test of whether a value is one of some others, plus a constant.
func (p *Program) leadsTo(terms map[ssa.Value]bool) func(ssa.Value) bool {
	return func(v ssa.Value) bool { return terms[affine.Of(p.f, v).Base] }
}
