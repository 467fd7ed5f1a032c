package trace

// A front takes an interpreter's place, for bytecode that is expected at no site in particular:
//
//	func interpret(args) {
//	    if code[6] == 10 {
//	        if code[12] == 52 && the guard of trace 1 passes { return trace1(args) }
//	        ...
//	    }
//	    return original(args)
//	}
//
// The decision tree keeps the cost low for code that has no trace. Nothing is inlined: that saved no time, and so the
// front adds only a small frame to each level of a recursion through the interpreter.

import (
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Placed is a trace, with the index of the function that has its body.
type Placed struct {
	*Trace
	Function uint32
}

type frontWriter struct {
	f    *ssa.Func
	args []ssa.Value
	root ssa.Value
	// interpret calls the original.
	interpret ssa.Block
}

// UnrollWhole is [Interpreter.Unroll] for a front, and returns nil also for a trace that may have to resume. That would
// need a second copy of the interpreter, and such a trace has made a call, beside which it saves little.
func (in *Interpreter) UnrollWhole(code string) *Trace {
	t := in.Unroll(code, in.Function)
	if t == nil || t.Resumes {
		return nil
	}
	return t
}

// Front chooses among at least one of the interpreter's traces, the most frequent first. original is a function with
// the interpreter's old body.
func (in *Interpreter) Front(traces []Placed, original uint32) *ssa.Func {
	f := new(ssa.Func)
	f.Reset(in.f.Module(), in.f.Signature())
	w := &frontWriter{f: f, args: slices.Clone(f.Params(ssa.Entry)), interpret: f.NewBlock()}
	w.callAndReturn(w.interpret, original)

	// One test of the bounds serves the tree and all the guards. Short code at the very end of the memory fails it.
	g := guard{Builder: f.At(ssa.Entry), otherwise: w.interpret, seldomFails: true}
	w.root = in.locateRoot(&g.Builder, w.args)
	g.root = w.root
	var longest span
	for _, t := range traces {
		longest.to = max(longest.to, t.reliedSpan().to)
	}
	g.testBounds(longest)
	w.choose(g.Block, traces)
	return f
}

func (w *frontWriter) callAndReturn(b ssa.Block, function uint32) {
	returned := w.f.EndWithTry(b, wasm.Call, wasm.Immediates{Imm: uint64(function)}, w.args, nil)
	w.f.Terminate(returned, wasm.Return, 0, w.f.Params(returned)...)
}

// choose ends a block with the choice among some traces.
func (w *frontWriter) choose(b ssa.Block, traces []Placed) {
	offset, groups := divide(traces)
	if len(groups) < 2 {
		w.tryInTurn(b, traces)
		return
	}
	out := w.f.At(b)
	fromRoot := wasm.Immediates{Imm: uint64(traces[0].interpreter.start) + uint64(offset)}
	loaded := out.OpWith(wasm.I32Load8U, fromRoot, w.root)
	for _, group := range groups {
		matched := w.f.NewBlock()
		expected := out.Const(wasm.I32, uint64(group[0].code[offset]))
		isEqual := out.Op(wasm.I32Eq, loaded, expected)
		BranchIf(&out, isEqual, false, matched)
		w.choose(matched, group)
	}
	w.f.Jump(out.Block, w.interpret)
}

func (w *frontWriter) tryInTurn(b ssa.Block, traces []Placed) {
	for _, t := range traces {
		g := guard{Builder: w.f.At(b), trace: t.Trace, root: w.root, otherwise: w.f.NewBlock()}
		g.testCode(w.args)
		w.callAndReturn(g.Block, t.Function)
		b = g.otherwise
	}
	w.f.Jump(b, w.interpret)
}

// divide groups some traces by the first byte that all of them rely on, and in which some differ. It keeps their order.
// There are no groups if there is no such byte.
func divide(traces []Placed) (offset int, groups [][]Placed) {
	for offset, first := range []byte(traces[0].code) {
		ignoresByte := func(t Placed) bool { return offset >= len(t.code) || !t.reliesOn[offset] }
		differs := func(t Placed) bool { return t.code[offset] != first }
		if slices.ContainsFunc(traces, ignoresByte) || !slices.ContainsFunc(traces, differs) {
			continue
		}
		positions := map[byte]int{}
		for _, t := range traces {
			if _, exists := positions[t.code[offset]]; !exists {
				positions[t.code[offset]] = len(groups)
				groups = append(groups, nil)
			}
			at := positions[t.code[offset]]
			groups[at] = append(groups[at], t)
		}
		return offset, groups
	}
	return 0, nil
}
