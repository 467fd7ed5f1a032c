package native

// The assembly text of the instructions on vectors, for TestEncodingsAgreeWithLLVM.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
)

func (s sample) isOnVectors() bool { return strings.ContainsAny(s.shape, "VXYZM") }

// x86PartWidths gives the bits that an instruction accesses in memory, if that is less than a whole vector.
var x86PartWidths = map[int]string{
	8:  "vpbroadcastb vpinsrb vpextrb",
	16: "vpbroadcastw vpinsrw vpextrw",
	32: "vpbroadcastd vpinsrd vpextrd vmovd vbroadcastss vinsertps vpmovsxbd vpmovzxbd",
	64: "vpbroadcastq vpinsrq vpextrq vmovq vmovddup vcvtdq2pd vcvtps2pd " +
		"vpmovsxbw vpmovsxwd vpmovsxdq vpmovzxbw vpmovzxwd vpmovzxdq",
}

// vector relies on each name being the real mnemonic, and on the operands being in Intel's order but for a store's.
func (s x86Sample) vector() string {
	op := s.parts[0]
	switch {
	case s.name == "vmovaps.if.vector":
		s.name = "vmovaps.if"
		return s.control()
	case s.name == "vmovaps.out":
		return s.copying(1) + " "
	case strings.HasPrefix(op, "vf"):
		return s.fused()
	case op == "vmovdqu" && s.has("store"):
		return x86Line(op, s.last(128), s.at(0))
	}
	width := 128
	for bits, names := range x86PartWidths {
		if oneOf(op, names) {
			width = bits
		}
	}
	var operands []any
	for n, loc := range s.Locs {
		switch {
		case n == len(s.Locs)-1 && strings.Contains(s.shape, "bo"):
			operands = append(operands, s.last(width))
		case !loc.IsReg() || width == 64:
			operands = append(operands, s.sized(n, width))
		default:
			operands = append(operands, s.sized(n, 32))
		}
	}
	if s.has("store") {
		slices.Reverse(operands)
	}
	if strings.HasSuffix(s.shape, "i") {
		operands = append(operands, s.Imm[2*mach.Truth(strings.Contains(s.shape, "bo"))])
	}
	if oneOf(op, "vpmullq vpsraq vpabsq vpopcntb vcvtudq2ps vcvttps2udq") {
		return x86Line(op, operands...)
	}
	// LLVM would otherwise swap two operands for a shorter prefix.
	return x86Line("{vex3} "+op, operands...)
}

// fused takes the form whose digits say that the result's own register is the factor or the sum that it has.
func (s x86Sample) fused() string {
	named := func(form string) string { return strings.Replace(s.parts[0], "add", "add"+form, 1) }
	switch to := s.Locs[0]; {
	case to != s.Locs[1] && to == s.Locs[2]:
		return x86Line(named("132"), s.at(0), s.at(1), s.last(128))
	case to != s.Locs[1] && to == s.Locs[3]:
		return x86Line(named("213"), s.at(0), s.at(2), s.at(1))
	}
	return s.copying(1) + x86Line(named("231"), s.at(0), s.at(2), s.last(128))
}

// poolDistance is from the field that is patched to its constant.
const poolDistance = 0x1230

// encodedVectorMove is of a function whose value 0 is a constant.
func encodedVectorMove(target *mach.Target, to, from mach.Loc, constant mach.V128, assembly string) encoded {
	return encodedWithPool(target, constant, assembly, func(e *mach.Encoding) {
		target.Move(e, mach.Move{To: to, From: from, Class: mach.Vector})
	})
}

func encodedWithPool(target *mach.Target, constant mach.V128, assembly string, encode func(*mach.Encoding)) encoded {
	f := &mach.Func{Values: []mach.Value{{Class: mach.Vector, IsConstant: true}}, Vectors: []mach.V128{constant}}
	e := &mach.Encoding{Target: target, Func: f}
	encode(e)
	code, _ := e.Finish(target.Branch)
	withPool, _ := e.AppendPool(code, 0, func(code []byte, _ int64) bool {
		return target.Vectors.PatchPool(code, poolDistance)
	})
	return encoded{assembly, assembly, withPool[:len(code)]}
}

