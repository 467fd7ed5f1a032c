package opt

// The second half of the outline pass: copying a region into a new function, and calling that in its place.

import (
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// extractor copies a region into a new function.
type extractor struct {
	*region
	to *ssa.Func
	// newValues and newBlocks give the new function's counterpart of each of the old one's values and blocks.
	newValues map[ssa.Value]ssa.Value
	newBlocks map[ssa.Block]ssa.Block
}

// extract returns a function that does what the region does. It leaves the region as it is.
func (r *region) extract() *ssa.Func {
	f := r.f
	x := extractor{
		region:    r,
		to:        new(ssa.Func),
		newValues: map[ssa.Value]ssa.Value{},
		newBlocks: map[ssa.Block]ssa.Block{r.blocks[0]: ssa.Entry},
	}
	x.to.Reset(f.Module(), r.signature())
	// The root becomes the new entry, and the region's inputs its parameters.
	entry := x.to.At(ssa.Entry)
	for i, input := range r.inputs {
		received := x.to.Params(ssa.Entry)[i]
		if c, isCarried := r.carrierOf(i); isCarried {
			received = entry.Op(c.toInt, received)
		}
		x.newValues[input] = received
	}
	// All blocks are made before any is filled, so that each edge finds its target.
	for _, b := range r.blocks[1:] {
		x.newBlocks[b] = x.to.NewBlock()
		for _, param := range f.Params(b) {
			x.newValues[param] = x.to.NewLike(f, param)
			x.to.AddParam(x.newBlocks[b], x.newValues[param])
		}
	}
	for _, b := range r.blocks {
		x.copyBlock(b)
	}
	return x.to
}

func (r *region) signature() (signature wasm.FuncType) {
	f := r.f
	for i, input := range r.inputs {
		typ := f.Type(input)
		if c, isCarried := r.carrierOf(i); isCarried {
			typ = c.typ
		}
		signature.Params = append(signature.Params, typ)
	}
	if r.returns {
		signature.Results = f.Signature().Results
	} else if r.result >= 0 {
		signature.Results = []wasm.ValType{f.Type(f.EdgeArgs(r.exit)[r.result])}
	}
	return signature
}

func (x extractor) copyBlock(b ssa.Block) {
	f := x.f
	copied := x.newBlocks[b]
	code := f.Code(b)
	for _, v := range code[:len(code)-1] {
		// Constants are made at each use, and offsets of arguments are inputs.
		if !f.IsConst(v) && !x.isArgumentOffset(v) {
			x.newValues[v] = x.copyInstruction(copied, v)
		}
	}

	// The arguments of the edges may need instructions, which must come before the terminator.
	first, end := f.Edges(b)
	var targets []ssa.Block
	var args [][]ssa.Value
	for e := first; e < end; e++ {
		if x.holds(f.Target(e)) {
			targets = append(targets, x.newBlocks[f.Target(e)])
			args = append(args, x.operands(copied, f.EdgeArgs(e)...))
		} else {
			// An edge that leaves the region becomes a return to the caller, which then takes that edge.
			targets = append(targets, x.returnFor(e))
			args = append(args, nil)
		}
	}
	x.copyInstruction(copied, f.Terminator(b))
	edges := x.to.NewEdges(copied, len(targets))
	for i, target := range targets {
		x.to.SetEdge(edges+ssa.Edge(i), target, args[i]...)
	}
}

func (x extractor) copyInstruction(in ssa.Block, v ssa.Value) ssa.Value {
	operands := x.operands(in, x.f.Args(v)...)
	return x.to.Append(in, x.to.NewLike(x.f, v, operands...))
}

// returnFor makes the block that returns in place of an edge out of the region.
func (x extractor) returnFor(exit ssa.Edge) ssa.Block {
	b := x.to.NewBlock()
	var results []ssa.Value
	if x.result >= 0 {
		results = x.operands(b, x.f.EdgeArgs(exit)[x.result])
	}
	x.to.Terminate(b, wasm.Return, 0, results...)
	return b
}

// operands returns the new function's values for some of the old one's, for use in one of its own blocks.
func (x extractor) operands(in ssa.Block, old ...ssa.Value) (values []ssa.Value) {
	for _, v := range old {
		if x.isRecomputed(v) {
			values = append(values, x.recompute(in, v))
		} else {
			values = append(values, x.newValues[v])
		}
	}
	return values
}

// recompute copies a constant, or the sum of an input and a constant.
func (x extractor) recompute(in ssa.Block, v ssa.Value) ssa.Value {
	var operands []ssa.Value
	for _, arg := range x.f.Args(v) {
		if x.f.IsConst(arg) {
			operands = append(operands, x.to.Append(in, x.to.NewLike(x.f, arg)))
		} else {
			operands = append(operands, x.newValues[arg])
		}
	}
	return x.to.Append(in, x.to.NewLike(x.f, v, operands...))
}

// replaceByCall leaves the region's root with a call and a way out, and the rest of the region unreachable.
func (r *region) replaceByCall(callee *ssa.Func) {
	f := r.f
	root := r.blocks[0]
	f.SetCode(root, nil)
	var args []ssa.Value
	for _, input := range r.inputs {
		args = append(args, r.availableInRoot(input))
	}
	build := f.At(root)
	for i, arg := range args {
		if c, isCarried := r.carrierOf(i); isCarried {
			args[i] = build.Op(c.toFloat, arg)
		}
	}
	types := callee.Signature().Results
	call := build.Emit(wasm.Call, ssa.CallType(types), f.Attach(callee), args...)

	switch {
	case r.returns && len(types) > 0:
		f.Terminate(root, wasm.Return, 0, call)
	case r.returns:
		f.Terminate(root, wasm.Return, 0)
	case r.exit == noExit:
		// The region traps, throws or loops for ever, so the call does not come back.
		f.Terminate(root, wasm.Unreachable, 0)
	default:
		// The root takes the region's way out. One argument may be the call's result, and the root can supply the
		// others.
		passed := slices.Clone(f.EdgeArgs(r.exit))
		for i, arg := range passed {
			if i == r.result {
				passed[i] = call
			} else {
				passed[i] = r.availableInRoot(arg)
			}
		}
		f.Jump(root, f.Target(r.exit), passed...)
	}
}

// availableInRoot returns a value for v that the emptied root can use. A constant or a sum may have been computed by
// the code that has gone, and is computed again.
func (r *region) availableInRoot(v ssa.Value) ssa.Value {
	f := r.f
	root := r.blocks[0]
	s := affine.Of(f, v)
	if s.Base == ssa.NoValue {
		return f.Append(root, f.NewLike(f, v))
	}
	if s.Base != v && r.defines(v) {
		f.SetCode(root, redefine(f, f.Code(root), v, s))
		return f.Resolve(v)
	}
	return v
}
