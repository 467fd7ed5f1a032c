package x86

// An instruction that overwrites an operand first copies that to its result, unless the allocator has made them one.

import (
	"fmt"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

type table []mach.Instruction

func (t *table) add(name, shape string, encode func(e *mach.Encoding)) {
	*t = append(*t, mach.Instruction{Name: name, Shape: shape, Encode: encode})
}

func (t *table) addFixed(name, shape string, fixed []mach.Reg, clobbers mach.RegSet, encode func(e *mach.Encoding)) {
	*t = append(*t, mach.Instruction{Name: name, Shape: shape, Encode: encode, Fixed: fixed, Clobbers: clobbers})
}

func source(e *mach.Encoding, n int) operand { return place(e, e.Locs[n]) }

func literal(code ...byte) func(*mach.Encoding) {
	return func(e *mach.Encoding) { e.Code = append(e.Code, code...) }
}

func instructions() (t table) {
	for _, width := range []int{32, 64} {
		t.addArithmetic(width)
		t.addShifts(width)
		t.addTests(width)
		t.addFloats(width)
	}
	t.addMoves()
	t.addControl()
	return t
}

func (t *table) addArithmetic(width int) {
	suffix := fmt.Sprint(".", width)
	for _, row := range []struct {
		name   string
		opcode uint32
	}{{"add", 0x03}, {"or", 0x0b}, {"and", 0x23}, {"sub", 0x2b}, {"xor", 0x33}, {"imul", 0x0faf}} {
		t.add(row.name+suffix, map[bool]string{false: "dta", true: "dtk"}[row.name == "sub"], func(e *mach.Encoding) {
			to, left, right := e.Reg(0), source(e, 1), source(e, 2)
			if right.is(to) {
				left, right = right, left
			} else if row.name == "add" && !left.is(to) && !right.inMemory {
				legacy(e, width, opLea, to, operand{base: left.base, index: right.base, inMemory: true})
				return
			}
			copyTo(e, to, left)
			legacy(e, width, row.opcode, to, right)
		})
		t.add(row.name+".m"+suffix, "dtlbo", func(e *mach.Encoding) {
			copyTo(e, e.Reg(0), source(e, 1))
			legacy(e, width, row.opcode, e.Reg(0), address(e, 2))
		})
		t.add(row.name+".i"+suffix, map[bool]string{false: "dti", true: "dri"}[row.name == "add" || row.name == "imul"], func(e *mach.Encoding) {
			switch to := e.Reg(0); {
			case row.name == "imul" && mach.Fits(e.Imm[0], 8):
				legacy(e, width, 0x6b, to, source(e, 1))
				e.Code = append(e.Code, byte(e.Imm[0]))
			case row.name == "imul":
				legacy(e, width, 0x69, to, source(e, 1))
				e.Code = appendNumber(e.Code, e.Imm[0], 32)
			case row.name == "add" && to != e.Reg(1):
				legacy(e, width, opLea, to, memory(e.Reg(1), e.Imm[0]))
			default:
				copyTo(e, to, source(e, 1))
				withImmediate(e, width, row.opcode>>3, register(to), e.Imm[0])
			}
		})
	}
	t.add("add.mi"+suffix, "rboi", func(e *mach.Encoding) { withImmediate(e, width, opAdd, address(e, 0), e.Imm[2]) })
	t.add("lea"+suffix, "drrii", func(e *mach.Encoding) {
		legacy(e, width, opLea, e.Reg(0), operand{e.Reg(1), e.Reg(2), uint32(e.Imm[0]), e.Imm[1], true})
	})
	t.add("neg"+suffix, "dt", func(e *mach.Encoding) {
		copyTo(e, e.Reg(0), source(e, 1))
		legacy(e, width, 0xf7, 3, source(e, 0))
	})
	for _, row := range []struct {
		name   string
		result mach.Reg
	}{{"idiv", rax}, {"idiv.rem", rdx}, {"div", rax}, {"div.rem", rdx}} {
		t.addFixed(row.name+suffix, "drr", []mach.Reg{row.result, rax, rcx}, mach.SetOf(rdx), func(e *mach.Encoding) {
			isSigned := row.name[0] == 'i'
			if isSigned {
				e.Code = append(e.Code, []byte{0x48, 0x99}[1-width/64:]...)
			} else {
				legacy(e, 32, 0x33, rdx.Number(), register(rdx.Number()))
			}
			legacy(e, width, 0xf7, 6+uint32(mach.Truth(isSigned)), register(rcx.Number()))
		})
	}
}

func (t *table) addShifts(width int) {
	suffix := fmt.Sprint(".", width)
	for _, row := range []struct {
		name              string
		operation, prefix uint32
	}{{"shl", 4, prefix66}, {"shr", 5, prefixF2}, {"sar", 7, prefixF3}} {
		t.add(row.name+".i"+suffix, "dti", func(e *mach.Encoding) {
			copyTo(e, e.Reg(0), source(e, 1))
			legacy(e, width, 0xc1, row.operation, source(e, 0))
			e.Code = append(e.Code, byte(e.Imm[0]))
		})
		t.add(row.name+"x"+suffix, "dar", func(e *mach.Encoding) {
			vex(e, width == 64, row.prefix, map0F38|0xf7, e.Reg(0), e.Reg(2), source(e, 1))
		})
	}
	t.add("rorx"+suffix, "dai", func(e *mach.Encoding) {
		vex(e, width == 64, prefixF2, map0F3A|0xf0, e.Reg(0), 0, source(e, 1))
		e.Code = append(e.Code, byte(e.Imm[0]))
	})
	for operation, name := range []string{"rol", "ror"} {
		t.addFixed(name+suffix, "drr", []mach.Reg{rax, rax, rcx}, 0, func(e *mach.Encoding) { legacy(e, width, 0xd3, uint32(operation), register(rax.Number())) })
	}
	for i, name := range []string{"popcnt", "tzcnt", "lzcnt"} {
		t.add(name+suffix, "da", func(e *mach.Encoding) {
			legacy(e, width, [...]uint32{0xf30fb8, 0xf30fbc, 0xf30fbd}[i], e.Reg(0), source(e, 1))
		})
	}
}

func (t *table) addTests(width int) {
	suffix := fmt.Sprint(".", width)
	t.add("cmp"+suffix, "ra", func(e *mach.Encoding) { legacy(e, width, 0x3b, e.Reg(0), source(e, 1)) })
	t.add("cmp.m"+suffix, "rrbo", func(e *mach.Encoding) { legacy(e, width, 0x3b, e.Reg(0), address(e, 1)) })
	t.add("cmp.i"+suffix, "ai", func(e *mach.Encoding) { withImmediate(e, width, opCmp, source(e, 0), e.Imm[0]) })
	t.add("cmp.mi"+suffix, "rboi", func(e *mach.Encoding) { withImmediate(e, width, opCmp, address(e, 0), e.Imm[2]) })
	t.add("test"+suffix, "rr", func(e *mach.Encoding) { legacy(e, width, 0x85, e.Reg(0), source(e, 1)) })
	t.add("test.i"+suffix, "ai", func(e *mach.Encoding) {
		if uint64(e.Imm[0]) < 128 {
			legacy(e, 32, byteOperand|0xf6, 0, source(e, 0))
			e.Code = append(e.Code, byte(e.Imm[0]))
			return
		}
		legacy(e, width, 0xf7, 0, source(e, 0))
		e.Code = appendNumber(e.Code, e.Imm[0], 32)
	})
}

func (t *table) addFloats(width int) {
	suffix, prefix, spare := fmt.Sprint(".", width), scalar(width), xmm15.Number()
	for i, name := range []string{"vadds", "vmuls", "vsubs", "vdivs"} {
		opcode := map0F | [...]uint32{0x58, 0x59, 0x5c, 0x5e}[i]
		t.add(name+suffix, "DRA", func(e *mach.Encoding) { vex(e, false, prefix, opcode, e.Reg(0), e.Reg(1), source(e, 2)) })
		t.add(name+".m"+suffix, "DRrbo", func(e *mach.Encoding) { vex(e, false, prefix, opcode, e.Reg(0), e.Reg(1), address(e, 2)) })
	}
	t.add("vsqrts"+suffix, "DR", func(e *mach.Encoding) { vex(e, false, prefix, map0F|0x51, e.Reg(0), e.Reg(1), source(e, 1)) })
	t.add("vrounds"+suffix, "DRi", func(e *mach.Encoding) {
		vex(e, false, prefix66, map0F3A|0x0a+uint32(width/64), e.Reg(0), e.Reg(1), source(e, 1))
		e.Code = append(e.Code, byte(e.Imm[0]))
	})
	t.add("vucomis"+suffix, "RA", func(e *mach.Encoding) { vex(e, false, uint32(width/64), map0F|0x2e, e.Reg(0), 0, source(e, 1)) })
	t.add("vcmpeqs"+suffix, "DRA", func(e *mach.Encoding) {
		vex(e, false, prefix, map0F|0xc2, e.Reg(0), e.Reg(1), source(e, 2))
		e.Code = append(e.Code, 0)
	})
	t.add("vmovs.load"+suffix, "Drbo", func(e *mach.Encoding) { vex(e, false, prefix, map0F|0x10, e.Reg(0), 0, address(e, 1)) })
	t.add("vmovs.store"+suffix, "Rrbo", func(e *mach.Encoding) { vex(e, false, prefix, map0F|0x11, e.Reg(0), 0, address(e, 1)) })
	t.add(map[int]string{32: "vcvtss2sd", 64: "vcvtsd2ss"}[width], "DR", func(e *mach.Encoding) { vex(e, false, prefix, map0F|0x5a, e.Reg(0), e.Reg(1), source(e, 1)) })
	for _, integer := range []int{32, 64} {
		t.add(fmt.Sprint("vcvtsi2s", suffix, ".", integer), "Da", func(e *mach.Encoding) { vex(e, integer == 64, prefix, map0F|0x2a, e.Reg(0), spare, source(e, 1)) })
		t.add(fmt.Sprint("vcvtts", suffix, ".", integer), "dA", func(e *mach.Encoding) { vex(e, integer == 64, prefix, map0F|0x2c, e.Reg(0), 0, source(e, 1)) })
	}
	name := map[int]string{32: "vmovd", 64: "vmovq"}[width]
	t.add(name+".in", "Da", func(e *mach.Encoding) { vex(e, width == 64, prefix66, map0F|0x6e, e.Reg(0), 0, source(e, 1)) })
	t.add(name+".out", "dR", func(e *mach.Encoding) { vex(e, width == 64, prefix66, map0F|0x7e, e.Reg(1), 0, source(e, 0)) })
}

func (t *table) addMoves() {
	for _, width := range []int{8, 16, 32, 64} {
		suffix := fmt.Sprint(".", width)
		t.add("mov.store"+suffix, "rrbo", func(e *mach.Encoding) {
			legacy(e, width, opStore-uint32(mach.Truth(width == 8)), e.Reg(0), address(e, 1))
		})
		t.add("mov.mi"+suffix, "rboi", func(e *mach.Encoding) { storeNumber(e, width, address(e, 0), e.Imm[2]) })
	}
	for _, row := range []struct {
		name, suffix string
		width        int
		opcode       uint32
	}{
		{"mov", ".32", 32, opLoad}, {"mov", ".64", 64, opLoad}, {"movzx", ".8", 32, byteOperand | 0x0fb6}, {"movzx", ".16", 32, 0x0fb7},
		{"movsx", ".8.32", 32, byteOperand | 0x0fbe}, {"movsx", ".8.64", 64, byteOperand | 0x0fbe},
		{"movsx", ".16.32", 32, 0x0fbf}, {"movsx", ".16.64", 64, 0x0fbf}, {"movsx", ".32.64", 64, 0x63},
	} {
		t.add(row.name+row.suffix, "da", func(e *mach.Encoding) { legacy(e, row.width, row.opcode, e.Reg(0), source(e, 1)) })
		t.add(row.name+".load"+row.suffix, "drbo", func(e *mach.Encoding) { legacy(e, row.width, row.opcode, e.Reg(0), address(e, 1)) })
	}
	t.add("cmp.mi.8", "rboi", func(e *mach.Encoding) { withImmediate(e, 8, opCmp, address(e, 0), e.Imm[2]) })
	t.add("test.mi.8", "rboi", func(e *mach.Encoding) {
		legacy(e, 32, 0xf6, 0, address(e, 0))
		e.Code = append(e.Code, byte(e.Imm[2]))
	})
	t.add("vandps", "DRR", func(e *mach.Encoding) { vex(e, false, noPrefix, map0F|0x54, e.Reg(0), e.Reg(1), source(e, 2)) })
	t.add("vxorps", "DRR", func(e *mach.Encoding) { vex(e, false, noPrefix, map0F|0x57, e.Reg(0), e.Reg(1), source(e, 2)) })
}

// startChoice puts one operand of a choice in its result. It returns the other, and the condition on which to take that.
func startChoice(e *mach.Encoding, copy func(to, from uint32)) (other, condition uint32) {
	if e.Reg(0) == e.Reg(1) {
		return e.Reg(2), uint32(e.Imm[0]) ^ 1
	}
	copy(e.Reg(0), e.Reg(2))
	return e.Reg(1), uint32(e.Imm[0])
}

func (t *table) addControl() {
	t.add("j", "c", func(e *mach.Encoding) { e.Branch(codebuf.Condition(e.Imm[0]), e.Taken) })
	t.add("j.trap", "ic", func(e *mach.Encoding) { e.Branch(codebuf.Condition(e.Imm[1]), e.TrapLabel(e.Imm[0])) })
	t.add("set", "dc", func(e *mach.Encoding) {
		legacy(e, 32, byteOperand|0x0f90|uint32(e.Imm[0]), 0, source(e, 0))
		legacy(e, 32, byteOperand|0x0fb6, e.Reg(0), source(e, 0))
	})
	t.add("cmov", "drrc", func(e *mach.Encoding) {
		other, condition := startChoice(e, func(to, from uint32) { copyTo(e, to, register(from)) })
		legacy(e, 64, 0x0f40|condition, e.Reg(0), register(other))
	})
	t.add("vmovaps.if", "DRRc", func(e *mach.Encoding) {
		other, condition := startChoice(e, func(to, from uint32) { copyFloat(e, to, from) })
		e.Code = append(e.Code, 0x70|byte(condition^1), 0)
		skipped := len(e.Code)
		copyFloat(e, e.Reg(0), other)
		e.Code[skipped-1] = byte(len(e.Code) - skipped)
	})
	t.add("lea.symbol", "ds", func(e *mach.Encoding) {
		e.Refer(int32(e.Imm[0]), true)
		relativeAddress(e, e.Reg(0), 0)
	})
	t.add("mov.base", "r", func(e *mach.Encoding) { copyTo(e, r15.Number(), source(e, 0)) })
	t.add("mov.stack", "r", func(e *mach.Encoding) { copyTo(e, rsp.Number(), source(e, 0)) })
	t.addFixed("syscall", "drrrrrrr", []mach.Reg{rax, rax, rdi, rsi, rdx, r10, r8, r9}, mach.SetOf(rcx), literal(0x0f, 0x05))
	t.addFixed("movs", "rrr", []mach.Reg{rdi, rsi, rcx}, 0, literal(0xf3, 0xa4))
	t.addFixed("stos", "rrr", []mach.Reg{rdi, rax, rcx}, 0, literal(0xf3, 0xaa))
	t.addFixed("cpuid", "d", []mach.Reg{rax}, mach.SetOf(rcx, rdx), func(e *mach.Encoding) {
		const extendedFeatures = 7
		copyTo(e, r11.Number(), register(rbx.Number()))
		loadNumber(e, rax.Number(), extendedFeatures)
		loadNumber(e, rcx.Number(), 0)
		e.Code = append(e.Code, 0x0f, 0xa2)
		legacy(e, 32, opLoad, rax.Number(), register(rbx.Number()))
		copyTo(e, rbx.Number(), register(r11.Number()))
	})
}
