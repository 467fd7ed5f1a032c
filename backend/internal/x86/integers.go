package x86

import "github.com/futamura/futamura/backend/internal/mach"

func addArithmetic(t *mach.Table, width int) {
	for _, row := range []struct {
		name, shape string
		opcode      uint32
	}{
		{name: "add", shape: "dta", opcode: opAdd},
		{name: "or", shape: "dta", opcode: 0x0b},
		{name: "and", shape: "dta", opcode: 0x23},
		{name: "sub", shape: "dtk", opcode: 0x2b}, // It alone cannot swap its operands.
		{name: "xor", shape: "dta", opcode: opXor},
		{name: "imul", shape: "dta", opcode: 0x0faf},
	} {
		t.Add(sized(row.name, width), row.shape, func(e *mach.Encoding) {
			binaryOperation(e, width, row.opcode)
		})
		t.Add(sized(row.name+".m", width), "dtlbo", func(e *mach.Encoding) {
			copyTo(e, e.Reg(0), source(e, 1))
			legacy(e, width, row.opcode, e.Reg(0), address(e, 2))
		})
		if row.name != "imul" {
			// Without this bit of the opcode, the result goes to the r/m operand.
			const toRegister = 2
			t.Add(sized(row.name+".store", width), "rrbo", func(e *mach.Encoding) {
				legacy(e, width, row.opcode&^toRegister, e.Reg(0), address(e, 1))
			})
		}
	}
	addImmediateArithmetic(t, width)

	// Its numbers are the scale of its last register, and an offset.
	t.Add(sized("lea", width), "drrii", func(e *mach.Encoding) {
		legacy(e, width, opLea, e.Reg(0), indexed(e.Reg(1), e.Reg(2), uint32(e.Imm[0]), e.Imm[1]))
	})
	t.Add(sized("neg", width), "dt", func(e *mach.Encoding) {
		copyTo(e, e.Reg(0), source(e, 1))
		legacy(e, width, opUnary, unaryNeg, source(e, 0))
	})
}

// binaryOperation makes three operands out of an instruction that has two.
func binaryOperation(e *mach.Encoding, width int, opcode uint32) {
	to := e.Reg(0)
	left := source(e, 1)
	right := source(e, 2)
	// Copying the left operand would destroy the right one. That never happens in a sub, whose right operand is late.
	if right.is(to) {
		left, right = right, left
	}
	if opcode == opAdd && !left.is(to) && !right.inMemory {
		// An address does the sum without the copy.
		legacy(e, width, opLea, to, indexed(left.base, right.base, 0, 0))
		return
	}
	copyTo(e, to, left)
	legacy(e, width, opcode, to, right)
}

func addImmediateArithmetic(t *mach.Table, width int) {
	inPlace := func(operation uint32) func(*mach.Encoding) {
		return func(e *mach.Encoding) {
			copyTo(e, e.Reg(0), source(e, 1))
			withImmediate(e, width, operation, source(e, 0), e.Imm[0])
		}
	}
	t.Add(sized("or.i", width), "dti", inPlace(immediateOr))
	t.Add(sized("and.i", width), "dti", inPlace(immediateAnd))
	t.Add(sized("sub.i", width), "dti", inPlace(immediateSub))
	t.Add(sized("xor.i", width), "dti", inPlace(immediateXor))

	// These two can have their result in any register at no cost, and so are not tied.
	t.Add(sized("add.i", width), "dri", func(e *mach.Encoding) {
		if e.Reg(0) == e.Reg(1) {
			withImmediate(e, width, immediateAdd, source(e, 0), e.Imm[0])
		} else {
			legacy(e, width, opLea, e.Reg(0), memory(e.Reg(1), e.Imm[0]))
		}
	})
	t.Add(sized("imul.i", width), "dri", func(e *mach.Encoding) {
		const opByWord, opByByte = 0x69, 0x6b
		if mach.Fits(e.Imm[0], 8) {
			legacy(e, width, opByByte, e.Reg(0), source(e, 1))
			immediate(e, e.Imm[0], 8)
		} else {
			legacy(e, width, opByWord, e.Reg(0), source(e, 1))
			immediate(e, e.Imm[0], 32)
		}
	})

	inMemory := func(operation uint32) func(*mach.Encoding) {
		return func(e *mach.Encoding) { withImmediate(e, width, operation, address(e, 0), e.Imm[2]) }
	}
	t.Add(sized("add.mi", width), "rboi", inMemory(immediateAdd))
	t.Add(sized("and.mi", width), "rboi", inMemory(immediateAnd))
	t.Add(sized("or.mi", width), "rboi", inMemory(immediateOr))
}

