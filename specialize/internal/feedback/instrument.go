package feedback

// Counting adds no branch and no block: a branch's operand chooses the counter.
//
//	br_if c: a, b     =>     counts[first + (c == 0)] += 1
//	                         br_if c: a, b
//
// Thousands of sites share one stub, so the stub's own counts would show every path as hot. A small function
// therefore keeps a key, which has its own slot and a bit for each edge that it has taken. It leaves the key
// in a global when it returns, and its caller counts that key for the site:
//
//	r = call_indirect x, i     =>     r = call_indirect x, i
//	                                  call sample(site, i)
//
// The stub for a guest's call is shared in the same way, and so its own site would show every function as a target.
// It also leaves the slot that it has called onward, which its caller counts too.

import (
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	// A function with more edges than this reports no paths, since each bit would stand for over three edges.
	maxEdgesWithPaths = 120
)

// The variables of the added code, which become SSA values at the end.
const (
	keyVariable = iota
	onwardVariable
	variableCount
)

// instrumenter adds the counting to one function.
type instrumenter struct {
	ssa.Builder
	counters *Counters
	sites    *sites
	// start is the offset of the function's counts in the profile.
	start        uint64
	reportsPaths bool
	// nextBranch and nextCall are the first of the sites that have not been reached.
	nextBranch, nextCall int
}

// Instrument makes a function count. It is the one at a position among those that the counters were made for,
// and is as the projection left it.
func (c *Counters) Instrument(f *ssa.Func, position int) {
	s := findSites(f)
	in := instrumenter{
		Builder:      f.At(ssa.NoBlock),
		counters:     c,
		sites:        s,
		start:        uint64(c.starts[position]),
		reportsPaths: s.edges <= maxEdgesWithPaths,
	}
	// The blocks are visited in the order in which findSites listed their sites.
	for _, b := range s.graph.Order() {
		in.Code = in.Code[:0]
		if b == ssa.Entry {
			// The first counter counts calls. The key starts as the function's slot, with no edge's bit set.
			in.increment(0, ssa.NoValue)
			slot := in.Const(wasm.I64, uint64(c.firstSlot)+uint64(position))
			in.Emit(wasm.LocalSet, wasm.Void, keyVariable, slot)
			in.Emit(wasm.LocalSet, wasm.Void, onwardVariable, in.Const(wasm.I32, 0))
		}
		in.instrumentBlock(b)
		f.SetCode(b, in.Code)
	}
	f.PromoteLocals(variableCount)
}

func (in *instrumenter) instrumentBlock(b ssa.Block) {
	f := in.Func
	s := in.sites
	terminator := f.Terminator(b)
	// uncounted is a call that has been made and not yet counted.
	uncounted := ssa.NoValue
	for _, v := range slices.Clone(f.Code(b)) {
		// A call is counted once its target has left its key, and after the picks that must follow it at once.
		if uncounted != ssa.NoValue && f.Op(v) != wasm.Pick {
			in.countCall(uncounted)
			uncounted = ssa.NoValue
		}
		switch {
		case in.nextCall < len(s.calls) && v == s.calls[in.nextCall]:
			uncounted = v
		case v == terminator && in.nextBranch < len(s.branches) && s.branches[in.nextBranch].block == b:
			in.countBranch(s.branches[in.nextBranch])
			in.nextBranch++
		case f.Op(v) == wasm.Return && in.reportsPaths:
			// The key is left for the caller only on the way out, when all that this function calls has returned.
			key := in.Emit(wasm.LocalGet, wasm.I64, keyVariable)
			in.Emit(wasm.GlobalSet, wasm.Void, uint64(in.counters.lastKey), key)
			onward := in.Emit(wasm.LocalGet, wasm.I32, onwardVariable)
			in.Emit(wasm.GlobalSet, wasm.Void, uint64(in.counters.lastOnward), onward)
		}
		in.Add(v)
	}
}

func (in *instrumenter) countCall(call ssa.Value) {
	index := tableIndex(in.Func, call)
	// A function's sites follow its edge counters.
	offset := in.start + uint64(in.sites.edges*profile.WordBytes+in.nextCall*profile.SiteBytes)
	in.Emit(wasm.Call, wasm.Void, uint64(in.counters.sample), in.Const(wasm.I32, offset), index)
	in.nextCall++

	// A stub whose checks fail calls the next of a chain, and passes on what that one has called.
	if !callsOnward(in.Func, call) {
		index = in.Emit(wasm.GlobalGet, wasm.I32, uint64(in.counters.lastOnward))
	}
	if in.reportsPaths {
		in.Emit(wasm.LocalSet, wasm.Void, onwardVariable, index)
	}
}

func (in *instrumenter) countBranch(at branch) {
	f := in.Func
	terminator := f.Terminator(at.block)
	operand := f.Args(terminator)[0]
	if f.Op(terminator) == wasm.BrTable {
		// Any operand past the cases takes the default, which is the last edge.
		first, end := f.Edges(at.block)
		last := in.Const(wasm.I32, uint64(end-first-1))
		isCase := in.Op(wasm.I32LtU, operand, last)
		in.increment(at.firstCounter, in.Emit(wasm.Select, wasm.I32, 0, operand, last, isCase))
		return
	}

	in.increment(at.firstCounter, in.Op(wasm.I32Eqz, operand))
	if !in.reportsPaths {
		return
	}
	// The bit of the edge that is taken goes into the key, above the slot.
	ifTrue := in.Const(wasm.I64, profile.PathBit(at.firstCounter)<<profile.TargetBits)
	ifFalse := in.Const(wasm.I64, profile.PathBit(at.firstCounter+1)<<profile.TargetBits)
	taken := in.Emit(wasm.Select, wasm.I64, 0, ifTrue, ifFalse, operand)
	key := in.Emit(wasm.LocalGet, wasm.I64, keyVariable)
	in.Emit(wasm.LocalSet, wasm.Void, keyVariable, in.Op(wasm.I64Or, key, taken))
}

// increment adds one to an edge counter. Its index is counter plus the value edge, which may be NoValue for none.
func (in *instrumenter) increment(counter int, edge ssa.Value) {
	distance := ssa.NoValue
	if edge != ssa.NoValue {
		distance = in.Op(wasm.I32Mul, edge, in.Const(wasm.I32, profile.WordBytes))
	}
	// The base is read each time, because any call may grow the memory and so move the counters.
	address := in.Emit(wasm.GlobalGet, wasm.I32, uint64(in.counters.base))
	if distance != ssa.NoValue {
		address = in.Op(wasm.I32Add, address, distance)
	}
	offset := in.start + uint64(counter*profile.WordBytes)
	count := in.Emit(wasm.I64Load, wasm.I64, offset, address)
	count = in.Op(wasm.I64Add, count, in.Const(wasm.I64, 1))
	in.Emit(wasm.I64Store, wasm.Void, offset, address, count)
}
