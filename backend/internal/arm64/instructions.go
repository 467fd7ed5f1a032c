package arm64

// In a name, .i says that the last operand is an immediate. The width comes last.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

func instructions() mach.Table {
	var t mach.Table
	for _, width := range []int{32, 64} {
		addArithmetic(&t, width)
		addBitOperations(&t, width)
		addFloats(&t, width)
		addConversions(&t, width)
	}
	addHighHalves(&t)
	addExtensions(&t)
	addAccesses(&t)
	addConditionals(&t)
	addSystem(&t)
	addVectors(&t)
	return t
}

func sized(name string, width int) string { return fmt.Sprint(name, ".", width) }

// addWord adds an instruction of one word that has only registers.
func addWord(t *mach.Table, name, shape string, opcode uint32) {
	addWordWith(t, name, shape, opcode, noNumbers)
}

func noNumbers(*mach.Encoding) uint32 { return 0 }

// addWordWith adds one whose registers fill the usual fields in order, and whose numbers give some more bits.
func addWordWith(t *mach.Table, name, shape string, opcode uint32, numbers func(e *mach.Encoding) uint32) {
	fields := []int{fieldD, fieldN, fieldM, fieldA}
	if role, _, _ := mach.ShapeLetter(shape[0]); role != mach.Defined {
		// With no result, as in a comparison, the first register is the source n.
		fields = fields[1:]
	}
	t.Add(name, shape, func(e *mach.Encoding) {
		word := opcode | numbers(e)
		for n := range e.Locs {
			word |= e.Reg(n) << fields[n]
		}
		e.Word(word)
	})
}

// shiftedOperand encodes two numbers: how the last register is shifted (lsl, lsr, asr or ror), and how far.
func shiftedOperand(e *mach.Encoding) uint32 { return uint32(e.Imm[0]<<22 | e.Imm[1]<<fieldImmediate) }

func addArithmetic(t *mach.Table, width int) {
	size := sizeBit(width)
	addWordWith(t, sized("add", width), "drrii", size|opAdd, shiftedOperand)
	addWordWith(t, sized("sub", width), "drrii", size|0x4b000000, shiftedOperand)
	addWord(t, sized("madd", width), "drrr", size|0x1b000000)
	addWord(t, sized("msub", width), "drrr", size|0x1b008000)
	addWord(t, sized("udiv", width), "drr", size|0x1ac00800)
	addWord(t, sized("sdiv", width), "drr", size|0x1ac00c00)

	number := func(e *mach.Encoding) uint32 { return addend(e.Imm[0]) }
	addWordWith(t, sized("add.i", width), "dri", size|opAddI, number)
	addWordWith(t, sized("sub.i", width), "dri", size|opSubI, number)

	// A comparison is a sum or a difference that sets the flags, and whose result goes to the zero register.
	addWordWith(t, sized("cmn.i", width), "ri", size|0x31000000|zero, number)
	addWordWith(t, sized("cmp.i", width), "ri", size|0x71000000|zero, number)
	addWord(t, sized("cmp", width), "rr", size|opCmp)
}

func addBitOperations(t *mach.Table, width int) {
	size := sizeBit(width)
	addWordWith(t, sized("and", width), "drrii", size|0x0a000000, shiftedOperand)
	addWordWith(t, sized("orr", width), "drrii", size|opOrr, shiftedOperand)
	addWordWith(t, sized("eor", width), "drrii", size|0x4a000000, shiftedOperand)

	// The rule has tested that the number is a pattern.
	pattern := func(e *mach.Encoding) uint32 {
		fields, _ := bitPattern(uint64(e.Imm[0]), width)
		return fields
	}
	addWordWith(t, sized("and.i", width), "dri", size|0x12000000, pattern)
	addWordWith(t, sized("orr.i", width), "dri", size|opOrrI, pattern)
	addWordWith(t, sized("eor.i", width), "dri", size|0x52000000, pattern)
	addWordWith(t, sized("tst.i", width), "ri", size|0x72000000|zero, pattern)

	addWord(t, sized("lsl", width), "drr", size|0x1ac02000)
	addWord(t, sized("lsr", width), "drr", size|0x1ac02400)
	addWord(t, sized("asr", width), "drr", size|0x1ac02800)
	addWord(t, sized("ror", width), "drr", size|0x1ac02c00)
	addWord(t, sized("rbit", width), "dr", size|0x5ac00000)
	addWord(t, sized("clz", width), "dr", size|0x5ac01000)
}

