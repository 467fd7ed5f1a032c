package opt

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// extractor copies a region into a new function.
type extractor struct {
	*region
	to        *ssa.Func
	newValues map[ssa.Value]ssa.Value
	newBlocks map[ssa.Block]ssa.Block
}

func (r *region) extract() *ssa.Func {
	f, signature := r.f, wasm.FuncType{Results: r.resultTypes()}
	for _, input := range r.inputs {
		signature.Params = append(signature.Params, f.Type(input))
	}
	x := extractor{r, new(ssa.Func), map[ssa.Value]ssa.Value{}, map[ssa.Block]ssa.Block{r.blocks[0]: ssa.Entry}}
	x.to.Reset(f.Module(), signature)
	for i, input := range r.inputs {
		x.newValues[input] = x.to.Params(ssa.Entry)[i]
	}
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

// operands returns the new function's values for some of the old one's, for use in a block of its own.
func (x extractor) operands(in ssa.Block, old ...ssa.Value) (values []ssa.Value) {
	for _, v := range old {
		if x.isRecomputed(v) {
			values = append(values, x.to.Append(in, x.to.NewLike(x.f, v, x.sumOperands(in, v)...)))
		} else {
			values = append(values, x.newValues[v])
		}
	}
	return values
}

func (x extractor) sumOperands(in ssa.Block, sum ssa.Value) (values []ssa.Value) {
	for _, arg := range x.f.Args(sum) {
		if x.f.IsConst(arg) {
			values = append(values, x.operands(in, arg)...)
		} else {
			values = append(values, x.newValues[arg])
		}
	}
	return values
}

func (x extractor) copyBlock(b ssa.Block) {
	f, to, copied := x.f, x.to, x.newBlocks[b]
	code := f.Code(b)
	for _, v := range code[:len(code)-1] {
		if !f.IsConst(v) && !x.isPlace(v) {
			x.newValues[v] = to.Append(copied, to.NewLike(f, v, x.operands(copied, f.Args(v)...)...))
		}
	}
	first, end := f.Edges(b)
	targets, args := make([]ssa.Block, end-first), make([][]ssa.Value, end-first)
	for i := range targets {
		e := first + ssa.Edge(i)
		if x.holds(f.Target(e)) {
			targets[i], args[i] = x.newBlocks[f.Target(e)], x.operands(copied, f.EdgeArgs(e)...)
			continue
		}
		var results []ssa.Value
		if targets[i] = to.NewBlock(); x.varying >= 0 {
			results = x.operands(targets[i], f.EdgeArgs(e)[x.varying])
		}
		to.Terminate(targets[i], wasm.Return, 0, results...)
	}
	terminator := code[len(code)-1]
	to.Append(copied, to.NewLike(f, terminator, x.operands(copied, f.Args(terminator)...)...))
	edges := to.NewEdges(copied, len(targets))
	for i, target := range targets {
		to.SetEdge(edges+ssa.Edge(i), target, args[i]...)
	}
}
