package x86

// In a name, .i says that the last operand is an immediate, .m that it is in memory, and .mi that there is one of each.
// The width comes last.
//
// An instruction that overwrites an operand first copies that to its result, unless the allocator has made them one.
// Its other operands must outlive that copy, which is why they are late, unless it can swap them instead.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

func instructions() mach.Table {
	var t mach.Table
	for _, width := range []int{32, 64} {
		addArithmetic(&t, width)
		addDivisions(&t, width)
		addShifts(&t, width)
		addBitCounts(&t, width)
		addTests(&t, width)
		addFloats(&t, width)
		addConversions(&t, width)
	}
	addHighProducts(&t)
	addHighSums(&t)
	addByteTests(&t)
	addFloatMasks(&t)
	addLoads(&t)
	addStores(&t)
	addConditionals(&t)
	addSystem(&t)
	addVectors(&t)
	return t
}

func sized(name string, width int) string { return fmt.Sprint(name, ".", width) }

// addLoads adds each move in two forms: from a register or a slot, and from an address.
func addLoads(t *mach.Table) {
	for _, row := range []struct {
		name, widths string
		width        int
		opcode       uint32
	}{
		{name: "mov", widths: ".32", width: 32, opcode: opLoad},
		{name: "mov", widths: ".64", width: 64, opcode: opLoad},
		// A result of 32 bits clears the rest of its register, so these two serve both widths.
		{name: "movzx", widths: ".8", width: 32, opcode: opMovzx8},
		{name: "movzx", widths: ".16", width: 32, opcode: 0x0fb7},
		{name: "movsx", widths: ".8.32", width: 32, opcode: byteOperand | 0x0fbe},
		{name: "movsx", widths: ".8.64", width: 64, opcode: byteOperand | 0x0fbe},
		{name: "movsx", widths: ".16.32", width: 32, opcode: 0x0fbf},
		{name: "movsx", widths: ".16.64", width: 64, opcode: 0x0fbf},
		{name: "movsx", widths: ".32.64", width: 64, opcode: opMovsxd},
	} {
		t.Add(row.name+row.widths, "da", func(e *mach.Encoding) {
			legacy(e, row.width, row.opcode, e.Reg(0), source(e, 1))
		})
		t.Add(row.name+".load"+row.widths, "drbo", func(e *mach.Encoding) {
			legacy(e, row.width, row.opcode, e.Reg(0), address(e, 1))
		})
	}
}

func addStores(t *mach.Table) {
	for _, width := range []int{8, 16, 32, 64} {
		opcode := uint32(opStore)
		if width == 8 {
			opcode = opStore8
		}
		t.Add(sized("mov.store", width), "rrbo", func(e *mach.Encoding) {
			legacy(e, width, opcode, e.Reg(0), address(e, 1))
		})
		t.Add(sized("mov.mi", width), "rboi", func(e *mach.Encoding) {
			storeNumber(e, width, address(e, 0), e.Imm[2])
		})
	}
}

// startSelect puts one operand of a select in its result.
// It returns the other, and the condition on which that must replace it.
func startSelect(e *mach.Encoding, copyReg func(e *mach.Encoding, to, from uint32)) (other, condition uint32) {
	ifTrue := e.Reg(1)
	ifFalse := e.Reg(2)
	condition = uint32(e.Imm[0])
	if e.Reg(0) == ifTrue {
		return ifFalse, condition ^ 1
	}
	copyReg(e, e.Reg(0), ifFalse)
	return ifTrue, condition
}

// addConditionals adds the instructions that read the flags.
func addConditionals(t *mach.Table) {
	const opCmov, opSet = 0x0f40, byteOperand | 0x0f90 // plus the condition
	t.Add("j", "c", func(e *mach.Encoding) {
		e.Branch(codebuf.Condition(e.Imm[0]), e.Taken)
	})
	t.Add("j.trap", "ic", func(e *mach.Encoding) {
		e.Branch(codebuf.Condition(e.Imm[1]), e.TrapLabel(e.Imm[0]))
	})
	t.Add("set", "dc", func(e *mach.Encoding) {
		// This writes only the lowest byte, which is then extended.
		legacy(e, 32, opSet|uint32(e.Imm[0]), 0, source(e, 0))
		legacy(e, 32, opMovzx8, e.Reg(0), source(e, 0))
	})
	t.Add("cmov", "drrc", func(e *mach.Encoding) {
		other, condition := startSelect(e, copyInteger)
		legacy(e, 64, opCmov|condition, e.Reg(0), register(other))
	})
	t.Add("vmovaps.if", "DRRc", moveFloatIf)
}

// moveFloatIf serves floats and vectors. They have no conditional move, so a branch skips a plain one.
func moveFloatIf(e *mach.Encoding) {
	other, condition := startSelect(e, copyFloat)
	emit(e, opShortBranch|byte(condition^1), 0)
	afterBranch := len(e.Code)
	copyFloat(e, e.Reg(0), other)
	// The branch's distance is known now that the move is encoded.
	e.Code[afterBranch-1] = byte(len(e.Code) - afterBranch)
}

// addSystem adds what only the runtime and references to functions use.
func addSystem(t *mach.Table) {
	const repeat = 0xf3
	literal := func(code ...byte) func(*mach.Encoding) {
		return func(e *mach.Encoding) { emit(e, code...) }
	}
	t.Add("lea.symbol", "ds", func(e *mach.Encoding) {
		e.Refer(int32(e.Imm[0]), true)
		relativeAddress(e, e.Reg(0))
	})
	t.Add("mov.base", "r", func(e *mach.Encoding) { copyTo(e, base.Number(), source(e, 0)) })
	t.Add("mov.stack", "r", func(e *mach.Encoding) { copyTo(e, rsp.Number(), source(e, 0)) })

	// A system call also destroys r11, which is the scratch register.
	kernelRegs := []mach.Reg{rax, rax, rdi, rsi, rdx, r10, r8, r9}
	t.AddFixed("syscall", "drrrrrrr", kernelRegs, mach.SetOf(rcx), literal(0x0f, 0x05))
	t.AddFixed("movs", "rrr", []mach.Reg{rdi, rsi, rcx}, 0, literal(repeat, 0xa4))
	t.AddFixed("stos", "rrr", []mach.Reg{rdi, rax, rcx}, 0, literal(repeat, 0xaa))

	// The answer comes in ebx and ecx, which become the halves of the result. The first is callee-saved, so it is put
	// back and not declared as clobbered.
	t.AddFixed("cpuid", "d", []mach.Reg{rax}, mach.SetOf(rcx, rdx), func(e *mach.Encoding) {
		const extendedFeatures = 7
		copyInteger(e, scratch.Number(), rbx.Number())
		loadNumber(e, rax.Number(), extendedFeatures)
		loadNumber(e, rcx.Number(), 0)
		emit(e, 0x0f, 0xa2)
		legacy(e, 32, opLoad, rax.Number(), register(rbx.Number()))
		copyInteger(e, rbx.Number(), scratch.Number())
		const opShiftByNumber, shiftLeft = 0xc1, 4
		legacy(e, 64, opShiftByNumber, shiftLeft, register(rcx.Number()))
		immediate(e, 32, 8)
		legacy(e, 64, opAdd, rax.Number(), register(rcx.Number()))
	})
	// This reads the low half of XCR0.
	t.AddFixed("xgetbv", "d", []mach.Reg{rax}, mach.SetOf(rcx, rdx), func(e *mach.Encoding) {
		loadNumber(e, rcx.Number(), 0)
		emit(e, 0x0f, 0x01, 0xd0)
	})
}
