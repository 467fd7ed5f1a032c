// Package regalloc gives each virtual register its places: physical registers and stack slots.
//
//	liveness.go   the ranges over which each value lives
//	bundles.go    values that are copied to one another and never live at once become a bundle
//	pieces.go     a bundle is cut into pieces, each of which has one location
//	scan.go       one allocator: linear scan
//	backtrack.go  the other: by priority, with eviction, after regalloc2 (Fallin, 2022)
//	slots.go      bundles that never live at once share a slot
//	resolve.go    moves between pieces, along edges, and to and from fixed places
//	check.go      an independent check of the result
//
// A fixed operand is no constraint on its value. It is copied at the instruction, which clobbers its place.
package regalloc

import (
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// position counts two for each instruction: it reads at the first, and writes and clobbers at the second.
type position int32

func readAt(inst int32) position { return position(2 * inst) }

func (p position) inst() int32 { return int32(p >> 1) }

// floor and ceiling are the boundaries of a position's instruction. A piece starts and ends only at those, or with its value.
func (p position) floor() position   { return p &^ 1 }
func (p position) ceiling() position { return p | 1 + 1 }

// Allocator keeps its working storage from one function to the next.
type Allocator struct {
	f    *mach.Func
	regs *mach.Registers
	out  mach.Allocation

	blockOf []int32 // by instruction
	liveness
	bundling
	occupancy
	queue    queue
	slotting slotting
	resolver resolver
}

// Allocate returns an allocation that is valid until the next call.
func (a *Allocator) Allocate(f *mach.Func, regs *mach.Registers, backtrack bool) *mach.Allocation {
	a.f, a.regs = f, regs
	a.out = mach.Allocation{Locs: dense.Zeroed(a.out.Locs, len(f.Operands)), Moves: a.out.Moves[:0]}
	a.blockOf = dense.Zeroed(a.blockOf, len(f.Insts))
	for b := range f.Blocks {
		for i := f.Blocks[b].First; i < f.Blocks[b].End; i++ {
			a.blockOf[i] = int32(b)
		}
	}
	a.findRanges()
	a.formBundles()
	if a.makePieces(); backtrack {
		a.backtrack()
	} else {
		a.scan()
	}
	a.assignSlots()
	a.resolve()
	return &a.out
}

func (a *Allocator) blockAt(p position) *mach.Block { return &a.f.Blocks[a.blockOf[p.inst()]] }

// hasNoRange picks the operands that take their value from a pinned register or a constant.
func (a *Allocator) hasNoRange(o mach.Operand) bool {
	return o.V.IsPinned() || o.Role&mach.Moved != 0 && a.f.Values[o.V].IsConstant
}

// positionOf has a fixed result begin after its instruction, where it is copied from its place.
func positionOf(inst int32, o mach.Operand) position {
	switch {
	case o.Role&mach.Defined != 0 && o.Role&mach.Moved != 0:
		return readAt(inst + 1)
	case o.Role&(mach.Defined|mach.Late) != 0:
		return readAt(inst) + 1
	}
	return readAt(inst)
}

// queue is a heap of pieces, with the least key first. The low half of a key is the piece.
type queue []uint64

func (q *queue) push(rank uint32, p pieceID) {
	heap := append(*q, uint64(rank)<<32|uint64(p))
	for i := len(heap) - 1; i > 0 && heap[i] < heap[(i-1)/2]; i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
	*q = heap
}

func (q *queue) pop() pieceID {
	first := (*q)[0]
	last := dense.Pop((*[]uint64)(q))
	heap, i := *q, 0
	for child := 1; child < len(heap); i, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1] < heap[child] {
			child++
		}
		if last <= heap[child] {
			break
		}
		heap[i] = heap[child]
	}
	if len(heap) > 0 {
		heap[i] = last
	}
	return pieceID(uint32(first))
}
