package opt

// The address pass moves constant additions into the offsets of loads and stores, where engines
// get them for free. That is not sound in general: an addition wraps around and an offset does not.
//
// It is sound next to an anchor, an address that was accessed on every path here. An anchor lies
// inside the memory, so if the memory never takes the last page of the address space, up to a
// page can be added to it without wrapping.

import (
	"github.com/futamura/futamura/internal/dense"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// maxAnchorsTried keeps the pass linear where one base has very many anchors.
const maxAnchorsTried = 8

type anchor struct {
	address ssa.Value
	offset  uint32 // from its base
	block   ssa.Block
	// previous is the base's anchor before this one, or 0.
	previous int32
}

type addressPass struct {
	anchors []anchor
	latest  []int32 // by base
}

func (o *Optimizer) foldAddresses() {
	if !o.options.MemoryHasHeadroom {
		return
	}
	f, p := o.f, &o.address
	p.anchors, p.latest = append(p.anchors[:0], anchor{}), dense.Zeroed(p.latest, f.NumValues())
	for _, b := range o.dominatorTree().Preorder() {
		for _, v := range f.Code(b) {
			if f.Op(v).Info().Size != 0 && f.Immediates(v).Aux == 0 {
				o.foldAddress(b, v)
			}
		}
	}
}

func (o *Optimizer) foldAddress(b ssa.Block, access ssa.Value) {
	f, p := o.f, &o.address
	args, imm := f.Args(access), f.Immediates(access)
	address := asSum(f, args[0])
	if address.base == ssa.NoValue {
		return
	}
	// In preorder, an anchor that does not dominate this block will never dominate another.
	latest := &p.latest[address.base]
	for *latest != 0 && !o.dominators.Dominates(p.anchors[*latest].block, b) {
		*latest = p.anchors[*latest].previous
	}
	// The newest anchor is the lowest, so it can serve all that older ones do, and they need not stay live.
	var best anchor
	for i, tried := *latest, 0; i != 0 && tried < maxAnchorsTried && best.address == ssa.NoValue; i, tried = p.anchors[i].previous, tried+1 {
		if a := p.anchors[i]; uint32(address.offset)-a.offset < wasm.PageSize {
			best = a
		}
	}
	distance := uint64(uint32(address.offset) - best.offset)
	if best.address == ssa.NoValue || imm.Imm+distance >= 1<<32 {
		p.anchors = append(p.anchors, anchor{args[0], uint32(address.offset), b, *latest})
		*latest = int32(len(p.anchors) - 1)
		return
	}
	if args[0] = best.address; distance != 0 {
		imm.Imm, o.liberties.NeedsHeadroom = imm.Imm+distance, true
		f.Rewrite(access, f.Op(access), imm, args...)
	}
}
