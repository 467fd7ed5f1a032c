package trace

// An ordinary function can hand over too. Its hot paths then stay small enough to inline:
//
//	b0: br_if c, b1, b2                     b0: br_if unlikely c, b3, b2
//	b1: ... seldom runs ...          =>     b3: store the values that b1 needs
//	b2: ...                                     return call rest(1)
//
// where rest is a copy of the function that can start at b1.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/ssa"
)

// RestType is the signature of the function that [CutEdges] returns.
func RestType(signature wasm.FuncType) wasm.FuncType {
	return wasm.FuncType{Params: []wasm.ValType{wasm.I32}, Results: signature.Results}
}

// CutEdges has some edges of f call the function with a given index, and returns the body that this must have.
// It leaves any edge along which a reference is live, and returns nil if that is all of them. f must have no try.
func CutEdges(f *ssa.Func, edges []ssa.Edge, index uint32, slots *handover.Slots) (rest *ssa.Func) {
	var graph ssa.Graph
	var live ssa.Liveness
	graph.Compute(f)
	live.Compute(f, &graph)
	from := source{f: f, live: &live, isShared: make([]bool, f.NumValues())}
	edges = slices.DeleteFunc(slices.Clone(edges), func(e ssa.Edge) bool { return !from.canResumeAt(f.Target(e)) })
	if len(edges) == 0 {
		return nil
	}

	// Each target gets a number, and globals for its variables.
	starts := map[uint32]ssa.Block{}
	numbers := map[ssa.Block]uint32{}
	for _, e := range edges {
		if _, isNumbered := numbers[f.Target(e)]; !isNumbered {
			numbers[f.Target(e)] = uint32(len(starts))
			starts[uint32(len(starts))] = f.Target(e)
			slots.Reserve(handover.TypesOf(f, from.variables(f.Target(e))))
		}
	}
	globalsAt := func(b ssa.Block) []uint32 { return slots.Assign(handover.TypesOf(f, from.variables(b))) }

	rest = new(ssa.Func)
	rest.Reset(f.Module(), RestType(f.Signature()))
	c := newPlainCopy(from, &graph, rest)
	c.startAtOneOf(rest.Params(ssa.Entry)[0], starts, func(b ssa.Block) { c.receive(b, globalsAt(b)) })
	c.finishCopy()

	// Only now may f change. All exits share the call, and those to one target share the stores.
	call := f.At(f.NewBlock(wasm.I32))
	callee := wasm.Immediates{Imm: uint64(index)}
	returned := f.EndWithTry(call.Block, wasm.Call, callee, slices.Clone(f.Params(call.Block)), nil)
	f.Terminate(returned, wasm.Return, 0, f.Params(returned)...)
	exits := map[ssa.Block]ssa.Block{}
	for _, e := range edges {
		target := f.Target(e)
		if _, hasExit := exits[target]; !hasExit {
			out := f.At(f.NewBlock(handover.TypesOf(f, from.variables(target))...))
			exits[target] = out.Block
			handover.Store(&out, globalsAt(target), slices.Clone(f.Params(out.Block)))
			f.Jump(out.Block, call.Block, out.Const(wasm.I32, uint64(numbers[target])))
		}
		f.SetEdge(e, exits[target], slices.Concat(from.liveThrough(target), f.EdgeArgs(e))...)
	}
	return rest
}
