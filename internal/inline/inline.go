// Package inline is the mechanics of inlining: preparing a callee once, and copying it into callers.
//
// What to inline is for its three users to decide. The optimizer takes small functions, the projection takes the
// helpers of an interpreter, and guards take the likely targets of an indirect call.
//
// The caller first opens the call with [ssa.Func.OpenCall]. [Callee.Inline] then fills the gap:
//
//	b0: v2 = call g(v1)            b0: br b2(v1)
//	    return v2            =>    b2(v3): ...             the copy of g
//	                                   br b1(v4)           where g had "return v4"
//	                               b1(v2): return v2
package inline

import (
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// Callee is a function that is ready to be copied. Copying only reads it, so workers may share it.
type Callee struct {
	Func ssa.Func
	// Blocks lists the reachable blocks in reverse postorder. [Callee.Seal] fills it in.
	Blocks []ssa.Block
}

// Seal must follow the last change to the function, before [Callee.Inline] is used. It returns the control flow.
func (c *Callee) Seal() *ssa.Graph {
	g := new(ssa.Graph)
	g.Compute(&c.Func)
	c.Blocks = g.Order()
	return g
}

// Clone returns a function that does the same, for a caller that is going to change it.
func (c *Callee) Clone() *ssa.Func {
	f := new(ssa.Func)
	f.Reset(c.Func.Module(), c.Func.Signature())
	f.Jump(ssa.Entry, c.CopyInto(f).Entry, f.Params(ssa.Entry)...)
	return f
}

// CanInline reports whether [Callee.Inline] keeps the meaning of an instruction. A tail call would leave the caller
// too, or need more stack as a plain call. The handlers of a try would have to be joined with those of the caller.
func CanInline(op wasm.Op) bool {
	return op != wasm.ReturnCall && op != wasm.ReturnCallIndirect && op != wasm.Try
}

// CallsAttached picks the calls that mean nothing in another function, because their callee is attached to this one.
func CallsAttached(f *ssa.Func, v ssa.Value) bool {
	return f.Op(v) == wasm.Call && f.Imm(v) >= wasm.FirstAttached
}

// UsedParams marks those of a function's parameters that are an operand of anything.
func UsedParams(f *ssa.Func) (isUsed []bool) {
	var graph ssa.Graph
	graph.Compute(f)
	isOperand := make([]bool, f.NumValues())
	for _, b := range graph.Order() {
		f.EachOperand(b, func(v *ssa.Value) { isOperand[*v] = true })
	}
	for _, param := range f.Params(ssa.Entry) {
		isUsed = append(isUsed, isOperand[param])
	}
	return isUsed
}

// Copy says where a callee's blocks and values are in a caller.
type Copy struct {
	// The blocks are those from Entry up to End.
	Entry, End ssa.Block
	// FirstValue is what was added to the id of each value.
	FirstValue ssa.Value
}

// Block returns the copy of one of the callee's blocks.
func (c Copy) Block(b ssa.Block) ssa.Block { return c.Entry + b }

// Inline ends the open block from with a jump into a new copy of the callee, whose returns jump to next.
// The callee must be sealed, and [CanInline] must hold for all its instructions.
func (c *Callee) Inline(f *ssa.Func, from ssa.Block, args []ssa.Value, next ssa.Block) Copy {
	copied := c.CopyInto(f)
	f.Jump(from, copied.Entry, args...)
	for _, b := range c.Blocks {
		ReturnTo(f, copied.Block(b), next)
	}
	return copied
}

// CopyInto adds a copy of the callee to f, with no edge into it and with its returns as they are. It is for a caller
// that deals with tail calls and handlers itself, and calls [ReturnTo] on each block when it has done so.
func (c *Callee) CopyInto(f *ssa.Func) Copy {
	entry, firstValue := f.Splice(&c.Func)
	return Copy{Entry: entry, End: ssa.Block(f.NumBlocks()), FirstValue: firstValue}
}

// ReturnTo makes b jump to next with its results, if it ends in a return.
func ReturnTo(f *ssa.Func, b, next ssa.Block) {
	terminator := f.Terminator(b)
	if f.Op(terminator) != wasm.Return {
		return
	}
	f.Reopen(b)
	f.Jump(b, next, f.Args(terminator)...)
}
