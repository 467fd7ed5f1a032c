package codecheck

// What a write does to the knowledge. A call forgets every byte. So does a store, unless it pays to test its address:
//
//	flag |= base is near the code
//	store base+8, x
//	...
//	if flag: leave                    at the next marker, since only a marker has the state to leave with
//
// One test covers a target, which is all the stores of a function at nearby offsets from one base, against one area
// of the code. Once it has passed, none of those stores needs it again.

import (
	"cmp"
	"maps"
	"math/big"
	"slices"

	"github.com/futamura/futamura/internal/affine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// leastStores is how many stores a target needs for its test to pay, outside a loop that repeats.
	leastStores = 4
	// maxGap is the most bytes between two stores of one target. Code that lay in a gap would fail every test.
	maxGap = 64
)

// target is a range of offsets from a base, which is NoValue for constant addresses.
type target struct {
	base     ssa.Value
	from, to int64
	stores   int
}

type storeTargets struct {
	all []target
	// numbers gives the target of each store to memory 0.
	numbers map[ssa.Value]int
}

func (p *placer) isStore(v ssa.Value) bool {
	return p.f.IsAccess(v) && p.f.Op(v).Info().Effects&wasm.Writes != 0 && p.f.Memory(v) == 0
}

// writesAnywhere picks the calls, the bulk operators and whatever else might write to an unknown place in memory 0.
func (p *placer) writesAnywhere(v ssa.Value) bool {
	op := p.f.Op(v)
	writes := op.Info().Effects&wasm.Writes != 0
	switch {
	case p.f.IsAccess(v):
		return writes && p.mayAliasCode(p.f.Memory(v))
	case op == wasm.GlobalSet || p.markers.Check(v) != nil:
		return false
	}
	return writes || op == wasm.Try
}

// mayAliasCode reports whether another index may name memory 0 too. A host can give one memory to two imports.
// Imports come first, so if this one is imported, so is memory 0.
func (p *placer) mayAliasCode(memory uint32) bool {
	return memory != 0 && p.f.Module().Memories[memory].Imported
}

// extentOf describes one store.
func (p *placer) extentOf(store ssa.Value) target {
	address := affine.Of(p.f, p.f.Args(store)[0])
	from := int64(int32(address.Offset))
	if address.Base == ssa.NoValue {
		from = int64(address.Offset)
	}
	from += int64(p.f.Imm(store))
	return target{base: address.Base, from: from, to: from + int64(p.f.Op(store).Info().Size), stores: 1}
}

// groupStores finds the targets.
func (p *placer) groupStores() {
	byBase := map[ssa.Value][]ssa.Value{}
	for _, b := range p.graph.Order() {
		for _, v := range p.f.Code(b) {
			if p.isStore(v) {
				base := p.extentOf(v).base
				byBase[base] = append(byBase[base], v)
			}
		}
	}

	t := &p.targets
	t.numbers = map[ssa.Value]int{}
	for _, base := range slices.Sorted(maps.Keys(byBase)) {
		stores := byBase[base]
		lowerFirst := func(a, b ssa.Value) int { return cmp.Compare(p.extentOf(a).from, p.extentOf(b).from) }
		slices.SortStableFunc(stores, lowerFirst)
		for i, store := range stores {
			extent := p.extentOf(store)
			if i == 0 || extent.from > t.all[len(t.all)-1].to+maxGap {
				t.all = append(t.all, extent)
			} else {
				last := &t.all[len(t.all)-1]
				last.to = max(last.to, extent.to)
				last.stores++
			}
			t.numbers[store] = len(t.all) - 1
		}
	}
}

// offsetIn returns what to add to an offset from a base to make it one of an area. It fails unless both have one base.
func (p *placer) offsetIn(a area, base ssa.Value) (shift int64, isKnown bool) {
	if a.isAbsolute {
		return 0, base == ssa.NoValue
	}
	root := affine.Of(p.f, p.code.root)
	return -int64(int32(root.Offset)), base == root.Base && base != ssa.NoValue
}

// overwritten returns the bytes that a store is known to write, as an interpreter does to its inline caches.
func (p *placer) overwritten(store ssa.Value) *big.Int {
	written := nothing
	extent := p.extentOf(store)
	for _, a := range p.code.areas {
		shift, isKnown := p.offsetIn(a, extent.base)
		for offset := extent.from; isKnown && offset < extent.to; offset++ {
			at := Location{IsAbsolute: a.isAbsolute, Offset: offset + shift}
			if !a.isAbsolute {
				// Sums wrap around at 32 bits.
				at.Offset = int64(int32(at.Offset))
			}
			if number, isRelied := p.code.numbers[at]; isRelied {
				written = with(written, number)
			}
		}
	}
	return written
}

