package codecheck

// Comparing bytes. To compare more than a marker asks for is always right, since a failure only hands over to the
// interpreter. So each load is as wide as the bytes around it allow, and later markers find theirs compared.

import (
	"cmp"
	"maps"
	"math/big"
	"math/bits"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Location is the place of a byte in memory 0.
type Location struct {
	// IsAbsolute says that Offset is the address. Otherwise it counts from the root.
	IsAbsolute bool
	Offset     int64
}

// Byte is a byte that compiled code relies on. All markers of a function must expect one value at one location.
type Byte struct {
	Location
	Value byte
	// Piece tells apart the functions whose bytes a region has. Other data may lie between two of those.
	Piece uint32
	// IsTentative says that it may well differ in a run in which the others do not: it was rewritten in the training,
	// or belongs to another function. So it is compared only on the paths that need it.
	IsTentative bool
}

// area is a range of locations that a store must miss: the bytes of one piece, with whatever lies between them.
type area struct {
	isAbsolute bool
	from, to   int64
	// bytes has the numbers of those that are relied on.
	bytes *big.Int
}

// codeBytes numbers all bytes that a function relies on, in the order of their locations.
type codeBytes struct {
	all     []Byte
	numbers map[Location]int
	// tentative has the numbers of the bytes that are.
	tentative *big.Int
	areas     []area

	// firstMarker is the one that dominates all others, and root is its first operand.
	firstMarker, root ssa.Value
	// start is the root plus startOffset. No relative byte lies below it, so a load can reach each with its immediate.
	start       ssa.Value
	startOffset int64
}

func (p *placer) numberBytes() {
	c := &p.code
	found := map[Location]Byte{}
	var firstBlock ssa.Block
	for _, b := range p.graph.Order() {
		for _, v := range p.f.Code(b) {
			check := p.markers.Check(v)
			if check == nil {
				continue
			}
			if c.firstMarker == ssa.NoValue {
				c.firstMarker = v
				c.root = p.f.Args(v)[0]
				firstBlock = b
			}
			// Passes have run since the markers were made. If one had copied the first, some path would miss the
			// test of the bounds, and the back end would not notice.
			if !p.dominators.Dominates(firstBlock, b) {
				panic("the first marker does not dominate the others")
			}
			if p.f.Args(v)[0] != c.root {
				panic("the markers have several roots")
			}
			for _, relied := range check.Bytes {
				found[relied.Location] = relied
			}
		}
	}

	c.all = slices.SortedFunc(maps.Values(found), compareLocations)
	c.numbers = map[Location]int{}
	c.tentative = new(big.Int)
	for i, relied := range c.all {
		c.numbers[relied.Location] = i
		if relied.IsTentative {
			c.tentative.SetBit(c.tentative, i, 1)
		}
		if i == 0 || relied.IsAbsolute != c.all[i-1].IsAbsolute || relied.Piece != c.all[i-1].Piece {
			c.areas = append(c.areas, area{isAbsolute: relied.IsAbsolute, from: relied.Offset, bytes: new(big.Int)})
		}
		last := &c.areas[len(c.areas)-1]
		last.to = relied.Offset + 1
		last.bytes.SetBit(last.bytes, i, 1)
	}
}

// compareLocations puts the relative bytes first.
func compareLocations(a, b Byte) int {
	switch {
	case a.IsAbsolute == b.IsAbsolute:
		return cmp.Compare(a.Offset, b.Offset)
	case a.IsAbsolute:
		return 1
	}
	return -1
}

func (c *codeBytes) setOf(bytes []Byte) *big.Int {
	set := new(big.Int)
	for _, relied := range bytes {
		set.SetBit(set, c.numbers[relied.Location], 1)
	}
	return set
}

// testBounds makes sure that no later comparison can trap. A memory never shrinks, so once is enough.
func (p *placer) testBounds(marker ssa.Value) {
	c := &p.code
	out := &p.out
	for i, a := range c.areas {
		// The last area of each kind stands for them all.
		if i+1 < len(c.areas) && c.areas[i+1].isAbsolute == a.isAbsolute {
			continue
		}
		var end ssa.Value
		switch {
		case !a.isAbsolute:
			// If the start wraps around below zero, it becomes so large that the end is past any memory.
			c.startOffset = min(c.areas[0].from, int64(p.options.Lowest), 0)
			c.start = out.Op(wasm.I32Add, c.root, out.Const(wasm.I32, uint64(uint32(c.startOffset))))
			length := out.Const(wasm.I64, uint64(max(a.to, 1)-c.startOffset))
			end = out.Op(wasm.I64Add, out.Op(wasm.I64ExtendI32U, c.start), length)
		case a.to > int64(p.f.Module().Memories[0].Limits.Min)*wasm.PageSize:
			end = out.Const(wasm.I64, uint64(a.to))
		default:
			continue
		}
		p.failIf(marker, IsPastMemory(out, end))
	}
}

// IsPastMemory adds a test of whether memory 0 has fewer bytes than an i64 says.
func IsPastMemory(out *ssa.Builder, end ssa.Value) ssa.Value {
	pages := out.Op(wasm.I64ExtendI32U, out.Op(wasm.MemorySize))
	return out.Op(wasm.I64GtU, end, out.Op(wasm.I64Mul, pages, out.Const(wasm.I64, wasm.PageSize)))
}

// MaxLoadSize is the most bytes that [Differs] compares.
const MaxLoadSize = 8

var loadOfSize = map[int]wasm.Op{1: wasm.I32Load8U, 2: wasm.I32Load16U, 4: wasm.I32Load, 8: wasm.I64Load}

// Differs adds a test of whether memory differs from some bytes, whose number must be a power of two.
func Differs(out *ssa.Builder, base ssa.Value, offset uint64, expected []byte) ssa.Value {
	load := loadOfSize[len(expected)]
	typ := load.Info().Result
	differs := wasm.I32Ne
	if typ == wasm.I64 {
		differs = wasm.I64Ne
	}
	loaded := out.OpWith(load, wasm.Immediates{Imm: offset}, base)
	return out.Op(differs, loaded, out.Const(typ, ssa.EvalLoad(load, expected)))
}

// testBytes compares those of some bytes that are not verified yet.
func (p *placer) testBytes(marker ssa.Value, wanted *big.Int) {
	c := &p.code
	for missing := without(wanted, p.known.verified); !isEmpty(missing); missing = without(wanted, p.known.verified) {
		from, to := p.widen(int(missing.TrailingZeroBits()), wanted)
		var expected []byte
		for _, relied := range c.all[from:to] {
			expected = append(expected, relied.Value)
		}
		base := c.start
		offset := c.all[from].Offset - c.startOffset
		if c.all[from].IsAbsolute {
			base = p.out.Const(wasm.I32, 0)
			offset = c.all[from].Offset
		}
		p.failIf(marker, Differs(&p.out, base, uint64(offset), expected))
		p.known.verified = either(p.known.verified, c.setOf(c.all[from:to]))
	}
}

// widen returns the numbers of the bytes that one load should compare, given the first that is missing.
func (p *placer) widen(first int, wanted *big.Int) (from, to int) {
	c := &p.code
	mayJoin := func(i int) bool {
		if i < 0 || i >= len(c.all) || c.all[i].IsTentative && wanted.Bit(i) == 0 {
			return false
		}
		distance := c.all[i].Offset - c.all[first].Offset
		return c.all[i].IsAbsolute == c.all[first].IsAbsolute && distance == int64(i-first)
	}
	// Find the run of adjacent bytes, and how much of it is still of use. The neighbours in a jump table belong
	// to other opcodes, which are unlikely to come next.
	from = first
	for first-from < MaxLoadSize-1 && mayJoin(from-1) {
		from--
	}
	useful := 1
	to = first + 1
	for ; to-first < MaxLoadSize && mayJoin(to); to++ {
		if p.known.verified.Bit(to) == 0 && (!c.all[to].IsAbsolute || wanted.Bit(to) == 1) {
			useful = to - first + 1
		}
	}

	// Take the least power of two that covers the useful bytes, or else the greatest that fits in the run.
	// A load that would reach past the run's end begins earlier instead.
	size := min(1<<bits.Len(uint(useful-1)), 1<<(bits.Len(uint(to-from))-1))
	from = min(first, to-size)
	return from, from + size
}