// addDivisions has the divisor in rcx. The dividend is rdx:rax, and they receive the remainder and the quotient.
func addDivisions(t *mach.Table, width int) {
	signed := func(e *mach.Encoding) {
		// This is cdq, or cqo with W. It fills rdx with the sign of rax.
		const opSignToRdx = 0x99
		if width == 64 {
			emit(e, rex|rexW)
		}
		emit(e, opSignToRdx)
		legacy(e, width, opUnary, unaryIdiv, register(rcx.Number()))
	}
	unsigned := func(e *mach.Encoding) {
		legacy(e, 32, opXor, rdx.Number(), register(rdx.Number()))
		legacy(e, width, opUnary, unaryDiv, register(rcx.Number()))
	}
	quotient := []mach.Reg{rax, rax, rcx}
	remainder := []mach.Reg{rdx, rax, rcx}
	t.AddFixed(sized("idiv", width), "drr", quotient, rdx.Set(), signed)
	t.AddFixed(sized("idiv.rem", width), "drr", remainder, rdx.Set(), signed)
	t.AddFixed(sized("div", width), "drr", quotient, rdx.Set(), unsigned)
	t.AddFixed(sized("div.rem", width), "drr", remainder, rdx.Set(), unsigned)
}

func addShifts(t *mach.Table, width int) {
	const opByNumber, opByCl = 0xc1, 0xd3
	for _, row := range []struct {
		name string
		// operation is the reg field of opByNumber, and prefix picks BMI2's form, which takes any register as count.
		operation, prefix uint32
	}{
		{name: "shl", operation: 4, prefix: prefix66},
		{name: "shr", operation: 5, prefix: prefixF2},
		{name: "sar", operation: 7, prefix: prefixF3},
	} {
		t.Add(sized(row.name+".i", width), "dti", func(e *mach.Encoding) {
			copyTo(e, e.Reg(0), source(e, 1))
			legacy(e, width, opByNumber, row.operation, source(e, 0))
			immediate(e, e.Imm[0], 8)
		})
		t.Add(sized(row.name+"x", width), "dar", func(e *mach.Encoding) {
			vex(e, wideIf(width)|row.prefix|map0F38|0xf7, e.Reg(0), e.Reg(2), source(e, 1))
		})
	}

	// BMI2 rotates only by a constant.
	t.Add(sized("rorx", width), "dai", func(e *mach.Encoding) {
		vex(e, wideIf(width)|prefixF2|map0F3A|0xf0, e.Reg(0), noThird, source(e, 1))
		immediate(e, e.Imm[0], 8)
	})
	for operation, name := range []string{"rol", "ror"} {
		t.AddFixed(sized(name, width), "drr", []mach.Reg{rax, rax, rcx}, 0, func(e *mach.Encoding) {
			legacy(e, width, opByCl, uint32(operation), register(rax.Number()))
		})
	}
}

func addBitCounts(t *mach.Table, width int) {
	add := func(name string, opcode uint32) {
		t.Add(sized(name, width), "da", func(e *mach.Encoding) {
			legacy(e, width, opcode, e.Reg(0), source(e, 1))
		})
	}
	add("popcnt", 0xf30fb8)
	add("tzcnt", 0xf30fbc)
	add("lzcnt", 0xf30fbd)
}

// addTests adds the instructions that only set the flags.
func addTests(t *mach.Table, width int) {
	t.Add(sized("cmp", width), "ra", func(e *mach.Encoding) {
		legacy(e, width, opCmp, e.Reg(0), source(e, 1))
	})
	t.Add(sized("cmp.m", width), "rrbo", func(e *mach.Encoding) {
		legacy(e, width, opCmp, e.Reg(0), address(e, 1))
	})
	t.Add(sized("cmp.i", width), "ai", func(e *mach.Encoding) {
		withImmediate(e, width, immediateCmp, source(e, 0), e.Imm[0])
	})
	t.Add(sized("cmp.mi", width), "rboi", func(e *mach.Encoding) {
		withImmediate(e, width, immediateCmp, address(e, 0), e.Imm[2])
	})
	t.Add(sized("test", width), "rr", func(e *mach.Encoding) {
		legacy(e, width, 0x85, e.Reg(0), source(e, 1))
	})
	t.Add(sized("test.i", width), "ai", func(e *mach.Encoding) {
		// A mask of 7 bits sets the same flags, the sign included, when only the lowest byte is tested.
		if uint64(e.Imm[0]) < 1<<7 {
			legacy(e, 32, byteOperand|opUnary8, unaryTest, source(e, 0))
			immediate(e, e.Imm[0], 8)
			return
		}
		legacy(e, width, opUnary, unaryTest, source(e, 0))
		immediate(e, e.Imm[0], 32)
	})
}

func addByteTests(t *mach.Table) {
	t.Add("cmp.mi.8", "rboi", func(e *mach.Encoding) {
		withImmediate(e, 8, immediateCmp, address(e, 0), e.Imm[2])
	})
	t.Add("test.mi.8", "rboi", func(e *mach.Encoding) {
		legacy(e, 32, opUnary8, unaryTest, address(e, 0))
		immediate(e, e.Imm[2], 8)
	})
}
