package opt

// The outline pass moves a cold region into a function of its own. The same region turns up in thousands of specialized
// functions, and linking keeps one copy. The hot code gains as well: with no value live across the region's calls, an
// engine need not save registers on entry.
//
//	b0: br_if unlikely v0, b1, b2          b0: br_if unlikely v0, b1, b2
//	b1: v2 = load v1                =>     b1: v5 = call outlined v0, v1
//	    v3 = i32.mul v2, v0                    return v5
//	    v4 = call report v3
//	    return v4
//
// This is the procedure splitting of Pettis and Hansen, "Profile guided code positioning" (PLDI 1990).
//
// A region is a block and all that it dominates, so it has one entry, and its values leave it only as arguments of
// edges. It must end by returning, by trapping, or by jumping to one block, and it may give back one value at most.
// This file chooses the regions, and outline_extract.go moves them.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// These limits are judgements. The pass as a whole has been measured, but no record shows that they were tuned.
const (
	// minOutlinedWeight is the least that a region must hold to be larger than the call that replaces it.
	minOutlinedWeight = 4
	// minDetourWeight takes its place for a region that is not known to be cold.
	minDetourWeight = 16
	// A region that makes no calls gains only size. It must outweigh the call, at this much for each of its inputs.
	outlinedInputWeight = 2
	// maxOutlinedBlocks keeps the search for regions linear, and maxOutlinedInputs keeps the call small.
	maxOutlinedBlocks = 48
	maxOutlinedInputs = 10
)

const noExit ssa.Edge = -1

// region is a part of a function that might be outlined.
type region struct {
	*Optimizer
	// blocks is in preorder of the dominator tree, so the root is first and definitions come before uses.
	blocks []ssa.Block
	// exit is one of the edges that leave the region, or noExit. They all have one target.
	exit ssa.Edge
	// result is the position of the argument of those edges that the new function returns, or -1. The other arguments
	// are the same on every edge and come from outside, so the caller can pass them itself.
	result int
	// returns says that the region returns from the function. Then it has no exit.
	returns bool
	// inputs lists the values that become the parameters of the new function.
	inputs []ssa.Value
	// usesFloats says that the later integers among the inputs are passed as floats. See outline_arguments.go.
	usesFloats bool
}

func (o *Optimizer) outlineColdRegions() {
	cold := o.coldBlocks()
	preorder := o.dominatorTree().Preorder()
	o.findHomes()

	// All regions are chosen before any is moved, while the analyses hold. They do not nest, and the outermost wins.
	var chosen []*region
	for i := 1; i < len(preorder); i++ {
		if r := o.findRegion(preorder[i:], cold[preorder[i]]); r != nil {
			chosen = append(chosen, r)
			// The region's blocks are next in the preorder, and are skipped.
			i += len(r.blocks) - 1
		}
	}
	o.chooseFloatInputs(chosen)
	for _, r := range chosen {
		r.replaceByCall(r.extract())
		o.edgesChanged()
	}
}

// findRegion returns the region whose root is the first of some blocks in preorder, or nil if it should stay.
func (o *Optimizer) findRegion(preorder []ssa.Block, isCold bool) *region {
	root := preorder[0]
	// A join that is not cold is on the main path. A loop's header cannot become an entry block, which has no edge in.
	isJoin := len(o.graph.Incoming(root)) > 1
	if isJoin && !isCold || o.closesCycle(root) {
		return nil
	}
	// The blocks that the root dominates follow it at once.
	count := 1
	for count < len(preorder) && o.dominators.Dominates(root, preorder[count]) {
		count++
		if count > maxOutlinedBlocks {
			return nil
		}
	}
	r := &region{Optimizer: o, blocks: preorder[:count], exit: noExit, result: -1}
	if canLeave := r.findExits(); !canLeave {
		return nil
	}
	if !isCold && !r.isDetour() {
		return nil
	}
	if r.deepensRecursion() || r.callsAttached() {
		return nil
	}
	r.findInputs()
	if !r.pays() {
		return nil
	}
	return r
}

func (r *region) holds(b ssa.Block) bool { return r.dominators.Dominates(r.blocks[0], b) }

// defines reports whether v is computed in the region, or is a parameter of one of its blocks.
func (r *region) defines(v ssa.Value) bool { return r.holds(r.homes[v]) }

func (r *region) weight() (total int) {
	for _, b := range r.blocks {
		total += Weight(r.f, b)
	}
	return total
}

func (r *region) hasCalls() bool {
	return slices.ContainsFunc(r.blocks, func(b ssa.Block) bool { return hasCall(r.f, b) })
}

// callsAttached picks a region that no new function could hold, since an attached function has none of its own.
func (r *region) callsAttached() bool {
	isAttached := func(v ssa.Value) bool { return inline.CallsAttached(r.f, v) }
	return slices.ContainsFunc(r.blocks, func(b ssa.Block) bool { return slices.ContainsFunc(r.f.Code(b), isAttached) })
}

// isDetour picks a side path that is not known to be cold, but costs a call anyway. With hints there is no need to
// guess, since a path that is not cold is then known to run.
func (r *region) isDetour() bool {
	return !r.options.TrustsHints && !r.returns && r.weight() >= minDetourWeight && r.hasCalls()
}