// pair is a target and an area. Each has a number, for the sets of a [knowledge].
type pair struct {
	target target
	area   area
	number int
}

// untested returns the pairs of a target that might overlap unnoticed, leaving out areas that have none of some bytes.
func (p *placer) untested(target int, bytes, tested *big.Int) (pairs []pair) {
	if p.options.TrustsCode {
		return nil
	}
	for i, a := range p.code.areas {
		next := pair{target: p.targets.all[target], area: a, number: target*len(p.code.areas) + i}
		_, isKnown := p.offsetIn(a, next.target.base)
		if !isKnown && tested.Bit(next.number) == 0 && !isEmpty(both(a.bytes, bytes)) {
			pairs = append(pairs, next)
		}
	}
	return pairs
}

// needsTest reports whether a store might reach bytes other than those that it is known to.
func (p *placer) needsTest(store ssa.Value, apart *big.Int) bool {
	// In two's complement this has every bit.
	everyByte := big.NewInt(-1)
	return len(p.untested(p.targets.numbers[store], everyByte, apart)) > 0
}

// paysToTest chooses between testing the address of a store in some block, and comparing the code again after it.
func (p *placer) paysToTest(b ssa.Block, store ssa.Value) bool {
	return p.isInRepeatingLoop(b) || p.targets.all[p.targets.numbers[store]].stores >= leastStores
}

func (p *placer) beforeInstruction(b ssa.Block, v ssa.Value) {
	if p.writesAnywhere(v) {
		p.forget()
	}
	if !p.isStore(v) {
		return
	}
	known := &p.known
	known.verified = without(known.verified, p.overwritten(v))
	// Bytes that are not verified will be compared before they are relied on, so the store may reach those.
	pairs := p.untested(p.targets.numbers[v], known.verified, either(known.apart, known.pending))
	switch {
	case len(pairs) == 0:
	case p.paysToTest(b, v):
		raised := p.out.Emit(wasm.LocalGet, wasm.I32, flag)
		for _, next := range pairs {
			raised = p.out.Op(wasm.I32Or, raised, p.testOverlap(next))
			known.pending = with(known.pending, next.number)
		}
		p.out.Emit(wasm.LocalSet, wasm.Void, flag, raised)
		known.isSuspect = true
	default:
		p.forget()
	}
}

// forget allows for a write to any byte.
func (p *placer) forget() {
	if p.options.TrustsCode {
		p.known.verified = without(p.known.verified, p.code.tentative)
		return
	}
	p.known.verified = nothing
	p.clearFlag()
}

func (p *placer) clearFlag() {
	if p.known.isSuspect {
		p.out.Emit(wasm.LocalSet, wasm.Void, flag, p.out.Const(wasm.I32, 0))
	}
	p.known.isSuspect = false
	p.known.pending = nothing
}

// testFlag leaves if a store has come near the code. If no byte is verified, it can have spoilt nothing.
func (p *placer) testFlag(marker ssa.Value) {
	if p.known.isSuspect && !isEmpty(p.known.verified) {
		raised := p.out.Emit(wasm.LocalGet, wasm.I32, flag)
		p.failIf(marker, p.out.Op(wasm.I32Ne, raised, p.out.Const(wasm.I32, 0)))
		p.known.apart = either(p.known.apart, p.known.pending)
	}
	p.clearFlag()
}

// testOverlap adds the test of whether a pair overlaps.
func (p *placer) testOverlap(tested pair) ssa.Value {
	out := &p.out
	distance := tested.target.base
	if distance == ssa.NoValue {
		distance = out.Const(wasm.I32, 0)
	}
	if !tested.area.isAbsolute {
		distance = out.Op(wasm.I32Sub, distance, p.code.root)
	}
	return Overlaps(out, distance, tested.target.from, tested.target.to, tested.area.from, tested.area.to)
}

// Overlaps adds a test of whether some written offsets from one base meet some offsets of code from another.
// distance is the first base less the second.
//
// Let d be the address of the last byte written, less that of the code's first byte. The ranges overlap if
// 0 <= d < (length of the code) + (length written) - 1. Taken as unsigned, that is one comparison.
func Overlaps(out *ssa.Builder, distance ssa.Value, writtenFrom, writtenTo, codeFrom, codeTo int64) ssa.Value {
	const everything = 1<<32 - 1
	limit := (codeTo - codeFrom) + (writtenTo - writtenFrom) - 1
	if limit > everything {
		return out.Const(wasm.I32, 1)
	}
	d := out.Op(wasm.I32Add, distance, out.Const(wasm.I32, uint64(uint32(writtenTo-1-codeFrom))))
	return out.Op(wasm.I32LtU, d, out.Const(wasm.I32, uint64(limit)))
}
