package retrofit

// Finding the region for a PC. A tuned module has no memory of its own to keep a table in, so the table is code.
//
// Most bytecode is in the snapshot, or is allocated as it was in the training. So the address is tried first, through
// a br_table on its hash. Code that lies elsewhere is found by a decision tree on its bytes. Neither needs to be
// right, since a region compares every byte that it relies on.

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"

	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/trace"
	"github.com/futamura/futamura/ssa"
)

// These are judgements.
const (
	// maxComparedAddresses is how many addresses are compared one by one, without a hash.
	maxComparedAddresses = 3
	// signatureReach is how far from an entry the bytes that identify it may lie.
	signatureReach = 128
	// A signature that is shorter than leastSignature would match too much else. One is compared up to maxSignature.
	leastSignature = 3
	maxSignature   = 24
	// maxTriedInTurn is how many signatures are compared one by one, where no byte tells them apart.
	maxTriedInTurn = 8
)

// signature is some bytes of a region's code, by their offsets from its entry.
type signature map[uint32]byte

func signatureOf(bytes []codecheck.Byte) signature {
	s := signature{}
	for _, relied := range bytes {
		// The first opcode may be tentative too, but the region is of no use unless that matches.
		isReliable := !relied.IsTentative || relied.Offset < leastSignature
		if isReliable && relied.Offset >= 0 && relied.Offset < signatureReach {
			s[uint32(relied.Offset)] = relied.Value
		}
	}
	return s
}

// branchOnAddress ends a block with a branch to the target for the region whose entry had an address, or to another.
func branchOnAddress(out ssa.Builder, pc ssa.Value, regions []*region, target func(int) ssa.Block, other ssa.Block) {
	f := out.Func
	compareInTurn := func(out ssa.Builder, numbers []int) {
		for _, i := range numbers {
			next := f.NewBlock()
			trace.BranchIf(&out, out.Op(wasm.I32Ne, pc, out.Const(wasm.I32, uint64(regions[i].address))), false, next)
			f.Jump(out.Block, target(i))
			out.Block = next
		}
		f.Jump(out.Block, other)
	}

	// The hottest regions are first, also within each bucket.
	width := 0
	if len(regions) > maxComparedAddresses {
		width = min(bits.Len(uint(len(regions)))+1, maxHashBits)
	}
	buckets := make([][]int, 1<<width)
	for i, r := range regions {
		hash := uint64(r.address*hashFactor) >> (32 - width)
		buckets[hash] = append(buckets[hash], i)
	}
	if width == 0 {
		compareInTurn(out, buckets[0])
		return
	}

	product := out.Op(wasm.I32Mul, pc, out.Const(wasm.I32, hashFactor))
	hash := out.Op(wasm.I32ShrU, product, out.Const(wasm.I32, uint64(32-width)))
	edges := f.Terminate(out.Block, wasm.BrTable, len(buckets), hash)
	for i, bucket := range buckets {
		b := other
		if len(bucket) > 0 {
			b = f.NewBlock()
			compareInTurn(f.At(b), bucket)
		}
		f.SetEdge(edges+ssa.Edge(i), b)
	}
}

const (
	// hashFactor is 2^32 divided by the golden ratio, as in Knuth's multiplicative hashing.
	hashFactor = 0x9e3779b1
	// maxHashBits keeps the table within the engines' limit.
	maxHashBits = 14
)

// finder writes the function that is given a PC, and returns one more than the position of its region, or zero.
type finder struct {
	f       *ssa.Func
	pc      ssa.Value
	regions []*region
	// missed returns zero.
	missed ssa.Block
}

var finderType = wasm.FuncType{Params: []wasm.ValType{wasm.I32}, Results: []wasm.ValType{wasm.I32}}

func newFinder(m *wasm.Module, regions []*region) *ssa.Func {
	f := new(ssa.Func)
	f.Reset(m, finderType)
	x := &finder{f: f, pc: f.Params(ssa.Entry)[0], regions: regions}
	x.missed = x.returning(0)

	// Within reach of the memory's end only the address counts, so that no load can trap.
	out := f.At(ssa.Entry)
	end := out.Op(wasm.I64Add, out.Op(wasm.I64ExtendI32U, x.pc), out.Const(wasm.I64, signatureReach))
	atEnd := f.NewBlock()
	trace.BranchIf(&out, codecheck.IsPastMemory(&out, end), true, atEnd)
	x.findAtEnd(atEnd)

	byBytes := f.NewBlock()
	branchOnAddress(out, x.pc, regions, func(i int) ssa.Block {
		// Other code may have taken the address.
		b := f.NewBlock()
		x.compare(f.At(b), i, leastSignature+1, byBytes)
		return b
	}, byBytes)
	x.addTree(byBytes)
	return f
}

