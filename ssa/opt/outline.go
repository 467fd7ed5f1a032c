package opt

// The outline pass moves a cold region into a function of its own. The same region turns up in
// thousands of specialized functions, and linking keeps one copy. The hot code gains as well: with
// no value live across the region's calls, an engine need not save registers on entry.
//
// A region is a block and all that it dominates. It ends by returning, or by jumping to one block.

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	minOutlinedWeight = 4
	// minDetourWeight is for a region that is not known to be cold.
	minDetourWeight   = 16
	maxOutlinedBlocks = 48
	maxOutlinedInputs = 10
)

const noExit ssa.Edge = -1

type region struct {
	*Optimizer
	blocks []ssa.Block // in preorder, so definitions come before uses
	// exit is one of the edges that leave, if any does, and varying is the argument on which those depend.
	exit    ssa.Edge
	varying int
	returns bool
	inputs  []ssa.Value
}

func (o *Optimizer) outlineColdRegions() {
	cold, preorder := o.coldBlocks(), o.dominatorTree().Preorder()
	o.homes = o.f.Homes(o.cfg(), o.homes)
	var chosen []*region
	for i := 1; i < len(preorder); i++ {
		root, count := preorder[i], 1
		if !cold[root] && len(o.graph.Incoming(root)) > 1 || o.closesCycle(root) {
			continue
		}
		for count <= maxOutlinedBlocks && i+count < len(preorder) && o.dominators.Dominates(root, preorder[i+count]) {
			count++
		}
		r := &region{Optimizer: o, blocks: preorder[i : i+count], exit: noExit, varying: -1}
		if count <= maxOutlinedBlocks && r.findExits() && (cold[root] || !r.returns && r.isDetour()) && r.findInputs() {
			chosen, i = append(chosen, r), i+count-1
		}
	}
	for _, r := range chosen {
		r.replaceByCall(r.extract())
		o.edgesChanged()
	}
}

// isDetour picks a side path that is not known to be cold, but costs a call anyway.
func (r *region) isDetour() bool {
	total := 0
	for _, b := range r.blocks {
		total += Weight(r.f, b)
	}
	return total >= minDetourWeight && r.hasCalls() && !r.options.TrustsHints
}

func (r *region) hasCalls() bool {
	return slices.ContainsFunc(r.blocks, func(b ssa.Block) bool { return hasCall(r.f, b) })
}

func (r *region) holds(b ssa.Block) bool { return r.dominators.Dominates(r.blocks[0], b) }

// findExits allows one result at most, because the input may not have used multi-value.
func (r *region) findExits() bool {
	f := r.f
	for _, b := range r.blocks {
		switch f.Op(f.Terminator(b)) {
		case wasm.Return:
			r.returns = true
		case wasm.ReturnCall, wasm.ReturnCallIndirect, wasm.Try:
			return false
		}
		for e, end := f.Edges(b); e < end; e++ {
			if !r.holds(f.Target(e)) && !r.addExit(e) {
				return false
			}
		}
	}
	return !r.returns || r.exit == noExit && len(f.Signature().Results) <= 1
}

func (r *region) addExit(e ssa.Edge) bool {
	if r.exit == noExit {
		r.exit = e
	}
	if r.f.Target(e) != r.f.Target(r.exit) {
		return false
	}
	for i, arg := range r.f.EdgeArgs(e) {
		if !sameValue(r.f, arg, r.f.EdgeArgs(r.exit)[i]) || !r.f.IsConst(arg) && r.holds(r.homes[arg]) {
			if r.varying >= 0 && r.varying != i {
				return false
			}
			r.varying = i
		}
	}
	return true
}

// isPlace reports whether v is an argument of the function plus a constant, as a place in the bytecode is.
// The caller computes those, so that regions which differ in nothing else are equal.
func (r *region) isPlace(v ssa.Value) bool {
	base := asSum(r.f, v).base
	return base != v && r.f.Op(base) == wasm.Param && r.homes[base] == ssa.Entry
}

// isRecomputed reports whether the region makes its own copy of a value from outside.
func (r *region) isRecomputed(v ssa.Value) bool {
	base := asSum(r.f, v).base
	return base == ssa.NoValue || base != v && !r.isPlace(v) && !r.holds(r.homes[v])
}

func (r *region) eachOperand(b ssa.Block, visit func(ssa.Value)) {
	f := r.f
	for _, v := range f.Code(b) {
		for i := 0; i < len(f.Args(v)) && !r.isPlace(v); i++ {
			visit(f.Args(v)[i])
		}
	}
	for e, end := f.Edges(b); e < end; e++ {
		for i, arg := range f.EdgeArgs(e) {
			if r.holds(f.Target(e)) || i == r.varying {
				visit(arg)
			}
		}
	}
}

// findInputs reports whether the call would be small enough to pay. The function's own arguments
// come first and in order, so that a region which passes them on finds them in the right registers.
func (r *region) findInputs() bool {
	f, total := r.f, 0
	for _, b := range r.blocks {
		total += Weight(f, b)
		r.eachOperand(b, func(v ssa.Value) {
			if r.isRecomputed(v) {
				v = asSum(f, v).base
			}
			isRootParam := f.Op(v) == wasm.Param && r.homes[v] == r.blocks[0]
			if v != ssa.NoValue && len(r.inputs) <= maxOutlinedInputs && !slices.Contains(r.inputs, v) && (isRootParam || r.isPlace(v) || !r.holds(r.homes[v])) {
				r.inputs = append(r.inputs, v)
			}
		})
	}
	rank := func(v ssa.Value) uint { return uint(slices.Index(f.Params(ssa.Entry), v)) }
	slices.SortStableFunc(r.inputs, func(a, b ssa.Value) int { return cmp.Compare(rank(a), rank(b)) })
	return len(r.inputs) <= maxOutlinedInputs && !slices.ContainsFunc(r.inputs, r.isException) && total >= minOutlinedWeight && (r.hasCalls() || total > 2*len(r.inputs)+4)
}

func (r *region) resultTypes() []wasm.ValType {
	if r.returns {
		return r.f.Signature().Results
	} else if r.varying >= 0 {
		return []wasm.ValType{r.f.Type(r.f.EdgeArgs(r.exit)[r.varying])}
	}
	return nil
}

// replaceByCall leaves the region's root with a call and a way out, and the rest of it unreachable.
func (r *region) replaceByCall(callee *ssa.Func) {
	f, root := r.f, r.blocks[0]
	f.SetCode(root, nil)
	local := func(v ssa.Value) ssa.Value {
		if s := asSum(f, v); s.base == ssa.NoValue {
			return f.Append(root, f.NewLike(f, v))
		} else if s.base != v && r.holds(r.homes[v]) {
			f.SetCode(root, redefine(f, f.Code(root), v, s))
			return f.Resolve(v)
		}
		return v
	}
	var args, results []ssa.Value
	for _, input := range r.inputs {
		args = append(args, local(input))
	}
	types := callee.Signature().Results
	if call := f.Append(root, f.NewValue(wasm.Call, ssa.CallType(types), wasm.Immediates{Imm: f.Attach(callee)}, args...)); len(types) > 0 {
		results = append(results, call)
	}
	switch {
	case r.returns:
		f.Terminate(root, wasm.Return, 0, results...)
	case r.exit == noExit:
		f.Terminate(root, wasm.Unreachable, 0)
	default:
		passed := slices.Clone(f.EdgeArgs(r.exit))
		for i, arg := range passed {
			if i == r.varying {
				passed[i] = results[0]
			} else {
				passed[i] = local(arg)
			}
		}
		f.Jump(root, f.Target(r.exit), passed...)
	}
}
