package native

import (
	"fmt"
	"math"
	"strings"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

var x86Dialect = dialect{
	flags: []string{"--triple=x86_64"}, directive: ".intel_syntax noprefix", raw: ".byte", nop: []byte{0x90},
	numbers: x86Numbers, assembly: x86Assembly, others: x86Others,
}

var (
	x86Edges      = []int64{0, 1, -1, 127, 128, -128, -129, 255, 256, math.MaxInt32, math.MinInt32}
	x86Conditions = strings.Fields("o no b ae e ne be a s ns p np l ge le g")
	x86Sizes      = map[int]string{
		8: "byte ptr ", 16: "word ptr ", 32: "dword ptr ", 64: "qword ptr ", 128: "xmmword ptr ",
	}
	x86Registers = map[int][]string{
		8:  strings.Fields("al cl dl bl spl bpl sil dil r8b r9b r10b r11b r12b r13b r14b r15b"),
		16: strings.Fields("ax cx dx bx sp bp si di r8w r9w r10w r11w r12w r13w r14w r15w"),
		32: strings.Fields("eax ecx edx ebx esp ebp esi edi r8d r9d r10d r11d r12d r13d r14d r15d"),
		64: strings.Fields("rax rcx rdx rbx rsp rbp rsi rdi r8 r9 r10 r11 r12 r13 r14 r15"),
	}
)

func x86Numbers(s sample) (all [][]int64) {
	for _, letter := range s.shape {
		switch {
		case letter == 'b':
			all = append(all, upTo(5))
		case letter == 'i' && s.isOnVectors():
			all = append(all, []int64{0, 1, 7, 0xee})
		case letter == 'c' || letter == 'i' && s.parts[0] == "vrounds":
			all = append(all, upTo(16))
		case letter == 'i' && s.parts[0] == "lea" && len(all) == 0:
			all = append(all, upTo(4))
		case letter == 'i' && oneOf(s.parts[0], "shl shr sar rorx"):
			// A shift by 1 has a shorter form, which LLVM would choose and show differently.
			all = append(all, []int64{0, 2, int64(s.width) - 1})
		case letter == 'i' || letter == 'o':
			all = append(all, x86Edges)
		}
	}
	return all
}

func x86Operand(e *mach.Encoding, loc mach.Loc, width int) string {
	if !loc.IsReg() {
		base, offset := e.Place(loc)
		return fmt.Sprintf("%s[%s%+d]", x86Sizes[width], x86Registers[64][base], offset)
	}
	if loc.Reg().Class() == mach.Float {
		return fmt.Sprint("xmm", loc.Reg().Number())
	}
	return x86Registers[width][loc.Reg().Number()]
}

// x86Sample gives the operands of one.
type x86Sample struct{ sample }

func (s x86Sample) sized(n, width int) string { return x86Operand(s.Encoding, s.Locs[n], width) }
func (s x86Sample) at(n int) string           { return s.sized(n, s.width) }

// last is the final operand, which may be the register of an address.
func (s x86Sample) last(width int) string {
	n := len(s.Locs) - 1
	if !strings.Contains(s.shape, "bo") {
		return s.sized(n, width)
	}
	form := []string{"$0", "r15+$0", "r15+$0*2", "r15+$0*4", "r15+$0*8"}[s.Imm[0]]
	return fmt.Sprintf("%s[%s%+d]", x86Sizes[width], fill(form, s.sized(n, 64)), s.Imm[1])
}

// copying is what puts an operand in the result, unless it is there.
func (s x86Sample) copying(n int) string {
	if s.Locs[0] == s.Locs[n] {
		return ""
	}
	return fill("$0 $1, $2; ", []string{"mov", "vmovaps"}[s.Locs[0].Reg().Class()], s.sized(0, 64), s.sized(n, 64))
}

func (s x86Sample) number() int64 {
	if s.has("mi") {
		return s.Imm[2] << (64 - s.width) >> (64 - s.width)
	}
	return s.Imm[0]
}

func x86Line(mnemonic string, operands ...any) string {
	texts := make([]string, len(operands))
	for i, operand := range operands {
		texts[i] = fmt.Sprint(operand)
	}
	return mnemonic + " " + strings.Join(texts, ", ")
}

func x86Assembly(plain sample) string {
	s := x86Sample{plain}
	op := plain.parts[0]
	switch {
	case oneOf(s.name, "j j.trap set cmov vmovaps.if lea.symbol mov.base mov.stack syscall movs stos cpuid xgetbv"):
		return s.control()
	case s.isOnVectors():
		return s.vector()
	case op[0] == 'v':
		return s.float()
	case s.has("mi") && oneOf(op, "add and or cmp mov test"):
		return x86Line(op, s.last(s.width), s.number())
	case oneOf(op, "adc sbb"):
		return s.highSum()
	case s.has("store"):
		return x86Line(op, s.last(s.width), s.at(0))
	case s.has("high"):
		return x86Line(op, s.at(2))
	case oneOf(op, "add or and sub xor imul shl shr sar"):
		return s.arithmetic()
	case op == "test" && s.has("i") && uint64(s.Imm[0]) < 128:
		return x86Line(op, s.sized(0, 8), s.number())
	case oneOf(op, "cmp test") && s.has("i"):
		return x86Line(op, s.at(0), s.number())
	case op == "test":
		return x86Line(op, s.at(1), s.at(0))
	case oneOf(op, "mov cmp popcnt tzcnt lzcnt"):
		return x86Line(op, s.at(0), s.last(s.width))
	case op == "movzx":
		return x86Line(op, s.sized(0, 32), s.last(s.width))
	case op == "movsx":
		from := map[string]int{"8": 8, "16": 16, "32": 32}[s.parts[len(s.parts)-2]]
		return x86Line(op+map[int]string{32: "d"}[from], s.at(0), s.last(from))
	case op == "lea":
		return fill("lea $0, [$1+$2*$3+$4]", s.at(0), s.sized(1, 64), s.sized(2, 64), 1<<s.Imm[0], s.Imm[1])
	case op == "neg":
		return s.copying(1) + x86Line(op, s.at(0))
	case op == "idiv":
		return map[int]string{32: "cdq; ", 64: "cqo; "}[s.width] + x86Line(op, s.at(2))
	case op == "div":
		return "xor edx, edx; " + x86Line(op, s.at(2))
	case oneOf(op, "shlx shrx sarx"):
		return x86Line(op, s.at(0), s.at(1), s.at(2))
	case op == "rorx":
		return x86Line(op, s.at(0), s.at(1), s.number())
	case oneOf(op, "rol ror"):
		return x86Line(op, s.at(0), s.sized(2, 8))
	}
	return ""
}

func (s x86Sample) highSum() string {
	op := s.parts[0]
	carry := x86Line("cmp", s.at(1), s.at(2))
	if op == "adc" {
		carry = fill("mov r11, $0; add r11, $1", s.at(1), s.at(2))
	}
	if s.has("i") {
		return carry + "; " + s.copying(3) + x86Line(op, s.at(0), s.number())
	}
	return carry + "; " + s.copying(3) + x86Line(op, s.at(0), s.at(4))
}

func (s x86Sample) arithmetic() string {
	switch op, isInPlace := s.parts[0], s.Locs[0] == s.Locs[1]; {
	case op == "imul" && s.has("i"):
		return x86Line(op, s.at(0), s.at(1), s.number())
	case op == "add" && s.has("i") && !isInPlace:
		return fill("lea $0, [$1+$2]", s.at(0), s.sized(1, 64), s.number())
	case s.has("i"):
		return s.copying(1) + x86Line(op, s.at(0), s.number())
	case s.Locs[0] == s.Locs[2] && op != "sub":
		return x86Line(op, s.at(0), s.at(1))
	case op == "add" && !s.has("m") && !isInPlace && s.Locs[2].IsReg():
		return fill("lea $0, [$1+$2]", s.at(0), s.sized(1, 64), s.sized(2, 64))
	default:
		return s.copying(1) + x86Line(op, s.at(0), s.last(s.width))
	}
}

func (s x86Sample) float() string {
	op := s.parts[0]
	precision := 32
	if len(s.parts) > 1 && (s.parts[1] == "64" || s.width == 64 && s.parts[1] != "32") {
		precision = 64
	}
	switch scalar := op + map[int]string{32: "s", 64: "d"}[precision]; {
	case oneOf(op, "vadds vsubs vmuls vdivs vcmpeqs vsqrts"):
		return x86Line(scalar, s.at(0), s.at(1), s.last(precision))
	case oneOf(op, "vandps vxorps vcvtss2sd vcvtsd2ss"):
		// LLVM would otherwise swap two operands for a shorter prefix.
		return x86Line("{vex3} "+op, s.at(0), s.at(1), s.last(precision))
	case op == "vrounds":
		return x86Line(scalar, s.at(0), s.at(1), s.at(1), s.number())
	case op == "vmovs" && s.has("store"):
		return x86Line(scalar, s.last(precision), s.at(0))
	case oneOf(op, "vmovs vucomis"):
		return x86Line(scalar, s.at(0), s.last(precision))
	case op == "vcvtsi2s":
		return x86Line(scalar, s.at(0), "xmm15", s.at(1))
	case op == "vcvtts":
		return x86Line(scalar+"2si", s.at(0), s.last(precision))
	case oneOf(op, "vmovd vmovq"):
		width := map[string]int{"vmovd": 32, "vmovq": 64}[op]
		return x86Line(op, s.sized(0, width), s.last(width))
	}
	return ""
}

func (s x86Sample) control() string {
	switch s.name {
	case "j", "j.trap":
		return "j" + x86Conditions[s.Imm[len(s.shape)-1]] + " 1f"
	case "set":
		return fill("set$0 $1; movzx $2, $1", x86Conditions[s.Imm[0]], s.sized(0, 8), s.sized(0, 32))
	case "cmov", "vmovaps.if":
		first := 2
		other := 1
		condition := s.Imm[0]
		if s.Locs[0] == s.Locs[1] {
			first = 1
			other = 2
			condition = condition ^ 1
		}
		if s.name == "cmov" {
			return s.copying(first) + x86Line("cmov"+x86Conditions[condition], s.sized(0, 64), s.sized(other, 64))
		}
		return fill("$0 j$1 2f; $2 2:", s.copying(first), x86Conditions[condition^1], s.copying(other))
	case "lea.symbol":
		return fill("lea $0, [rip+$1-7]", s.sized(0, 64), symbolDistance)
	case "mov.base":
		return strings.TrimPrefix("mov r15, "+s.sized(0, 64)+";", "mov r15, r15")
	case "mov.stack":
		return "mov rsp, " + s.sized(0, 64)
	}
	return map[string]string{
		"syscall": "syscall", "movs": "rep movsb", "stos": "rep stosb",
		"cpuid":  "mov r11, rbx; mov eax, 7; mov ecx, 0; cpuid; mov eax, ebx; mov rbx, r11; shl rcx, 32; add rax, rcx",
		"xgetbv": "mov ecx, 0; xgetbv",
	}[s.name]
}

func x86Others(target *mach.Target) (all []encoded) {
	all = x86VectorMoves(target)
	for _, distance := range []int64{-126, -127, 129, 130, 1 << 24, -1 << 24} {
		all = append(all, encodedBranch(target, codebuf.Always, distance, "9: jmp 9b+DISTANCE"))
		for condition, name := range x86Conditions {
			all = append(all, encodedBranch(target, codebuf.Condition(condition), distance, "9: j"+name+" 9b+DISTANCE"))
		}
	}
	for _, r := range target.Allocatable.List() {
		places := []mach.Loc{
			mach.InSlot.At(0), mach.InSlot.At(15), mach.InSlot.At(16), mach.Overflow.At(14), mach.Overflow.At(15),
		}
		for _, place := range places {
			moves := []mach.Move{
				{To: r.Loc(), From: place, Class: r.Class()}, {To: place, From: r.Loc(), Class: r.Class()},
			}
			for _, m := range moves {
				e := &mach.Encoding{Target: target}
				text := x86Line([]string{"mov", "vmovsd"}[m.Class], x86Operand(e, m.To, 64), x86Operand(e, m.From, 64))
				all = append(all, encodedBy(target, text, func(e *mach.Encoding) { target.Move(e, m) }))
			}
		}
	}
	// None of these may change the flags.
	for _, c := range []struct {
		to       mach.Reg
		bits     int64
		assembly string
	}{
		{0, 0, "mov eax, 0"}, {9, math.MaxUint32, "mov r9d, 0xffffffff"}, {1, math.MinInt32, "mov rcx, -0x80000000"},
		{14, 1 << 32, "movabs r14, 0x100000000"},
		{mach.FirstFloat + 9, 0, "vxorps xmm9, xmm9, xmm9"}, {mach.FirstFloat, 1, "mov r11d, 1; vmovq xmm0, r11"},
	} {
		all = append(all, encodedBy(target, c.assembly, func(e *mach.Encoding) {
			e.Func = &mach.Func{Values: []mach.Value{{Bits: uint64(c.bits)}}}
			target.Move(e, mach.Move{To: c.to.Loc(), From: mach.IsConstant.At(0), Class: c.to.Class()})
		}))
	}
	return append(all, encodedCalls(target, "9: call 9b+$0", "9: jmp 9b+$0", "call rax", "jmp rax", "ret")...)
}