var (
	pooled     = mach.IsConstant.At(0)
	someVector = mach.FromHalves(5, 6)
)

func vectorRegister(number mach.Reg) mach.Loc { return (mach.FirstFloat + number).Loc() }

func x86VectorMoves(target *mach.Target) []encoded {
	move := func(to, from mach.Loc, assembly string) encoded {
		return encodedVectorMove(target, to, from, someVector, assembly)
	}
	withNumber := slices.IndexFunc(target.Instructions, func(in mach.Instruction) bool { return in.Name == "vpalignr" })
	return []encoded{
		move(vectorRegister(9), vectorRegister(2), "vmovaps xmm9, xmm2"),
		move(vectorRegister(9), mach.InSlot.At(2), "vmovdqu xmm9, [rsp+16]"),
		move(mach.Overflow.At(1), vectorRegister(3), "vmovdqu [r15-4120], xmm3"),
		move(mach.Overflow.At(1), mach.InSlot.At(2),
			"mov r11, [rsp+16]; mov [r15-4120], r11; mov r11, [rsp+24]; mov [r15-4112], r11"),
		move(mach.InSlot.At(2), pooled, "mov qword ptr [rsp+16], 5; mov qword ptr [rsp+24], 6"),
		move(vectorRegister(9), pooled, fill("vmovdqu xmm9, [rip+$0-4]", poolDistance)),
		encodedVectorMove(target, vectorRegister(9), pooled, mach.V128{}, "vpxor xmm9, xmm9, xmm9"),
		encodedVectorMove(target, vectorRegister(9), pooled, mach.Splat(8, 255), "vpcmpeqd xmm9, xmm9, xmm9"),
		// The distance counts from the end of the instruction, which is after its immediate.
		encodedWithPool(target, someVector, fill("vpalignr xmm1, xmm2, [rip+$0-5], 7", poolDistance),
			func(e *mach.Encoding) {
				e.Locs = []mach.Loc{vectorRegister(1), vectorRegister(2), pooled}
				e.Imm[0] = 7
				target.Instructions[withNumber].Encode(e)
			}),
	}
}

func arm64VectorNumbers(s sample) [][]int64 {
	switch {
	case !strings.HasSuffix(s.shape, "i"):
		return nil
	case s.parts[0] == "shl":
		return [][]int64{upTo(int64(s.width))}
	case oneOf(s.parts[0], "sshr ushr"):
		return [][]int64{upTo(int64(s.width))[1:]}
	}
	return [][]int64{upTo(int64(128 / s.width))}
}

var arm64LaneNames = map[int]string{8: "b", 16: "h", 32: "s", 64: "d", 128: "q"}

// arm64VectorForms gives the operands of each group of instructions. $0, $1 and $2 are the numbers of the registers,
// and $3 is the immediate. FULL is the arrangement of a whole vector, WIDE that with lanes twice as wide, HALF that of
// half a vector, and LANE the letter for one lane.
var arm64VectorForms = map[string]string{
	"add sub mul sqadd uqadd sqsub uqsub smax umax smin umin urhadd sqrdmulh addp umaxp sshl ushl " +
		"cmeq cmgt cmge cmhi cmhs uzp1 uzp2 trn1 trn2 zip1 zip2 and bic orr eor mla fmla fmls " +
		"fadd fsub fmul fdiv fmax fmin fcmeq fcmge fcmgt": "v$0.FULL, v$1.FULL, v$2.FULL",
	"abs neg cnt mvn rev16 rev32 rev64 fabs fneg fsqrt frintn frintm frintp frintz " +
		"scvtf ucvtf fcvtzs fcvtzu": "v$0.FULL, v$1.FULL",
	"cmeq.zero cmlt.zero":          "v$0.FULL, v$1.FULL, 0",
	"shl sshr ushr":                "v$0.FULL, v$1.FULL, $3",
	"ext":                          "v$0.FULL, v$1.FULL, v$2.FULL, $3",
	"tbl tbx":                      "v$0.FULL, {v$1.FULL}, v$2.FULL",
	"smull umull umlal":            "v$0.WIDE, v$1.HALF, v$2.HALF",
	"smull2 umull2":                "v$0.WIDE, v$1.FULL, v$2.FULL",
	"sxtl uxtl fcvtl":              "v$0.WIDE, v$1.HALF",
	"sxtl2 uxtl2 saddlp uaddlp":    "v$0.WIDE, v$1.FULL",
	"xtn uqxtn sqxtn sqxtun fcvtn": "v$0.HALF, v$1.WIDE",
	"sqxtn2 sqxtun2":               "v$0.FULL, v$1.WIDE",
	"addv uminv":                   "LANE$0, v$1.FULL",
	"dup":                          "v$0.FULL, INTEGER$1",
	"dup.lane dup.float":           "v$0.FULL, v$1.LANE[$3]",
	"dup.out":                      "LANE$0, v$1.LANE[$3]",
	"ins":                          "v$0.LANE[$3], INTEGER$1",
	"ins.float":                    "v$0.LANE[$3], v$1.LANE[0]",
	"umov smov":                    "INTEGER$0, v$1.LANE[$3]",
}

