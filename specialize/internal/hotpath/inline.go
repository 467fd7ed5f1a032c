package hotpath

// Inlining by counts. An indirect call with one likely target first becomes a direct one, behind a guard:
//
//	r = call_indirect x, i      =>      if i != 7: r = call_indirect x, i
//	                                    else:      r = the hot paths of the function in slot 7

import (
	"slices"

	"github.com/futamura/futamura/internal/inline"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// freeWeight is about what a call itself takes, and maxWeight is the largest callee that is ever copied.
	freeWeight = 12
	maxWeight  = 400
	// A copy must save one call for every so many of the module's counts, for each of its instructions.
	workPerWeight = 400_000
	// A frugal library is for an engine, whose work is spread over far more functions than an interpreter's.
	frugalWorkPerWeight = 2_000_000
	// leastCalls is the least that a site must have made for anything to be done about it.
	leastCalls = 64
	// A target is guarded if the others together have less than one in so many of a site's calls.
	otherTargetsShare = 8
	// A copy's cold paths leave for the interpreter if all its callers together take them less than once for every
	// so many calls from this site. Otherwise this may be the very site that needs them.
	leaveShare = 64
)

// MayInline reports whether some call of a function could be inlined.
func (l *Library) MayInline(function uint32) bool {
	callee := l.prepared[function]
	return callee != nil && callee.weight <= maxWeight
}

// likelyCallee returns the function that a call always or nearly always goes to. An indirect call finds it in a slot.
func (l *Library) likelyCallee(f *ssa.Func, call trace.Call) (function uint32, slot profile.ValueCount, isKnown bool) {
	if f.Op(call.Value) == wasm.Call {
		return uint32(f.Imm(call.Value)), slot, true
	}
	for _, target := range call.Targets {
		if target.Count > slot.Count {
			slot = target
		}
	}
	function, isFixed := l.options.Table[slot.Value]
	isUsual := slot.Count >= leastCalls && call.Count-min(call.Count, slot.Count) < call.Count/otherTargetsShare
	// A call of a function of another type must go on trapping.
	isKnown = isFixed && isUsual && f.Table(call.Value) == 0 && l.module.FuncType(function).Equal(f.Callee(call.Value))
	return function, slot, isKnown
}

// Inline guards and inlines those of a function's calls for which that pays. Calls in one block must be in order.
// It reports whether there were any.
func (l *Library) Inline(f *ssa.Func, calls []trace.Call) (hasChanged bool) {
	// A block is cut after the call, so going backwards leaves the earlier calls in their blocks.
	for _, call := range slices.Backward(calls) {
		function, slot, isKnown := l.likelyCallee(f, call)
		if !isKnown {
			continue
		}
		if f.Op(call.Value) == wasm.CallIndirect {
			call = guard(f, call, function, slot)
			hasChanged = true
		}
		if callee := l.prepared[function]; callee != nil && l.pays(callee.weight, call.Count) {
			callee.inlineAt(f, call)
			hasChanged = true
		}
	}
	return hasChanged
}

// pays reports whether some calls are worth a copy of so many instructions.
func (l *Library) pays(weight int, calls uint64) bool {
	if calls < leastCalls || weight > maxWeight {
		return false
	}
	share := uint64(workPerWeight)
	if l.options.IsFrugal {
		share = frugalWorkPerWeight
	}
	return weight <= freeWeight || calls >= uint64(weight)*max(1, l.options.Work/share)
}

// guard returns the direct call that it adds.
func guard(f *ssa.Func, call trace.Call, function uint32, slot profile.ValueCount) trace.Call {
	indirect := f.Immediates(call.Value)
	args := slices.Clone(f.Args(call.Value))
	rest := f.OpenCall(call.Block, slices.Index(f.Code(call.Block), call.Value))
	callAndGoOn := func(b ssa.Block, op wasm.Op, imm wasm.Immediates, args []ssa.Value) ssa.Value {
		results := f.Module().FuncType(function).Results
		made := f.Append(b, f.NewValue(op, ssa.CallType(results), imm, args...))
		f.Jump(b, rest, f.AppendResults(b, made)...)
		return made
	}

	out := f.At(call.Block)
	other := f.NewBlock()
	differs := out.Op(wasm.I32Ne, args[len(args)-1], out.Const(wasm.I32, uint64(slot.Value)))
	trace.BranchIf(&out, differs, call.Count-min(call.Count, slot.Count) <= call.Count/trace.RareShare, other)
	callAndGoOn(other, wasm.CallIndirect, indirect, args)
	direct := callAndGoOn(out.Block, wasm.Call, wasm.Immediates{Imm: uint64(function)}, args[:len(args)-1])
	return trace.Call{Block: out.Block, Value: direct, Count: slot.Count, Leave: ssa.NoBlock}
}

func (callee *Function) inlineAt(f *ssa.Func, call trace.Call) {
	args := slices.Clone(f.Args(call.Value))
	rest := f.OpenCall(call.Block, slices.Index(f.Code(call.Block), call.Value))
	copied := callee.CopyInto(f)
	f.Jump(call.Block, copied.Entry, args...)

	// A path that has handed over may have written anywhere. If it rejoined the caller, so might the hot paths.
	mayLeave := call.Leave != ssa.NoBlock && callee.Handovers <= call.Count/leaveShare
	for _, b := range callee.Blocks {
		next := rest
		if mayLeave && callee.handsOverIn(b) {
			next = call.Leave
		}
		inline.ReturnTo(f, copied.Block(b), next)
	}
}

func (callee *Function) handsOverIn(b ssa.Block) bool {
	f := &callee.Func
	isHandover := func(v ssa.Value) bool { return f.Op(v) == wasm.Call && uint32(f.Imm(v)) == callee.RestIndex }
	return callee.Rest != nil && slices.ContainsFunc(f.Code(b), isHandover)
}
