package trace

// Unrolling copies each block of the interpreter once for each state in which it is reached. A state is a place in the
// bytecode, and the facts about the block's live values. The PC is one of those, so each PC gets its own dispatch,
// and a backward jump in the bytecode finds the copy that is already there.
//
//	dispatch(pc):                              for the bytes 01 07 00:
//	  br_table load(pc), halt, add, ...
//	add:                                         acc1 = acc + 7
//	  acc1 = acc + load(pc+1)                    return acc1
//	  br dispatch(pc+2)
//	halt:
//	  return acc
//
// States are compared and never merged. A guide makes that end, by dropping facts or by giving up.
//
// Shared values are computed only once, so they need no passing. Every other live value that is not exactly known
// becomes a parameter of the copy. The optimizer removes most of those.

import (
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// source is a function that is to be copied.
type source struct {
	f    *ssa.Func
	live *ssa.Liveness
	// isShared marks the values that are given their counterparts before any block is copied, and keep them.
	isShared []bool
}

// liveThrough returns the values, other than its parameters, that the copy of a block must be given.
func (s source) liveThrough(b ssa.Block) []ssa.Value {
	return slices.DeleteFunc(slices.Clone(s.live.LiveIn(b)), func(v ssa.Value) bool { return s.isShared[v] })
}

// variables returns all values that the copy of a block must be given.
func (s source) variables(b ssa.Block) []ssa.Value { return append(s.liveThrough(b), s.f.Params(b)...) }

// guide makes the choices of one use of the unroller.
type guide interface {
	// begin is told of each block before its code is copied.
	begin(b ssa.Block)
	// instruction gives an instruction that is no terminator its fact and its counterpart.
	instruction(v ssa.Value)
	// terminator ends the copy of a block.
	terminator(b ssa.Block)
	// keep returns as much of a fact as the copy of a block is to be specialized for.
	keep(b ssa.Block, v ssa.Value, known fact, isParam bool) fact
}

// place is the part of a state that is not about values. Each guide uses some of the fields.
type place struct {
	trust trust
	// step is the position, in a region's plan, of the instruction that is running.
	step int
	// savedPC is what that instruction has stored, if the interpreter keeps its PC in memory.
	savedPC fact
}

// stateKey is the part of a state that can be a map's key. States with equal keys have facts for the same values.
type stateKey struct {
	block ssa.Block
	place place
}

// blockCopy is the copy of a block for one state.
type blockCopy struct {
	stateKey
	// facts has one entry for each of the block's variables.
	facts []fact
	copy  ssa.Block
}

// fork is a path that has been left for later. Its code goes on in a block that only one edge leads to.
type fork struct {
	block ssa.Block
	place place
	// resume goes on with the path.
	resume func()
}

// unroller makes one function from the blocks of another.
type unroller struct {
	source
	guide guide
	// out appends to the copy that is being filled.
	out ssa.Builder

	// copies holds all that have been made, and copyCount counts them. Few have the same key, so those are searched
	// one by one.
	copies    map[stateKey][]blockCopy
	copyCount int
	// unfilled is a queue of the copies that have no code yet.
	unfilled []blockCopy
	// forks is a stack. All of them are finished before another copy is filled, and a later one defines only values
	// that an earlier one cannot see. So each still finds its facts and values as it left them.
	forks []fork

	// These are the state on the current path. The slices are by the source's values, with one more for a guide's use.
	place  place
	facts  []fact
	values []ssa.Value // the counterparts in the new function
}

func newUnroller(from source, out *ssa.Func, g guide) *unroller {
	return &unroller{
		source: from,
		guide:  g,
		out:    out.At(ssa.Entry),
		copies: map[stateKey][]blockCopy{},
		facts:  make([]fact, from.f.NumValues()+1),
		values: make([]ssa.Value, from.f.NumValues()+1),
	}
}

// finish follows every path that is left. It gives up, and returns false, once there are more copies than a limit.
func (u *unroller) finish(maxCopies int) bool {
	for u.copyCount <= maxCopies {
		switch {
		case len(u.forks) > 0:
			next := dense.Pop(&u.forks)
			u.out.Block = next.block
			u.place = next.place
			next.resume()
		case len(u.unfilled) > 0:
			u.fillNext()
		default:
			return true
		}
	}
	return false
}

// later leaves a path for [unroller.finish], which saves recursing on the length of a handler.
func (u *unroller) later(b ssa.Block, resume func()) {
	u.forks = append(u.forks, fork{block: b, place: u.place, resume: resume})
}

// reach is for an edge that passes some arguments to a block of the source. It returns the copy of that block
// for the current facts, and the values to pass to the copy. If the state is new, it queues a new copy.
func (u *unroller) reach(b ssa.Block, args []ssa.Value, at place) (target ssa.Block, passed []ssa.Value) {
	var facts []fact
	live := u.liveThrough(b)
	receivers := slices.Concat(live, u.f.Params(b))
	for i, v := range slices.Concat(live, args) {
		var known fact
		// Once the bytes are refuted all facts go, so that every such path shares one copy of each block.
		if at.trust != refuted {
			known = u.guide.keep(b, receivers[i], u.facts[v], i >= len(live))
		}
		facts = append(facts, known)
		// A guess is passed as well as remembered, since the real value may turn out to differ.
		if !known.isExact() {
			passed = append(passed, u.values[v])
		}
	}
	return u.copyFor(stateKey{block: b, place: at}, facts), passed
}

// copyFor returns the copy for a state. Its parameters are the variables whose facts are not exact.
func (u *unroller) copyFor(key stateKey, facts []fact) ssa.Block {
	for _, made := range u.copies[key] {
		if slices.Equal(made.facts, facts) {
			return made.copy
		}
	}
	var types []wasm.ValType
	for i, v := range u.variables(key.block) {
		if !facts[i].isExact() {
			types = append(types, u.f.Type(v))
		}
	}
	next := blockCopy{stateKey: key, facts: facts, copy: u.out.Func.NewBlock(types...)}
	u.copies[key] = append(u.copies[key], next)
	u.copyCount++
	u.unfilled = append(u.unfilled, next)
	return next.copy
}

// jump ends the current block with a jump to the copy of a block.
func (u *unroller) jump(b ssa.Block, args []ssa.Value) {
	target, passed := u.reach(b, args, u.place)
	u.out.Func.Jump(u.out.Block, target, passed...)
}

// enter goes on with an edge's target in the current block. Every cycle must have an edge that is not taken this way,
// so no argument is one of the parameters that it is given to.
func (u *unroller) enter(e ssa.Edge) {
	target := u.f.Target(e)
	for i, arg := range u.f.EdgeArgs(e) {
		param := u.f.Params(target)[i]
		u.facts[param] = u.facts[arg]
		u.values[param] = u.values[arg]
	}
	u.copyCode(target)
}

// fillNext gives the oldest empty copy its code.
func (u *unroller) fillNext() {
	next := u.unfilled[0]
	u.unfilled = u.unfilled[1:]
	u.out.Block = next.copy
	u.place = next.place

	// This undoes what reach did: exact values are built again, and the others are the parameters, in order.
	params := u.out.Func.Params(next.copy)
	for i, v := range u.variables(next.block) {
		u.facts[v] = next.facts[i]
		if u.facts[v].isExact() {
			u.values[v] = u.materialize(u.f.Type(v), u.facts[v])
			continue
		}
		u.values[v] = params[0]
		params = params[1:]
	}
	u.copyCode(next.block)
}

// materialize computes a value from an exact fact.
func (u *unroller) materialize(typ wasm.ValType, known fact) ssa.Value {
	if known.kind == address {
		return u.out.Op(wasm.I32Add, u.values[known.base], u.out.Const(wasm.I32, known.bits))
	}
	return u.out.Const(typ, known.bits)
}

// copyCode evaluates a block of the source, and appends what is left of it to the current copy.
func (u *unroller) copyCode(b ssa.Block) {
	u.guide.begin(b)
	code := u.f.Code(b)
	for _, v := range code[:len(code)-1] {
		u.guide.instruction(v)
	}
	u.guide.terminator(b)
}

// define gives an instruction its fact, and its counterpart: a constant, or else a copy.
// An address is exact too, but its instruction is copied as it is. It is rebuilt only across edges.
func (u *unroller) define(v ssa.Value, known fact) {
	u.facts[v] = known
	if known.kind == constant {
		u.values[v] = u.materialize(u.f.Type(v), known)
		return
	}
	u.values[v] = u.copyInstruction(v)
}

// copyInstruction adds an instruction of the source to the current block, on the counterparts of its operands.
func (u *unroller) copyInstruction(v ssa.Value) ssa.Value {
	return u.out.Add(u.out.Func.NewLike(u.f, v, u.valuesOf(u.f.Args(v))...))
}

func (u *unroller) valuesOf(originals []ssa.Value) (values []ssa.Value) {
	for _, v := range originals {
		values = append(values, u.values[v])
	}
	return values
}

// operandOf returns what is known of the value by which a block chooses among its edges.
func (u *unroller) operandOf(b ssa.Block) fact {
	terminator := u.f.Terminator(b)
	if op := u.f.Op(terminator); op != wasm.BrIf && op != wasm.BrTable {
		return fact{kind: unknown}
	}
	return u.facts[u.f.Args(terminator)[0]]
}

// branch copies a block's terminator, and has follow go on along each of its edges, in a block of that edge's own.
func (u *unroller) branch(b ssa.Block, follow func(ssa.Edge)) {
	f := u.f
	out := u.out.Func
	first, end := f.Edges(b)
	if f.Op(f.Terminator(b)) == wasm.Br {
		u.later(u.out.Block, func() { follow(first) })
		return
	}
	u.copyInstruction(f.Terminator(b))
	firstCopied := out.NewEdges(u.out.Block, int(end-first))
	for e := first; e < end; e++ {
		// The outcomes of a try exist only on their edge, so they become parameters of its block.
		outcomes := slices.DeleteFunc(slices.Clone(f.EdgeArgs(e)), func(v ssa.Value) bool { return !f.IsOutcome(v) })
		landing := out.NewBlock()
		for _, v := range outcomes {
			out.AddParam(landing, out.NewValue(wasm.Param, f.Type(v), wasm.Immediates{}))
		}
		out.SetEdge(firstCopied+e-first, landing, u.valuesOf(outcomes)...)
		u.later(landing, func() {
			for i, v := range outcomes {
				u.values[v] = out.Params(landing)[i]
			}
			follow(e)
		})
	}
}

// forkIf ends the current block with a branch, and goes on where the condition is zero. It returns the other side.
func (u *unroller) forkIf(condition ssa.Value, seldom bool) (taken ssa.Block) {
	taken = u.out.Func.NewBlock()
	BranchIf(&u.out, condition, seldom, taken)
	return taken
}

// BranchIf ends a builder's block with a branch to a target, and has it go on in a new block for the other case.
func BranchIf(out *ssa.Builder, condition ssa.Value, seldom bool, target ssa.Block, args ...ssa.Value) {
	f := out.Func
	var hint uint64
	if seldom {
		hint = ssa.Unlikely
	}
	out.Emit(wasm.BrIf, wasm.Void, hint, condition)
	edges := f.NewEdges(out.Block, 2)
	out.Block = f.NewBlock()
	f.SetEdge(edges, target, args...)
	f.SetEdge(edges+1, out.Block)
}
