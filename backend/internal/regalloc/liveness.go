package regalloc

// Each value is walked back from its uses to its definition, so the cost is the size of the answer.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// liveRange is a half-open span of positions.
type liveRange struct {
	from, to position
	v        mach.VReg
}

type life struct {
	// def is where it is defined, and end is just past its last use in that block. An unused parameter has neither.
	def, end  position
	isDefined bool
	isParam   bool
}

type liveness struct {
	lives []life
	// farUses has the uses outside the defining block.
	farUses dense.Groups[mach.VReg, position]
	// ranges holds those of every value and bundle, each list in order.
	ranges []liveRange
	// reach is how far into each block the value that markedBy names lives.
	reach    []position
	markedBy []mach.VReg
	marked   []int32
}

func (a *Allocator) findRanges() {
	f := a.f
	a.lives, a.ranges = dense.Zeroed(a.lives, len(f.Values)), a.ranges[:0]
	for b := range f.Blocks {
		for _, param := range f.Blocks[b].Params {
			a.lives[param] = life{def: readAt(f.Blocks[b].First), isDefined: true, isParam: true}
		}
	}
	for i := range f.Insts {
		for _, o := range f.OperandsOf(&f.Insts[i]) {
			if o.Role&mach.Defined != 0 {
				a.lives[o.V] = life{def: positionOf(int32(i), o), isDefined: true}
				if o.Role&mach.Moved == 0 {
					a.lives[o.V].end = readAt(int32(i + 1))
				}
			}
		}
	}
	a.farUses.Reset()
	for i := range f.Insts {
		for _, o := range f.OperandsOf(&f.Insts[i]) {
			if o.Role&mach.Defined != 0 || a.hasNoRange(o) {
				continue
			}
			if l, at := &a.lives[o.V], positionOf(int32(i), o); a.blockOf[l.def.inst()] == a.blockOf[i] {
				l.end = max(l.end, at+1)
			} else {
				a.farUses.Add(o.V, at)
			}
		}
	}
	a.farUses.Seal(len(f.Values))
	a.reach, a.markedBy = dense.Zeroed(a.reach, len(f.Blocks)), dense.Zeroed(a.markedBy, len(f.Blocks))
	a.bundles = dense.Zeroed(a.bundles, len(f.Values))
	for v := mach.VReg(mach.NumRegs); int(v) < len(f.Values); v++ {
		first := len(a.ranges)
		if l, far := a.lives[v], a.farUses.Of(v); len(far) > 0 {
			a.walkBack(v, far)
		} else if l.end != 0 {
			a.ranges = append(a.ranges, liveRange{l.def, l.end, v})
		}
		a.bundles[v] = bundle{leader: v, firstRange: int32(first), endRange: int32(len(a.ranges))}
	}
}

func (a *Allocator) walkBack(v mach.VReg, uses []position) {
	blocks, def := a.f.Blocks, a.lives[v].def
	home := a.blockOf[def.inst()]
	a.marked = append(a.marked[:0], home)
	a.markedBy[home], a.reach[home] = v, 0
	extend := func(b int32, to position) {
		if a.markedBy[b] != v {
			a.markedBy[b], a.reach[b], a.marked = v, 0, append(a.marked, b)
		}
		a.reach[b] = max(a.reach[b], to)
	}
	for _, at := range uses {
		extend(a.blockOf[at.inst()], at+1)
	}
	for i := 1; i < len(a.marked); i++ {
		for _, source := range blocks[a.marked[i]].Incoming {
			extend(source, readAt(blocks[source].End))
		}
	}
	if len(a.marked) < len(blocks)/16 {
		slices.Sort(a.marked)
	} else {
		a.marked = a.marked[:0]
		for b, marker := range a.markedBy {
			if marker == v {
				a.marked = append(a.marked, int32(b))
			}
		}
	}
	first := len(a.ranges)
	for _, b := range a.marked {
		from := readAt(blocks[b].First)
		if b == home {
			from = def
		}
		if last := len(a.ranges) - 1; last >= first && a.ranges[last].to == from {
			a.ranges[last].to = a.reach[b]
		} else {
			a.ranges = append(a.ranges, liveRange{from, a.reach[b], v})
		}
	}
}
