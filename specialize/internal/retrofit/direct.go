package retrofit

// Where a handler calls the interpreter for another of the guest's functions, the training shows which. A region then
// calls that function's entry region itself, and spares the gate's search:
//
//	r = call interpret(args)     =>     if the hint for args is 0x4a10: r = call the entry region for 0x4a10(args)
//	                                    else:                           r = call interpret(args)

import (
	"cmp"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// maxDirectCalls is the most callees that one site tests for.
	maxDirectCalls = 3
	// A callee needs one in so many of its site's calls, and at least leastDirectCalls.
	directShare      = 8
	leastDirectCalls = 64
)

// reserveEntries gives each entry region its function, so that regions can call one another before all are compiled.
// If one is then left out, its function passes the call on.
func (t *moduleTuner) reserveEntries(in *interpreter, candidates []candidate) {
	typ := in.program.Func.Signature()
	var passOn wasm.Code
	for param := range typ.Params {
		passOn = passOn.Op(wasm.LocalGet, uint64(param))
	}
	passOn = passOn.Op(wasm.Call, uint64(in.program.Function))

	in.entries = map[uint32]uint32{}
	for _, p := range candidates {
		if p.in == in && p.takesCalls {
			in.entries[p.entry.Address] = t.addFunction(in.regionName(p.entry.Address), typ, passOn.Body())
		}
	}
}

// callDirectly rewrites those of a region's calls that are of the interpreter. It returns the others.
func (in *interpreter) callDirectly(f *ssa.Func, calls []trace.Call) (others []trace.Call) {
	for _, call := range calls {
		targets := in.likelyEntries(f, call)
		if len(targets) == 0 {
			others = append(others, call)
			continue
		}

		args := slices.Clone(f.Args(call.Value))
		rest := f.OpenCall(call.Block, slices.Index(f.Code(call.Block), call.Value))
		callAndGoOn := func(b ssa.Block, function uint32) {
			returned := f.EndWithTry(b, wasm.Call, wasm.Immediates{Imm: uint64(function)}, args, nil)
			f.Jump(returned, rest, f.Params(returned)...)
		}
		gate := f.NewBlock()
		callAndGoOn(gate, in.program.Function)
		out := f.At(call.Block)
		// No way to the gate is marked unlikely: it is a call like the others, and needs no copy of what follows.
		pc := in.hint.Compute(&out, args, gate, false)
		for _, target := range targets {
			next := f.NewBlock()
			trace.BranchIf(&out, out.Op(wasm.I32Ne, pc, out.Const(wasm.I32, uint64(target.Value))), false, next)
			callAndGoOn(out.Block, in.entries[target.Value])
			out.Block = next
		}
		f.Jump(out.Block, gate)
	}
	return others
}

// likelyEntries returns the addresses that a call of the interpreter often began at, the most frequent first.
func (in *interpreter) likelyEntries(f *ssa.Func, call trace.Call) []profile.ValueCount {
	if f.Op(call.Value) != wasm.Call || uint32(f.Imm(call.Value)) != in.program.Function {
		return nil
	}
	targets := slices.DeleteFunc(slices.Clone(call.Targets), func(target profile.ValueCount) bool {
		_, hasEntry := in.entries[target.Value]
		return !hasEntry || target.Count < max(leastDirectCalls, call.Count/directShare)
	})
	slices.SortStableFunc(targets, func(a, b profile.ValueCount) int { return cmp.Compare(b.Count, a.Count) })
	return targets[:min(len(targets), maxDirectCalls)]
}