func arm64VectorAssembly(s sample) string {
	op := s.parts[0]
	regs := make([]uint32, 4)
	for n := range s.Locs {
		regs[n] = s.Reg(n)
	}
	copying := func(from uint32) string {
		if from == regs[0] {
			return ""
		}
		return fill("mov v$0.16b, v$1.16b; ", regs[0], from)
	}
	switch {
	case op == "bsl" && regs[0] == regs[1]:
		return fill("bif v$0.16b, v$1.16b, v$2.16b", regs[0], regs[2], regs[3])
	case op == "bsl" && regs[0] == regs[2]:
		return fill("bit v$0.16b, v$1.16b, v$2.16b", regs[0], regs[1], regs[3])
	case op == "bsl":
		return copying(regs[3]) + fill("bsl v$0.16b, v$1.16b, v$2.16b", regs[0], regs[1], regs[2])
	}

	text := ""
	if s.shape[1] == 'Y' {
		text = copying(regs[1])
		regs = slices.Delete(regs, 1, 2)
	}
	arrangement := func(bits, width int) string { return fmt.Sprint(bits/width, arm64LaneNames[width]) }
	names := strings.NewReplacer("FULL", arrangement(128, s.width), "HALF", arrangement(64, s.width),
		"WIDE", arrangement(128, 2*s.width), "LANE", arm64LaneNames[s.width], "INTEGER", []string{"w", "x"}[s.width/64])
	kind := strings.TrimSuffix(strings.Join(s.parts[:len(s.parts)-1], "."), ".v")
	for kinds, form := range arm64VectorForms {
		if oneOf(kind, kinds) {
			return text + op + " " + fill(names.Replace(form), regs[0], regs[1], regs[2], s.Imm[0])
		}
	}
	return ""
}

func arm64VectorMoves(target *mach.Target) []encoded {
	move := func(to, from mach.Loc, assembly string) encoded {
		return encodedVectorMove(target, to, from, someVector, assembly)
	}
	return []encoded{
		move(vectorRegister(29), vectorRegister(2), "mov v29.16b, v2.16b"),
		move(vectorRegister(29), mach.InSlot.At(40), "ldr q29, [sp, 320]"),
		move(mach.Overflow.At(1), vectorRegister(3), "stur q3, [x28, -24]"),
		move(mach.Overflow.At(1), mach.InSlot.At(2),
			"ldr x17, [sp, 16]; stur x17, [x28, -24]; ldr x17, [sp, 24]; stur x17, [x28, -16]"),
		move(mach.InSlot.At(2), pooled, "mov x17, 5; str x17, [sp, 16]; mov x17, 6; str x17, [sp, 24]"),
		move(vectorRegister(29), pooled, fill("ldr q29, .+$0", poolDistance)),
		encodedVectorMove(target, vectorRegister(29), pooled, mach.Splat(8, 0xa7), "movi v29.16b, 0xa7"),
		encodedWithPool(target, someVector, "mov x17, 5; fmov d29, x17; mov x17, 6; mov v29.d[1], x17",
			func(e *mach.Encoding) {
				e.AvoidsPool = true
				target.Move(e, mach.Move{To: vectorRegister(29), From: pooled, Class: mach.Vector})
			}),
	}
}
