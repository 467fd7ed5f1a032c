package native

import (
	"fmt"
	"math/bits"
	"strconv"
	"strings"

	"github.com/futamura/futamura/backend/internal/codebuf"
	"github.com/futamura/futamura/backend/internal/mach"
)

var arm64Dialect = dialect{
	flags: []string{"--triple=aarch64"}, raw: ".inst", nop: []byte{0x1f, 0x20, 0x03, 0xd5},
	numbers: arm64Numbers, assembly: arm64Assembly, others: arm64Others,
}

var arm64Conditions = strings.Fields("eq ne hs lo mi pl vs vc hi ls ge lt gt le")

// arm64Patterns lists every immediate of a logical instruction.
func arm64Patterns(width int) (all []int64) {
	for size := 2; size <= width; size *= 2 {
		for ones := 1; ones < size; ones++ {
			var pattern uint64
			for at := 0; at < 64; at += size {
				pattern |= (1<<ones - 1) << at
			}
			for rotation := range size {
				all = append(all, int64(bits.RotateLeft64(pattern, rotation))<<(64-width)>>(64-width))
			}
		}
	}
	return all
}

func arm64Numbers(s sample) [][]int64 {
	switch op := s.parts[0]; {
	case s.isOnVectors() && !oneOf(op, "ldr str"):
		return arm64VectorNumbers(s)
	case s.shape == "ic":
		return [][]int64{{0}, upTo(14)}
	case strings.HasSuffix(s.shape, "c"):
		return [][]int64{upTo(14)}
	case s.shape == "drrii":
		return [][]int64{upTo(3 + mach.Truth(op != "add" && op != "sub")), upTo(int64(s.width))}
	case s.has("i") && op == "and":
		return [][]int64{arm64Patterns(s.width)}
	case s.has("i") && oneOf(op, "orr eor tst"):
		return [][]int64{{1, -2, 0xff0, 0x7fffffff, -1 << 31}}
	case s.has("i"):
		return [][]int64{{0, 1, 0xfff, 0x1000, 0xfff000}}
	case strings.HasSuffix(s.shape, "rri"):
		return [][]int64{
			{0, 1, 8, 255, 257, -1, -256, -257, 4095, 4096, 8190, 8192, 16380, 16384, 32760, 32768, 0x7fff0000, -65536},
		}
	}
	return nil
}

func arm64Register(loc mach.Loc, width int) string {
	if loc.Reg().Class() == mach.Integer && loc.Reg().Number() == 31 {
		return []string{"wzr", "xzr"}[width/64]
	}
	return fmt.Sprint([][]string{{"w", "x"}, {"s", "d"}}[loc.Reg().Class()][width/64], loc.Reg().Number())
}

