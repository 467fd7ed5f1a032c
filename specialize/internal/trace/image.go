package trace

// The bytes that a region may take as constants.

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/codecheck"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/ssa"
)

// maxDistance keeps a load's operand near the code, so that the bounds which a region tests stay meaningful.
// It allows for an index whose array is at a static address, which the load has as its immediate.
const maxDistance = 1 << 30

// image is the instructions of a region, in the order of their addresses. Their windows overlap. A byte is taken from
// the last that begins at or before it, since only that one saw it whenever it mattered.
type image []Step

func imageOf(steps []Step) (im image) {
	// Of the steps for one instruction the first stays, so that is one which is not inlined, if any is.
	for _, isInlined := range []bool{false, true} {
		for _, step := range steps {
			if step.IsInlined == isInlined {
				im = append(im, step)
			}
		}
	}
	slices.SortStableFunc(im, func(a, b Step) int { return cmp.Compare(a.Address, b.Address) })
	return slices.CompactFunc(im, func(a, b Step) bool { return a.Address == b.Address })
}

// at returns the byte that the training saw at an address. It fails if there is none, or if that varied.
func (im image) at(recorded int64) (seen codecheck.Byte, wasRewritten, isStable bool) {
	after, _ := slices.BinarySearchFunc(im, recorded+1, func(in Step, address int64) int {
		return cmp.Compare(int64(in.Address), address)
	})
	if after == 0 {
		return seen, false, false
	}
	in := im[after-1]
	offset := recorded - int64(in.Address)
	if offset >= profile.WindowBytes {
		return seen, false, false
	}
	seen = codecheck.Byte{Value: in.bytes[offset], IsTentative: in.wasRewritten[offset] || in.IsInlined}
	seen.Piece = in.Piece
	return seen, in.wasRewritten[offset], !in.varies[offset]
}

// bytesOf returns what a load is to be taken to read, or nil if it must be made at run time.
func (g *regionGuide) bytesOf(load ssa.Value) (bytes []codecheck.Byte) {
	f := g.f
	from := g.facts[f.Args(load)[0]]
	size := int64(f.Op(load).Info().Size)
	first := codecheck.Location{IsAbsolute: true, Offset: int64(from.bits) + int64(f.Imm(load))}
	recorded := first.Offset
	switch {
	case from.kind == address && max(int64(int32(from.bits)), -int64(int32(from.bits))) < maxDistance:
		first = codecheck.Location{Offset: int64(int32(from.bits)) + int64(f.Imm(load))}
		recorded = int64(g.origin) + first.Offset
	case from.kind != constant || g.isInPrologue():
		return nil
	}
	// A memory has at most 4 GiB, and an access's immediate has 32 bits.
	if recorded+size > 1<<32 || max(first.Offset, -first.Offset) >= maxDistance && !first.IsAbsolute {
		return nil
	}

	label := g.labelOf(load)
	for i := range size {
		next, wasRewritten, isStable := g.image.at(recorded + i)
		if label != nil {
			next = codecheck.Byte{Value: label[i]}
			wasRewritten = false
			isStable = true
		}
		next.Location = codecheck.Location{IsAbsolute: first.IsAbsolute, Offset: first.Offset + i}
		// An opcode that was rewritten will be again, in the same way. An inline cache may well get another value.
		if !isStable || wasRewritten && !g.program.IsFetch(load) {
			return nil
		}
		if earlier, isRelied := g.region.relied[next.Location]; isRelied && earlier != next {
			return nil
		}
		bytes = append(bytes, next)
	}
	if !first.IsAbsolute {
		g.region.lowest = min(g.region.lowest, int32(from.bits))
	}
	return bytes
}

// labelOf returns the entry that a load from a jump table nearly always gave, or nil.
func (g *regionGuide) labelOf(load ssa.Value) []byte {
	probe, hasProbe := g.program.probeAt[load]
	if !hasProbe || g.program.Probes[probe].Role != dispatch.Label {
		return nil
	}
	usual, isKnown := g.step().usualValue(probe)
	if !isKnown {
		return nil
	}
	return binary.LittleEndian.AppendUint32(nil, usual)
}

// Bytes returns the bytes of the code that the region relies on, in order. Their offsets count from its entry.
func (r *Region) Bytes() []codecheck.Byte {
	isAbsolute := func(relied codecheck.Byte) bool { return relied.IsAbsolute }
	bytes := slices.DeleteFunc(slices.Collect(maps.Values(r.relied)), isAbsolute)
	slices.SortFunc(bytes, func(a, b codecheck.Byte) int { return cmp.Compare(a.Offset, b.Offset) })
	return bytes
}
