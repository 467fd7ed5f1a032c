package emit

// Shrink-wrapping makes the frame only on the paths that need it, after Chow, "Minimizing register usage penalty at
// procedure calls" (PLDI 1988). A block needs the frame if it calls, or touches a slot or a callee-saved register. Once
// made, the frame stays until the function returns.
//
//	b0: test; branch b1, b2          b0: test; branch b1, b2
//	b1: jump b3                      b1: return                      a copy of b3
//	b2: call; jump b3         =>     b2: prologue; call
//	b3: return                       b3: epilogue; return
//
// The allocator keeps such early returns clear of what needs a frame; see its frameless.go.

import (
	"slices"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/dense"
)

// These are judgements. The prologue may be repeated maxPrologues times, if that spares minSpared of the calls.
const maxPrologues, minSpared = 8, 0.1

// frameUse is how a block stands to the frame.
type frameUse uint8

const (
	// framed is zero, so that a function without shrink-wrapping needs only its entry marked.
	framed frameUse = iota
	// opens starts with the prologue.
	opens
	frameless
	// returnsEarly is frameless, and has a copy of the return that it would jump to.
	returnsEarly
)

type wrapping struct {
	// uses and needsFrame are by block.
	uses       []frameUse
	needsFrame []bool
	work       []int32
}

func (x *Emitter) placePrologues() {
	f := x.e.Func
	isWorthTrying := x.Goal == Speed && x.e.Bytes > x.e.Target.EntryDepth() && !f.SetsBase && !f.SetsStack
	if isWorthTrying && !x.touchesFrame(0) && x.shrinkWrap() {
		return
	}
	x.uses = dense.Zeroed(x.uses, len(f.Blocks))
	x.uses[0] = opens
}

// shrinkWrap fills in the uses, and reports whether they are better than one prologue at the entry.
func (x *Emitter) shrinkWrap() bool {
	f := x.e.Func
	x.uses = dense.Filled(x.uses, len(f.Blocks), frameless)
	x.needsFrame = dense.Zeroed(x.needsFrame, len(f.Blocks))
	for b := range int32(len(f.Blocks)) {
		if x.touchesFrame(b) {
			x.needsFrame[b] = true
			x.work = append(x.work, b)
		}
	}
	for len(x.work) > 0 {
		if b := dense.Pop(&x.work); x.uses[b] != framed {
			x.uses[b] = framed
			x.work = append(x.work, f.Blocks[b].Successors...)
		}
	}

	// A framed block that only frameless ones lead to opens the frame. The entry is frameless.
	isFramed := func(b int32) bool { return x.uses[b] == framed || x.uses[b] == opens }
	for b := range f.Blocks {
		if x.uses[b] == framed && !slices.ContainsFunc(f.Blocks[b].Incoming, isFramed) {
			x.uses[b] = opens
		}
	}
	// Any other way in is a jump, since no edge is critical. Its block opens the frame, unless it can return instead.
	prologues := 0
	spared := float32(0)
	for b := range f.Blocks {
		block := &f.Blocks[b]
		op := f.Insts[block.End-1].Op
		if x.uses[b] == frameless && op == mach.Jump && x.uses[block.Successors[0]] == framed {
			x.uses[b] = opens
			if next := block.Successors[0]; f.IsShortReturn(next) && !x.needsFrame[next] {
				x.uses[b] = returnsEarly
			}
		}
		switch {
		case x.uses[b] == opens:
			prologues++
		case x.uses[b] == returnsEarly, x.uses[b] == frameless && (op == mach.Return || op == mach.TailCall):
			spared += block.Weight
		}
	}
	return prologues <= maxPrologues && spared >= minSpared*f.Blocks[0].Weight
}

func (x *Emitter) touchesFrame(b int32) bool {
	f := x.e.Func
	isInFrame := func(l mach.Loc) bool {
		area := l.Area()
		isSaved := area == mach.InReg && x.e.Target.CalleeSaved.Has(l.Reg())
		return isSaved || area == mach.InSlot || area == mach.Incoming || area == mach.Outgoing
	}
	for _, in := range f.Insts[f.Blocks[b].First:f.Blocks[b].End] {
		if in.Op == mach.Call || slices.ContainsFunc(x.allocation.Locs[in.First:in.End], isInFrame) {
			return true
		}
	}
	return slices.ContainsFunc(x.movesOf(b), func(m mach.Move) bool { return isInFrame(m.To) || isInFrame(m.From) })
}

// enter brings the frame to the state in which a block runs.
func (x *Emitter) enter(b int32) {
	e := &x.e
	// The entry's own prologue has come before its label.
	x.noteFramed(x.uses[b] == framed || x.uses[b] == opens && b == 0)
	if x.uses[b] == opens && b != 0 {
		x.openFrame()
	}
	e.IsFrameless = !x.isFramed
}

func (x *Emitter) openFrame() {
	e := &x.e
	x.noteFrame()
	x.prologue()
	e.IsFrameless = false
	if x.StackCheck != nil && e.Func.Calls {
		e.Target.CheckStack(e, x.inState(x.StackCheck.LimitAt), e.TrapLabel(x.StackCheck.Trap))
	}
}
