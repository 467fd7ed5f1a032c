package riscv

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

// An opcode has all the bits of an instruction but its operands.
const (
	opAddi, opAdd, opSlli, opLui, opAuipc = 0x13, 0x33, 0x1013, 0x37, 0x17
	opJal, opJalr, opBranch, opFloat      = 0x6f, 0x67, 0x63, 0x53
	opLw, opSw, opFld, opFsd              = 0x2003, 0x2023, 0x3007, 0x3027
	opMoveFloat, opFmvIn                  = 0x22000053, 0xf0000053
	isStore, double                       = 0x20, 1 << 25
)

func typeR(opcode, d, a, b uint32) uint32 { return opcode | d<<7 | a<<15 | b<<20 }
func typeI(opcode, d, a uint32, number int64) uint32 {
	return typeR(opcode, d, a, 0) | uint32(number)<<20
}

// halves returns the parts of a number for an instruction that takes the upper 20 bits, and one that adds the rest.
func halves(number int64) (upper uint32, lower int64) {
	lower = number << 52 >> 52
	return uint32(number - lower), lower
}

func loadNumber(e *mach.Encoding, to uint32, number uint32) {
	upper, lower := halves(int64(number))
	from := uint32(zero)
	if upper != 0 {
		e.Word(opLui | upper | to<<7)
		from = to
	}
	if lower != 0 || upper == 0 {
		e.Word(typeI(opAddi, to, from, lower))
	}
}

// access is a load or a store at any offset.
func access(e *mach.Encoding, opcode, reg, base uint32, offset int64) {
	upper, lower := halves(offset)
	if upper != 0 {
		e.Word(opLui | upper | forAddresses<<7)
		e.Word(typeR(opAdd, forAddresses, forAddresses, base))
		base = forAddresses
	}
	if opcode&isStore == 0 {
		e.Word(typeI(opcode, reg, base, lower))
	} else {
		e.Word(typeR(opcode, uint32(lower&31), base, reg) | uint32(lower>>5)<<25)
	}
}

// conditionOf packs a comparison of two operands, from the given one on.
func conditionOf(e *mach.Encoding, first int, kind int64) codebuf.Condition {
	return codebuf.Condition(uint32(kind) | e.Reg(first)<<3 | e.Reg(first+1)<<8)
}

type table []mach.Instruction

type row struct {
	name   string
	opcode uint32
}

func (t *table) add(name, shape string, encode func(e *mach.Encoding)) {
	*t = append(*t, mach.Instruction{Name: name, Shape: shape, Encode: encode})
}

// addPlain takes instructions of one word that have a result, a register, and then maybe another or a number.
func (t *table) addPlain(shape, suffix string, more uint32, rows ...row) {
	for _, r := range rows {
		t.add(r.name+suffix, shape, func(e *mach.Encoding) {
			last := uint32(e.Imm[0]) & 0xfff
			if len(e.Locs) == 3 {
				last = e.Reg(2)
			}
			e.Word(typeR(r.opcode|more, e.Reg(0), e.Reg(1), last))
		})
	}
}

