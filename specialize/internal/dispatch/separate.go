package dispatch

// A compiler may inline two instances of one interpreter into a function, as it does with a matcher of regular
// expressions for narrow strings and for wide ones. A function can have only one loop compiled, so the other first
// moves to a function of its own:
//
//	f: if wide: loop B          =>     f: if wide: return g(what B needs)          g: loop B
//	   else:    loop A                    else:    loop A

import (
	"slices"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/reach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// leastTwinHandlers keeps the small switches of a parser from being separated. The number is a judgement.
const leastTwinHandlers = 16

// Separate returns both loops of a function that has two, after it has added a function for the second.
// Otherwise it returns nil, and leaves the module as it is.
func Separate(m *wasm.Module, function uint32, passes driver.Control) (loops []*Loop, err error) {
	defer fault.Catch(&err, "separating two interpreters", "")
	if len(m.Funcs) >= wasm.MaxFunctions || !IsCandidate(m.Funcs[function].Body, leastTwinHandlers) {
		return nil, nil
	}
	first := &Loop{}
	if _, err := first.Func.Lift(m, function); err != nil {
		return nil, nil // The function still works as it is.
	}
	first.analyze()
	start, hasTwin := first.findTwin()
	if !hasTwin {
		return nil, nil
	}
	second, inputs := first.copyFrom(start)
	if second == nil {
		return nil, nil
	}

	functions := slices.Clone(m.Funcs)
	types := slices.Clone(m.Types)
	defer func() {
		if loops == nil {
			m.Funcs = functions
			m.Types = types
		}
	}()
	added := m.AddFunction(second.Signature(), nil)
	callAndReturn(&first.Func, start, added, inputs)
	var emitter backend.Emitter
	firstBody, firstErr := emitter.Emit(&first.Func)
	secondBody, secondErr := emitter.Emit(second)
	if firstErr != nil || secondErr != nil {
		return nil, nil // One is too large for an engine.
	}
	m.Funcs[function].Body = firstBody
	m.Funcs[added].Body = secondBody
	for i, index := range []uint32{function, added} {
		loop, err := Find(m, index, passes)
		if loop == nil {
			return nil, err
		}
		// A recording names both after the original function, and twins may well have one shape.
		loop.Shape += uint64(i)
		loops = append(loops, loop)
	}
	return loops, nil
}

// findTwin looks for a second large table that is on no path with the largest. It returns the first block that leads
// to that table alone.
func (l *Loop) findTwin() (start ssa.Block, found bool) {
	f := &l.Func
	tables := slices.DeleteFunc(l.largestTables(), func(b ssa.Block) bool {
		first, end := f.Edges(b)
		return end-first < leastTwinHandlers
	})
	if len(tables) < 2 {
		return ssa.NoBlock, false
	}
	leadsToLargest := reach.To(f, &l.Graph, tables[0])
	followsLargest := reach.From(f, tables[0])
	at := slices.IndexFunc(tables, func(b ssa.Block) bool { return !leadsToLargest[b] && !followsLargest[b] })
	if at < 0 {
		return ssa.NoBlock, false
	}

	// The entry leads to every table, so the walk ends below it.
	var dominators ssa.Dominators
	dominators.Compute(&l.Graph)
	start = tables[at]
	for !leadsToLargest[dominators.Parent(start)] {
		start = dominators.Parent(start)
	}
	return start, true
}

// copyFrom returns a function that does all that follows a block, and the values that it must be given there.
// It returns nil if there can be no such function.
func (l *Loop) copyFrom(start ssa.Block) (moved *ssa.Func, inputs []ssa.Value) {
	f := &l.Func
	for _, b := range l.Graph.Order() {
		// The handlers of a try would have to be in both functions.
		if !inline.CanInline(f.Op(f.Terminator(b))) {
			return nil, nil
		}
	}
	l.Live.Compute(f, &l.Graph)
	through := slices.Clone(l.Live.LiveIn(start))
	inputs = slices.Concat(through, f.Params(start))
	signature := wasm.FuncType{Results: f.Signature().Results}
	for _, v := range inputs {
		signature.Params = append(signature.Params, f.Type(v))
	}
	if len(inputs) > wasm.MaxParams {
		return nil, nil
	}

	// The live values are defined in blocks that lead to the other loop, which nothing after start can reach again.
	moved = new(ssa.Func)
	moved.Reset(f.Module(), signature)
	params := slices.Clone(moved.Params(ssa.Entry))
	firstBlock, firstValue := moved.Splice(f)
	moved.Jump(ssa.Entry, firstBlock+start, params[len(through):]...)
	for i, v := range through {
		moved.Replace(firstValue+v, params[i])
	}
	moved.ResolveCopies()
	return moved, inputs
}

// callAndReturn replaces the code of a block.
func callAndReturn(f *ssa.Func, b ssa.Block, function uint32, args []ssa.Value) {
	f.SetCode(b, nil)
	returned := f.EndWithTry(b, wasm.Call, wasm.Immediates{Imm: uint64(function)}, args, nil)
	f.Terminate(returned, wasm.Return, 0, f.Params(returned)...)
}