func addExtensions(t *mach.Table) {
	addWord(t, "sxtb.32", "dr", 0x13001c00)
	addWord(t, "sxth.32", "dr", 0x13003c00)
	addWord(t, "sxtb.64", "dr", 0x93401c00)
	addWord(t, "sxth.64", "dr", 0x93403c00)
	addWord(t, "sxtw", "dr", 0x93407c00)

	// These extend their last operand from 32 bits.
	const subtracts = 1 << 30
	addWord(t, "add.uxtw", "drr", opAddUXTW)
	addWord(t, "add.sxtw", "drr", opAddSXTW)
	addWord(t, "sub.uxtw", "drr", opAddUXTW|subtracts)
	addWord(t, "sub.sxtw", "drr", opAddSXTW|subtracts)
}

// floatOpcode returns the bits that all instructions on floats of a width share.
func floatOpcode(width int) uint32 {
	const single, isDouble = 0x1e200000, 1 << 22
	if width == 64 {
		return single | isDouble
	}
	return single
}

func addFloats(t *mach.Table, width int) {
	float := floatOpcode(width)
	binary := func(name string, operation uint32) { addWord(t, sized(name, width), "DRR", float|operation<<12|0x800) }
	binary("fmul", 0)
	binary("fdiv", 1)
	binary("fadd", 2)
	binary("fsub", 3)
	binary("fmax", 4)
	binary("fmin", 5)

	unary := func(name string, operation uint32) { addWord(t, sized(name, width), "DR", float|operation<<15|0x4000) }
	unary("fabs", 1)
	unary("fneg", 2)
	unary("fsqrt", 3)
	unary("frintn", 8)
	unary("frintp", 9)
	unary("frintm", 10)
	unary("frintz", 11)
	// This one converts from its width to the other.
	const toSingle, toDouble = 4, 5
	if width == 64 {
		unary("fcvt", toSingle)
	} else {
		unary("fcvt", toDouble)
	}

	addWord(t, sized("fcmp", width), "RR", float|0x2000)
}

// addConversions gives the integer's width first in a name, and then the float's.
func addConversions(t *mach.Table, width int) {
	add := func(name, shape string, integer int, operation uint32) {
		addWord(t, sized(name, width), shape, floatOpcode(width)|sizeBit(integer)|operation<<16)
	}
	add("fmov.out", "dR", width, 0x06)
	add("fmov.in", "Dr", width, 0x07)
	for _, integer := range []int{32, 64} {
		add(sized("scvtf", integer), "Dr", integer, 0x02)
		add(sized("ucvtf", integer), "Dr", integer, 0x03)
		add(sized("fcvtzs", integer), "dR", integer, 0x18)
		add(sized("fcvtzu", integer), "dR", integer, 0x19)
	}
}

