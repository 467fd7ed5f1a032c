package recorder

// An ordinary function counts without being lifted. Its branch's operand chooses the counter, so no block is added:
//
//	br_if 2     =>     local.tee operand
//	                   counts[first + (operand == 0)] += 1
//	                   br_if 2

import (
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// branchCounts returns how many counts an instruction has in [profile.FunctionRun.Branches].
func branchCounts(in *wasm.Instr) uint64 {
	switch in.Op {
	case wasm.If, wasm.BrIf:
		return 2
	case wasm.BrTable:
		return uint64(len(in.Labels))
	}
	return 0
}

// survey returns how many branch counts a body has, and whether it uses the size of memory 0.
func survey(body []byte) (branches uint64, usesSize bool) {
	code := wasm.NewCodeReader(body)
	code.Locals()
	var in wasm.Instr
	for code.Next(&in) {
		branches += branchCounts(&in)
		usesSize = usesSize || (in.Op == wasm.MemorySize || in.Op == wasm.MemoryGrow) && in.Imm == 0
	}
	return branches, usesSize
}

// counter writes the counting copy of one body.
type counter struct {
	guestcode.Assembler
	base uint32
	// operand and address are the two locals that are added.
	operand, address uint64
}

// countFunction makes a function count in a node. One that engines would then refuse for its size stays as it is.
func (c *core) countFunction(index uint32, node uint64) {
	body := c.module.Funcs[index].Body
	code := wasm.NewCodeReader(body)
	locals := code.Locals()
	operand := uint64(len(c.module.FuncType(index).Params) + len(locals))
	out := counter{base: c.base, operand: operand, address: operand + 1}
	out.Global(out.base)
	out.increment(node + callsAt)

	counts := node + nodeBytes
	site := uint64(firstValueSite)
	// The final end is left for Body to add.
	var in wasm.Instr
	for start := code.Offset(); code.Next(&in) && code.Offset() < len(body); start = code.Offset() {
		if ways := branchCounts(&in); ways > 0 {
			out.countBranch(&in, counts)
			counts += ways * profile.WordBytes
		}
		if in.Op == wasm.CallIndirect {
			out.Tee(operand).Get(operand).I32(node).I32(site).With(wasm.Call, uint64(c.runtime["target"]))
			site++
		}
		out.Copy(body[start:code.Offset()])
	}

	counting := out.Body(append(locals, wasm.I32, wasm.I32)...)
	if out.address < wasm.MaxLocals && len(counting) <= wasm.MaxBodySize {
		c.module.Funcs[index].Body = counting
	}
}

// countBranch leaves the branch's operand on the stack.
func (c *counter) countBranch(in *wasm.Instr, counts uint64) {
	c.Tee(c.operand).Get(c.operand)
	if in.Op == wasm.BrTable {
		// Any operand past the cases takes the default, which is the last label.
		last := uint64(len(in.Labels) - 1)
		c.I32(last).Get(c.operand).I32(last).Op(wasm.I32LtU).Op(wasm.Select)
	} else {
		c.Op(wasm.I32Eqz)
	}
	c.I32(profile.WordBytes).Op(wasm.I32Mul).Global(c.base).Op(wasm.I32Add)
	c.increment(counts)
}

// increment pops an address, and adds one to the word at an offset from it.
func (c *counter) increment(offset uint64) {
	c.Set(c.address)
	c.AddToWord(c.address, offset, 1)
}