// deepensRecursion picks a region that makes an indirect call and then rejoins its function.
//
// A guest recurses through indirect calls, and a path that a profile found cold may be the one that it takes. The new
// function's frame would then be on the engine's stack at every level. Little is lost by leaving such a region: what
// the function needs afterwards is live across a call either way. A region that returns is still outlined, since that
// does spare the hot code from saving registers.
func (r *region) deepensRecursion() bool {
	if r.exit == noExit {
		return false
	}
	isIndirectCall := func(v ssa.Value) bool { return r.f.Op(v) == wasm.CallIndirect }
	callsIndirectly := func(b ssa.Block) bool { return slices.ContainsFunc(r.f.Code(b), isIndirectCall) }
	return slices.ContainsFunc(r.blocks, callsIndirectly)
}

// findExits reports whether a call can stand for all the ways out of the region. It allows one result at most, because
// the input may not have used multi-value.
func (r *region) findExits() bool {
	f := r.f
	for _, b := range r.blocks {
		switch f.Op(f.Terminator(b)) {
		case wasm.Return:
			r.returns = true
		// A tail call would leave only the new function, and the edges of a try cannot be made into one exit.
		case wasm.ReturnCall, wasm.ReturnCallIndirect, wasm.Try:
			return false
		}
		for e, end := f.Edges(b); e < end; e++ {
			if r.holds(f.Target(e)) {
				continue
			}
			if fits := r.addExit(e); !fits {
				return false
			}
		}
	}
	if r.returns {
		return r.exit == noExit && len(f.Signature().Results) <= 1
	}
	return true
}

// addExit notes an edge that leaves the region, and reports whether it fits with those before it.
func (r *region) addExit(e ssa.Edge) bool {
	f := r.f
	if r.exit == noExit {
		r.exit = e
	}
	if f.Target(e) != f.Target(r.exit) {
		return false
	}
	for i, arg := range f.EdgeArgs(e) {
		// Anything that the caller cannot pass by itself must come back as the call's one result.
		isKnownToCaller := f.IsConst(arg) || !r.defines(arg)
		if isKnownToCaller && sameValue(f, arg, f.EdgeArgs(r.exit)[i]) {
			continue
		}
		if r.result >= 0 && r.result != i {
			return false
		}
		r.result = i
	}
	return true
}

// isArgumentOffset reports whether v is an argument of the function plus a constant, as a place in the bytecode is.
// The caller computes those, even if the region did, so that regions which differ in nothing else are equal.
func (r *region) isArgumentOffset(v ssa.Value) bool {
	base := affine.Of(r.f, v).Base
	return base != v && r.f.Op(base) == wasm.Param && r.homes[base] == ssa.Entry
}

// isRecomputed reports whether the new function makes its own copy of v at each use. It does so for constants, and for
// other sums from outside, so that several offsets of one base take one input.
func (r *region) isRecomputed(v ssa.Value) bool {
	base := affine.Of(r.f, v).Base
	if base == ssa.NoValue {
		return true
	}
	return base != v && !r.isArgumentOffset(v) && !r.defines(v)
}

// findInputs lists what the region needs from its caller. It stops adding once there are too many.
func (r *region) findInputs() {
	f := r.f
	for _, b := range r.blocks {
		for _, v := range f.Code(b) {
			// The caller computes it, so its operands are not needed here.
			if r.isArgumentOffset(v) {
				continue
			}
			for _, arg := range f.Args(v) {
				r.need(arg)
			}
		}
		for e, end := f.Edges(b); e < end; e++ {
			for i, arg := range f.EdgeArgs(e) {
				if r.holds(f.Target(e)) || i == r.result {
					r.need(arg)
				}
			}
		}
	}
	// The function's own arguments come first and in order, so that a region which passes them on finds them in the
	// right registers.
	arguments := f.Params(ssa.Entry)
	rank := func(v ssa.Value) int {
		if i := slices.Index(arguments, v); i >= 0 {
			return i
		}
		return len(arguments)
	}
	slices.SortStableFunc(r.inputs, func(a, b ssa.Value) int { return cmp.Compare(rank(a), rank(b)) })
}

// need adds the input that one operand calls for, if any.
func (r *region) need(v ssa.Value) {
	if r.isRecomputed(v) {
		v = affine.Of(r.f, v).Base
	}
	if v == ssa.NoValue || len(r.inputs) > maxOutlinedInputs || slices.Contains(r.inputs, v) {
		return
	}
	// The root stays in the caller with its parameters.
	isRootParam := r.f.Op(v) == wasm.Param && r.homes[v] == r.blocks[0]
	if isRootParam || r.isArgumentOffset(v) || !r.defines(v) {
		r.inputs = append(r.inputs, v)
	}
}

// pays reports whether the call would be enough of a saving.
func (r *region) pays() bool {
	if len(r.inputs) > maxOutlinedInputs || slices.ContainsFunc(r.inputs, r.isException) {
		return false
	}
	if r.hasCalls() {
		return r.weight() >= minOutlinedWeight
	}
	return r.weight() > minOutlinedWeight+outlinedInputWeight*len(r.inputs)
}