func (x *finder) returning(result int) ssa.Block {
	out := x.f.At(x.f.NewBlock())
	x.f.Terminate(out.Block, wasm.Return, 0, out.Const(wasm.I32, uint64(result)))
	return out.Block
}

// findAtEnd tries only the few regions that were near the end of a page, as the end of a memory is.
func (x *finder) findAtEnd(b ssa.Block) {
	out := x.f.At(b)
	for i, r := range x.regions {
		if r.address%wasm.PageSize > wasm.PageSize-signatureReach {
			isSame := out.Op(wasm.I32Eq, x.pc, out.Const(wasm.I32, uint64(r.address)))
			trace.BranchIf(&out, isSame, false, x.returning(i+1))
		}
	}
	x.f.Jump(out.Block, x.missed)
}

// compare returns a region if so many bytes of its signature are there.
func (x *finder) compare(out ssa.Builder, number, length int, otherwise ssa.Block) {
	s := x.regions[number].signature
	offsets := slices.Sorted(maps.Keys(s))
	for offsets = offsets[:min(length, len(offsets))]; len(offsets) > 0; {
		// Take as many adjacent bytes as one load can.
		run := 1
		for run < min(len(offsets), codecheck.MaxLoadSize) && offsets[run] == offsets[0]+uint32(run) {
			run++
		}
		run = 1 << (bits.Len(uint(run)) - 1)
		var expected []byte
		for _, offset := range offsets[:run] {
			expected = append(expected, s[offset])
		}
		trace.BranchIf(&out, codecheck.Differs(&out, x.pc, uint64(offsets[0]), expected), false, otherwise)
		offsets = offsets[run:]
	}
	x.f.Jump(out.Block, x.returning(number+1))
}

// addTree fills a block with the decision tree.
func (x *finder) addTree(root ssa.Block) {
	type subtree struct {
		block   ssa.Block
		numbers []int
	}
	all := subtree{block: root}
	for i, r := range x.regions {
		if len(r.signature) >= leastSignature {
			all.numbers = append(all.numbers, i)
		}
	}

	for work := []subtree{all}; len(work) > 0; {
		t := dense.Pop(&work)
		offset, groups := x.bestSplit(t.numbers)
		if len(groups) < 2 {
			x.addLeaf(t.block, t.numbers)
			continue
		}
		blocks := map[byte]ssa.Block{}
		for _, value := range slices.Sorted(maps.Keys(groups)) {
			blocks[value] = x.f.NewBlock()
			work = append(work, subtree{block: blocks[value], numbers: groups[value]})
		}
		x.branchOnByte(x.f.At(t.block), offset, blocks)
	}
}

// bestSplit returns the offset that all of some signatures have, and whose byte leaves the smallest largest group.
func (x *finder) bestSplit(numbers []int) (offset uint32, groups map[byte][]int) {
	least := len(numbers)
	for at := range uint32(signatureReach) {
		split := map[byte][]int{}
		largest := 0
		for _, i := range numbers {
			value, isKnown := x.regions[i].signature[at]
			if !isKnown {
				largest = len(numbers)
				break
			}
			split[value] = append(split[value], i)
			largest = max(largest, len(split[value]))
		}
		if largest < least {
			least = largest
			offset = at
			groups = split
		}
	}
	return offset, groups
}

func (x *finder) branchOnByte(out ssa.Builder, offset uint32, blocks map[byte]ssa.Block) {
	loaded := out.OpWith(wasm.I32Load8U, wasm.Immediates{Imm: uint64(offset)}, x.pc)
	values := slices.Sorted(maps.Keys(blocks))
	if len(values) <= maxTriedInTurn {
		for _, value := range values {
			trace.BranchIf(&out, out.Op(wasm.I32Eq, loaded, out.Const(wasm.I32, uint64(value))), false, blocks[value])
		}
		x.f.Jump(out.Block, x.missed)
		return
	}
	cases := int(values[len(values)-1]) + 1
	edges := x.f.Terminate(out.Block, wasm.BrTable, cases+1, loaded)
	for value := range cases + 1 {
		target, isCase := blocks[byte(value)]
		if !isCase || value == cases {
			target = x.missed
		}
		x.f.SetEdge(edges+ssa.Edge(value), target)
	}
}

// addLeaf tries the longest signatures first, since a short one may be the beginning of a long one.
func (x *finder) addLeaf(b ssa.Block, numbers []int) {
	numbers = slices.Clone(numbers[:min(len(numbers), maxTriedInTurn)])
	slices.SortStableFunc(numbers, func(i, j int) int {
		return cmp.Compare(len(x.regions[j].signature), len(x.regions[i].signature))
	})
	for _, i := range numbers {
		next := x.f.NewBlock()
		x.compare(x.f.At(b), i, maxSignature, next)
		b = next
	}
	x.f.Jump(b, x.missed)
}
