package arm64

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

type table []mach.Instruction

type row struct {
	name   string
	opcode uint32
}

// add takes an instruction of one word. Its registers fill the usual fields in order, and more gives its other bits.
func (t *table) add(name, shape string, opcode uint32, more func(e *mach.Encoding) uint32) {
	fields := []int{0, 5, 16, 10}
	if shape[0]|' ' != 'd' {
		fields = fields[1:]
	}
	t.addSeveral(name, shape, func(e *mach.Encoding) {
		word := opcode
		for n := range e.Locs {
			word |= e.Reg(n) << fields[n]
		}
		if more != nil {
			word |= more(e)
		}
		e.Word(word)
	})
}

func (t *table) addSeveral(name, shape string, encode func(e *mach.Encoding)) {
	*t = append(*t, mach.Instruction{Name: name, Shape: shape, Encode: encode})
}

func instructions() (t table) {
	for _, width := range []int{32, 64} {
		t.addIntegers(width)
		t.addFloats(width)
	}
	t.addAccesses()
	t.addControl()
	for _, r := range []row{{"add.uxtw", opAddUXTW}, {"add.sxtw", opAddSXTW}, {"sub.uxtw", opAddUXTW | 1<<30}, {"sub.sxtw", opAddSXTW | 1<<30}} {
		t.add(r.name, "drr", r.opcode, nil)
	}
	t.add("sxtw", "dr", 0x93407c00, nil)
	return t
}

func (t *table) addIntegers(width int) {
	suffix, sf := fmt.Sprint(".", width), wide(width)
	number := func(e *mach.Encoding) uint32 { return addend(e.Imm[0]) }
	pattern := func(e *mach.Encoding) uint32 {
		field, _ := bitPattern(uint64(e.Imm[0]), width)
		return field
	}
	for _, r := range []row{{"add", 0x0b000000}, {"sub", 0x4b000000}, {"and", 0x0a000000}, {"orr", 0x2a000000}, {"eor", 0x4a000000}} {
		t.add(r.name+suffix, "drrii", sf|r.opcode, func(e *mach.Encoding) uint32 { return uint32(e.Imm[0]<<22 | e.Imm[1]<<10) })
	}
	for _, r := range []row{{"and.i", 0x12000000}, {"orr.i", 0x32000000}, {"eor.i", 0x52000000}} {
		t.add(r.name+suffix, "dri", sf|r.opcode, pattern)
	}
	t.add("add.i"+suffix, "dri", sf|0x11000000, number)
	t.add("sub.i"+suffix, "dri", sf|0x51000000, number)
	t.add("cmn.i"+suffix, "ri", sf|0x31000000|zero, number)
	t.add("cmp.i"+suffix, "ri", sf|0x71000000|zero, number)
	t.add("tst.i"+suffix, "ri", sf|0x72000000|zero, pattern)
	t.add("cmp"+suffix, "rr", sf|0x6b000000|zero, nil)
	for _, r := range []row{{"udiv", 2}, {"sdiv", 3}, {"lsl", 8}, {"lsr", 9}, {"asr", 10}, {"ror", 11}} {
		t.add(r.name+suffix, "drr", sf|0x1ac00000|r.opcode<<10, nil)
	}
	t.add("madd"+suffix, "drrr", sf|0x1b000000, nil)
	t.add("msub"+suffix, "drrr", sf|0x1b008000, nil)
	t.add("rbit"+suffix, "dr", sf|0x5ac00000, nil)
	t.add("clz"+suffix, "dr", sf|0x5ac01000, nil)
	t.add("sxtb"+suffix, "dr", sf|sf>>9|0x13001c00, nil)
	t.add("sxth"+suffix, "dr", sf|sf>>9|0x13003c00, nil)
	for negated, name := range []string{"cbz", "cbnz"} {
		t.addSeveral(name+suffix, "r", func(e *mach.Encoding) {
			e.Branch(codebuf.Condition(onRegister|sf|e.Reg(0)<<1|uint32(negated)), e.Taken)
		})
	}
}