// addAccesses has an address as a register, an i32 to add to it, and an offset.
// The hardware takes only one of the last two, so the index must be the zero register or else the offset 0.
func addAccesses(t *mach.Table) {
	add := func(name, value string, a access) {
		t.Add(name, value+"rri", func(e *mach.Encoding) {
			if index := e.Reg(2); index != zero {
				// The indexed form has no room for an offset.
				e.Word(threeRegs(uint32(a)|byIndex32, e.Reg(0), e.Reg(1), index))
			} else {
				a.atOffset(e, e.Reg(0), e.Reg(1), e.Imm[0])
			}
		})
	}
	add("strb", "r", size8|store)
	add("strh", "r", size16|store)
	add("str.32", "r", size32|store)
	add("str.64", "r", size64|store)
	add("ldrb", "d", size8|load)
	add("ldrh", "d", size16|load)
	add("ldr.32", "d", size32|load)
	add("ldr.64", "d", size64|load)
	add("ldrsb.32", "d", size8|loadSignedTo32)
	add("ldrsb.64", "d", size8|loadSignedTo64)
	add("ldrsh.32", "d", size16|loadSignedTo32)
	add("ldrsh.64", "d", size16|loadSignedTo64)
	add("ldrsw", "d", size32|loadSignedTo64)
	add("str.float.32", "R", size32|store|ofFloat)
	add("str.float.64", "R", size64|store|ofFloat)
	add("ldr.float.32", "D", size32|load|ofFloat)
	add("ldr.float.64", "D", size64|load|ofFloat)

	// A load of less than a whole vector clears the rest of it.
	add("ldr.v.8", "V", size8|load|ofFloat)
	add("ldr.v.16", "V", size16|load|ofFloat)
	add("ldr.v.32", "V", size32|load|ofFloat)
	add("ldr.v.64", "V", size64|load|ofFloat)
	add("ldr.v.128", "V", load|ofVector)
	add("str.v.32", "X", size32|store|ofFloat)
	add("str.v.64", "X", size64|store|ofFloat)
	add("str.v.128", "X", store|ofVector)
}

func addConditionals(t *mach.Table) {
	t.Add("b", "c", func(e *mach.Encoding) {
		e.Branch(codebuf.Condition(e.Imm[0]), e.Taken)
	})
	t.Add("b.trap", "ic", func(e *mach.Encoding) {
		e.Branch(codebuf.Condition(e.Imm[1]), e.TrapLabel(e.Imm[0]))
	})
	for _, width := range []int{32, 64} {
		t.Add(sized("cbz", width), "r", func(e *mach.Encoding) { e.Branch(isZero(e.Reg(0), width), e.Taken) })
		t.Add(sized("cbnz", width), "r", func(e *mach.Encoding) { e.Branch(isZero(e.Reg(0), width)^1, e.Taken) })
	}

	const fieldCondition = 12
	condition := func(e *mach.Encoding) uint32 { return uint32(e.Imm[0]) << fieldCondition }
	opposite := func(e *mach.Encoding) uint32 { return uint32(e.Imm[0]^1) << fieldCondition }
	addWordWith(t, "csel", "drrc", 0x9a800000, condition)
	addWordWith(t, "fcsel", "DRRc", 0x1e600c00, condition)
	// This is csinc of two zeros, which gives 1 where its condition fails.
	addWordWith(t, "cset", "dc", 0x1a9f07e0, opposite)
}

// addSystem adds what only the runtime and references to functions use.
func addSystem(t *mach.Table) {
	addWord(t, "mov.base", "r", is64|opAddI|base)
	addWord(t, "mov.stack", "r", is64|opAddI|stack)

	// An adr reaches only 1 MiB. So it takes its own address, and Patch fills in a distance of 32 bits to add to that.
	t.Add("adr", "ds", func(e *mach.Encoding) {
		e.Refer(int32(e.Imm[0]), true)
		e.Word(opAdr | e.Reg(0))
		e.Word(moveWide(opMovz, forAddresses, 0, 0))
		e.Word(moveWide(opMovk, forAddresses, 1, 0))
		e.Word(threeRegs(opAddSXTW, e.Reg(0), e.Reg(0), forAddresses))
	})

	// The result is in x0, the call's number in x8, and its arguments from x0 on.
	kernelRegs := []mach.Reg{0, 8, 0, 1, 2, 3, 4, 5}
	t.AddFixed("svc", "drrrrrrr", kernelRegs, 0, func(e *mach.Encoding) { e.Word(0xd4000001) })
}
