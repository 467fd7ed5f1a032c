package x86

// The instructions for the high halves of wide arithmetic.

import "github.com/futamura/futamura/backend/internal/mach"

// addHighProducts adds the multiplications of rax whose product is rdx:rax.
func addHighProducts(t *mach.Table) {
	add := func(name string, operation uint32) {
		t.AddFixed(name, "drr", []mach.Reg{rdx, rax, rcx}, rax.Set(), func(e *mach.Encoding) {
			legacy(e, 64, opUnary, operation, register(rcx.Number()))
		})
	}
	add("mul.high.64", unaryMul)
	add("imul.high.64", unaryImul)
}

// addHighSums adds the instructions that take two low halves and then two high ones, of which the last may be a number.
// The flags cannot stay live from one instruction of the table to the next, so each works out the carry by itself.
func addHighSums(t *mach.Table) {
	const (
		opAdc, opSbb               = 0x13, 0x1b
		immediateAdc, immediateSbb = 2, 3
	)
	add := func(name string, opcode, withNumber uint32, setCarry func(*mach.Encoding)) {
		// The copy leaves the flags alone, and comes after the low halves have been read.
		t.Add(name+".high.64", "dratk", func(e *mach.Encoding) {
			setCarry(e)
			copyTo(e, e.Reg(0), source(e, 3))
			legacy(e, 64, opcode, e.Reg(0), source(e, 4))
		})
		t.Add(name+".high.i.64", "drati", func(e *mach.Encoding) {
			setCarry(e)
			copyTo(e, e.Reg(0), source(e, 3))
			withImmediate(e, 64, withNumber, source(e, 0), e.Imm[0])
		})
	}
	add("adc", opAdc, immediateAdc, func(e *mach.Encoding) {
		copyTo(e, scratch.Number(), source(e, 1))
		legacy(e, 64, opAdd, scratch.Number(), source(e, 2))
	})
	add("sbb", opSbb, immediateSbb, func(e *mach.Encoding) {
		legacy(e, 64, opCmp, e.Reg(1), source(e, 2))
	})
}