func arm64Assembly(s sample) string {
	op := s.parts[0]
	// with gives each register a width, and those that it has none for the last.
	with := func(mnemonic string, widths ...int) string {
		var operands []string
		for n, loc := range s.Locs {
			operands = append(operands, arm64Register(loc, widths[min(n, len(widths)-1)]))
		}
		return mnemonic + " " + strings.Join(operands, ", ")
	}
	switch {
	case strings.HasPrefix(op, "ldr") || strings.HasPrefix(op, "str"):
		return arm64Access(s)
	case s.isOnVectors():
		return arm64VectorAssembly(s)
	case oneOf(op, "adc sbc"):
		at := func(n int) string { return arm64Register(s.Locs[n], 64) }
		carry := map[string]string{"adc": "cmn", "sbc": "cmp"}[op]
		return fill("$0 $1, $2; $3 $4, $5, $6", carry, at(1), at(2), op, at(0), at(3), at(4))
	case s.has("uxtw") || s.has("sxtw"):
		return with(op, 64, 64, 32) + ", " + s.parts[1]
	case oneOf(op, "add sub and orr eor") && !s.has("i"):
		return fill("$0, $1 $2", with(op, s.width), []string{"lsl", "lsr", "asr", "ror"}[s.Imm[0]], s.Imm[1])
	case oneOf(op, "add sub and orr eor cmn cmp tst") && s.has("i"):
		return fill("$0, $1", with(op, s.width), s.Imm[0])
	case oneOf(op, "cmp udiv sdiv smulh umulh lsl lsr asr ror madd msub rbit clz"),
		oneOf(op, "fmul fdiv fadd fsub fmax fmin fabs fneg fsqrt frintn frintp frintm frintz fcmp fmov"):
		return with(op, s.width)
	case oneOf(op, "sxtb sxth"):
		return with(op, s.width, 32)
	case op == "sxtw":
		return with(op, 64, 32)
	case op == "fcvt":
		return with(op, 32+64-s.width, s.width)
	case oneOf(op, "scvtf ucvtf fcvtzs fcvtzu"):
		integer, _ := strconv.Atoi(s.parts[1])
		if op[0] == 'f' {
			return with(op, integer, s.width)
		}
		return with(op, s.width, integer)
	case oneOf(op, "cbz cbnz"):
		return with(op, s.width) + ", 1f"
	case op == "b":
		return "b." + arm64Conditions[s.Imm[len(s.shape)-1]] + " 1f"
	case oneOf(op, "csel fcsel"):
		return with(op, 64) + ", " + arm64Conditions[s.Imm[0]]
	case op == "cset":
		return with(op, 32) + ", " + arm64Conditions[s.Imm[0]]
	case op == "mov":
		return with(map[string]string{"base": "add x28,", "stack": "add sp,"}[s.parts[1]], 64) + ", 0"
	case op == "adr":
		return fill("adr $0, .; movz x15, $1 & 0xffff; movk x15, $1 >> 16 & 0xffff, lsl 16; add $0, $0, w15, sxtw",
			arm64Register(s.Locs[0], 64), symbolDistance)
	case op == "svc":
		return "svc 0"
	}
	return ""
}

// arm64Access relies on LLVM to choose between a scaled and an unscaled offset.
func arm64Access(s sample) string {
	op := s.parts[0]
	offset := s.Imm[0]
	width := s.width
	size := map[byte]int64{'b': 1, 'h': 2, 'w': 4, 'r': int64(width / 8)}[op[len(op)-1]]
	if op == "ldrsw" {
		width = 64
	}
	value := fmt.Sprint(arm64LaneNames[width], s.Reg(0))
	if !s.isOnVectors() {
		value = arm64Register(s.Locs[0], width)
	}
	start := fill("$0 $1, [$2, ", op, value, arm64Register(s.Locs[1], 64))
	switch {
	case s.Locs[2].Reg() != 31:
		return start + arm64Register(s.Locs[2], 32) + ", uxtw]"
	case -256 <= offset && offset < 256 || offset >= 0 && offset%size == 0 && offset/size < 4096:
		return fill("$0$1]", start, offset)
	}
	return fill("mov x15, $1; $0x15]", start, offset)
}

func arm64Others(target *mach.Target) (all []encoded) {
	const reach, onRegister = 1 << 20, 1 << 8
	all = arm64VectorMoves(target)
	opposites := map[codebuf.Condition][2]string{
		onRegister | 5<<1:              {"cbz w5,", "cbnz w5,"},
		onRegister | 1<<31 | 27<<1 | 1: {"cbnz x27,", "cbz x27,"},
	}
	for condition, name := range arm64Conditions {
		opposites[codebuf.Condition(condition)] = [2]string{"b." + name, "b." + arm64Conditions[condition^1]}
	}
	for condition, names := range opposites {
		for _, distance := range []int64{reach - 4, -reach} {
			all = append(all, encodedBranch(target, condition, distance, names[0]+" .+DISTANCE"))
		}
		for _, distance := range []int64{reach, -reach - 4} {
			all = append(all, encodedBranch(target, condition, distance, names[1]+" .+8; b .+DISTANCE-4"))
		}
	}
	for _, distance := range []int64{1<<27 - 4, -1 << 27} {
		all = append(all, encodedBranch(target, codebuf.Always, distance, "b .+DISTANCE"))
	}
	return append(all, encodedCalls(target, "bl .+$0", "b .+$0", "blr x9", "br x9", "ret")...)
}