func instructions() (t table) {
	t.addPlain("drr", "", opAdd, row{"add", 0}, row{"sub", 1 << 30}, row{"sll", 0x1000}, row{"slt", 0x2000}, row{"sltu", 0x3000},
		row{"xor", 0x4000}, row{"srl", 0x5000}, row{"sra", 1<<30 | 0x5000}, row{"or", 0x6000}, row{"and", 0x7000})
	t.addPlain("drr", "", opAdd|1<<25, row{"mul", 0}, row{"mulhu", 0x3000}, row{"div", 0x4000}, row{"divu", 0x5000}, row{"rem", 0x6000}, row{"remu", 0x7000})
	t.addPlain("dri", "", opAddi, row{"addi", 0}, row{"slli", 0x1000}, row{"slti", 0x2000}, row{"sltiu", 0x3000},
		row{"xori", 0x4000}, row{"srli", 0x5000}, row{"srai", 1<<30 | 0x5000}, row{"ori", 0x6000}, row{"andi", 0x7000})
	for isDouble, width := range []int{32, 64} {
		const towardZero, unsigned = 0x1000, 1 << 20
		suffix, more := fmt.Sprint(".", width), opFloat|double*uint32(isDouble)
		t.addPlain("DRR", suffix, more, row{"fadd", 0}, row{"fsub", 1 << 27}, row{"fmul", 2 << 27}, row{"fdiv", 3 << 27},
			row{"fsgnj", 4 << 27}, row{"fsgnjn", 4<<27 | 0x1000}, row{"fsgnjx", 4<<27 | 0x2000})
		t.addPlain("dRR", suffix, more|20<<27, row{"fle", 0}, row{"flt", 0x1000}, row{"feq", 0x2000})
		t.addPlain("DR", suffix, more, row{"fsqrt", 11 << 27}, row{"fcvt", 8<<27 | uint32(1-isDouble)<<20})
		t.addPlain("dR", suffix, more|24<<27|towardZero, row{"fcvt.to.w", 0}, row{"fcvt.to.wu", unsigned})
		t.addPlain("Dr", suffix, more|26<<27, row{"fcvt.from.w", 0}, row{"fcvt.from.wu", unsigned})
	}
	t.addPlain("dR", "", opFloat, row{"fmv.out", 28 << 27})
	t.addPlain("Dr", "", 0, row{"fmv.in", opFmvIn})
	for i, rows := range [][]row{
		{{"lb", 0x03}, {"lh", 0x1003}, {"lw", opLw}, {"lbu", 0x4003}, {"lhu", 0x5003}}, {{"sb", 0x23}, {"sh", 0x1023}, {"sw", opSw}},
		{{"flw", 0x2007}, {"fld", opFld}}, {{"fsw", 0x2027}, {"fsd", opFsd}},
	} {
		for _, r := range rows {
			t.add(r.name, "drDR"[i:i+1]+"ro", func(e *mach.Encoding) { access(e, r.opcode, e.Reg(0), e.Reg(1), e.Imm[0]) })
		}
	}
	t.addControl()
	return t
}

// choose has no instruction to do it with, so it branches over one move or the other.
func choose(e *mach.Encoding, move func(from uint32) uint32) {
	condition, ifTrue, ifFalse := conditionOf(e, 3, e.Imm[0]), e.Reg(1), e.Reg(2)
	if e.Reg(0) == ifFalse {
		condition, ifTrue, ifFalse = condition^1, ifFalse, ifTrue
	}
	if e.Reg(0) == ifTrue {
		e.Code = encoder{}.Branch(e.Code, condition, 8, 0)
		e.Word(move(ifFalse))
		return
	}
	e.Code = encoder{}.Branch(e.Code, condition, 12, 0)
	e.Word(move(ifFalse))
	e.Code = encoder{}.Branch(e.Code, codebuf.Always, 8, 0)
	e.Word(move(ifTrue))
}

func (t *table) addControl() {
	t.add("b", "rrc", func(e *mach.Encoding) { e.Branch(conditionOf(e, 0, e.Imm[0]), e.Taken) })
	t.add("b.trap", "irrc", func(e *mach.Encoding) { e.Branch(conditionOf(e, 0, e.Imm[1]), e.TrapLabel(e.Imm[0])) })
	t.add("mv.if", "drrrrc", func(e *mach.Encoding) {
		choose(e, func(from uint32) uint32 { return typeI(opAddi, e.Reg(0), from, 0) })
	})
	t.add("fmv.if", "DRRrrc", func(e *mach.Encoding) {
		choose(e, func(from uint32) uint32 { return typeR(opMoveFloat, e.Reg(0), from, from) })
	})
	t.add("mv.base", "r", func(e *mach.Encoding) { e.Word(typeI(opAddi, base, e.Reg(0), 0)) })
	t.add("mv.stack", "r", func(e *mach.Encoding) { e.Word(typeI(opAddi, stack, e.Reg(0), 0)) })
	t.add("auipc", "ds", func(e *mach.Encoding) {
		e.Refer(int32(e.Imm[0]), true)
		e.Word(opAuipc | e.Reg(0)<<7)
		e.Word(typeI(opAddi, e.Reg(0), e.Reg(0), 0))
	})
	t.add("ecall", "drrrrrrr", func(e *mach.Encoding) { e.Word(0x73) })
	(*t)[len(*t)-1].Fixed = append([]mach.Reg{a0, a0 + 7}, mach.Between(a0, a0+5)...)
}