func (t *table) addFloats(width int) {
	suffix, opcode := fmt.Sprint(".", width), 0x1e200000|uint32(width/64)<<22
	for i, name := range []string{"fmul", "fdiv", "fadd", "fsub", "fmax", "fmin"} {
		t.add(name+suffix, "DRR", opcode|uint32(i)<<12|0x800, nil)
	}
	for _, r := range []row{{"fabs", 1}, {"fneg", 2}, {"fsqrt", 3}, {"fcvt", 5 - uint32(width/64)}, {"frintn", 8}, {"frintp", 9}, {"frintm", 10}, {"frintz", 11}} {
		t.add(r.name+suffix, "DR", opcode|r.opcode<<15|0x4000, nil)
	}
	t.add("fcmp"+suffix, "RR", opcode|0x2000, nil)
	t.add("fmov.out"+suffix, "dR", opcode|wide(width)|6<<16, nil)
	t.add("fmov.in"+suffix, "Dr", opcode|wide(width)|7<<16, nil)
	for _, integer := range []int{32, 64} {
		for i, name := range []string{"scvtf", "ucvtf", "fcvtzs", "fcvtzu"} {
			t.add(fmt.Sprint(name, ".", integer, suffix), []string{"Dr", "dR"}[i/2], opcode|wide(integer)|[]uint32{0x02, 0x03, 0x18, 0x19}[i]<<16, nil)
		}
	}
}

func (t *table) addAccesses() {
	for _, r := range []struct {
		name, value string
		access
	}{
		{"strb", "r", 0}, {"strh", "r", 1 << 30}, {"str.32", "r", 2 << 30}, {"str.64", "r", store64},
		{"ldrb", "d", loads}, {"ldrh", "d", 1<<30 | loads}, {"ldr.32", "d", 2<<30 | loads}, {"ldr.64", "d", load64},
		{"ldrsb.32", "d", signedTo32}, {"ldrsb.64", "d", signedTo64}, {"ldrsh.32", "d", 1<<30 | signedTo32}, {"ldrsh.64", "d", 1<<30 | signedTo64},
		{"ldrsw", "d", 2<<30 | signedTo64}, {"str.float.32", "R", 2<<30 | isFloat}, {"str.float.64", "R", store64 | isFloat},
		{"ldr.float.32", "D", 2<<30 | isFloat | loads}, {"ldr.float.64", "D", load64 | isFloat},
	} {
		t.addSeveral(r.name, r.value+"rri", func(e *mach.Encoding) { r.at(e, e.Reg(0), e.Reg(1), e.Reg(2), e.Imm[0]) })
	}
}

func (t *table) addControl() {
	condition := func(e *mach.Encoding) uint32 { return uint32(e.Imm[0]) << 12 }
	t.addSeveral("b", "c", func(e *mach.Encoding) { e.Branch(codebuf.Condition(e.Imm[0]), e.Taken) })
	t.addSeveral("b.trap", "ic", func(e *mach.Encoding) { e.Branch(codebuf.Condition(e.Imm[1]), e.TrapLabel(e.Imm[0])) })
	t.add("csel", "drrc", 0x9a800000, condition)
	t.add("fcsel", "DRRc", 0x1e600c00, condition)
	t.add("cset", "dc", 0x1a9f07e0, func(e *mach.Encoding) uint32 { return condition(e) ^ 1<<12 })
	t.add("mov.base", "r", opAddI|base.Number(), nil)
	t.add("mov.stack", "r", opAddI|stack, nil)
	t.addSeveral("adr", "ds", func(e *mach.Encoding) {
		e.Refer(int32(e.Imm[0]), true)
		e.Word(opAdr | e.Reg(0))
		e.Word(opMovz | forAddresses)
		e.Word(opMovk | 1<<21 | forAddresses)
		e.Word(three(opAddSXTW, e.Reg(0), e.Reg(0), forAddresses))
	})
	t.addSeveral("svc", "drrrrrrr", func(e *mach.Encoding) { e.Word(0xd4000001) })
	(*t)[len(*t)-1].Fixed = []mach.Reg{0, 8, 0, 1, 2, 3, 4, 5}
}
