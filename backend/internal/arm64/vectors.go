package arm64

// The instructions on vectors. After its mnemonic, each name has the width in bits of the lanes. Where operands and
// result differ, that is the narrower of the two. A 2 at the end of a mnemonic picks the high half of the narrow side.

import (
	"math/bits"

	"github.com/futamura/futamura/backend/internal/mach"
)

// The bits that most of these opcodes have.
const (
	// isFull picks all 128 bits, or the high half of them.
	isFull     = 1 << 30
	isUnsigned = 1 << 29
	fieldSize  = 22
)

// The opcodes that have several uses.
const (
	opVectorOrr = 0x4ea01c00
	opInsert    = 0x4e001c00
)

// vectorRow is an instruction at each of some widths. Its opcode is that at the narrowest one that the format has.
type vectorRow struct {
	name   string
	opcode uint32
	widths []int
}

var (
	allWidths    = []int{8, 16, 32, 64}
	narrowWidths = []int{8, 16, 32}
	smallWidths  = []int{8, 16}
	onlyBytes    = []int{8}
	floatWidths  = []int{32, 64}
)

var binaryOnIntegers = []vectorRow{
	{"add.v", 0x4e208400, allWidths}, {"sub.v", 0x6e208400, allWidths}, {"mul.v", 0x4e209c00, []int{16, 32}},
	{"sqadd", 0x4e200c00, smallWidths}, {"uqadd", 0x6e200c00, smallWidths},
	{"sqsub", 0x4e202c00, smallWidths}, {"uqsub", 0x6e202c00, smallWidths},
	{"smax", 0x4e206400, narrowWidths}, {"umax", 0x6e206400, narrowWidths},
	{"smin", 0x4e206c00, narrowWidths}, {"umin", 0x6e206c00, narrowWidths},
	{"urhadd", 0x6e201400, smallWidths}, {"sqrdmulh", 0x6e20b400, []int{16}},
	{"addp", 0x4e20bc00, []int{16, 32}}, {"umaxp", 0x6e20a400, []int{32}},
	{"sshl", 0x4e204400, allWidths}, {"ushl", 0x6e204400, allWidths},
	{"cmeq", 0x6e208c00, allWidths}, {"cmgt", 0x4e203400, allWidths}, {"cmge", 0x4e203c00, allWidths},
	{"cmhi", 0x6e203400, narrowWidths}, {"cmhs", 0x6e203c00, narrowWidths},
	{"smull", 0x0e20c000, narrowWidths}, {"smull2", 0x4e20c000, narrowWidths},
	{"umull", 0x2e20c000, narrowWidths}, {"umull2", 0x6e20c000, narrowWidths},
	{"uzp1", 0x4e001800, narrowWidths}, {"uzp2", 0x4e005800, narrowWidths},
	{"trn1", 0x4e002800, narrowWidths}, {"trn2", 0x4e006800, narrowWidths},
	{"zip1", 0x4e003800, allWidths}, {"zip2", 0x4e007800, allWidths},
	{"and.v", 0x4e201c00, onlyBytes}, {"bic", 0x4e601c00, onlyBytes},
	{"orr.v", opVectorOrr, onlyBytes}, {"eor.v", 0x6e201c00, onlyBytes},
	{"tbl", 0x4e000000, onlyBytes},
}

var unaryOnIntegers = []vectorRow{
	{"abs", 0x4e20b800, allWidths}, {"neg", 0x6e20b800, allWidths},
	{"cnt", 0x4e205800, onlyBytes}, {"mvn", 0x6e205800, onlyBytes},
	{"cmeq.zero", 0x4e209800, []int{64}}, {"cmlt.zero", 0x4e20a800, allWidths},
	{"rev16", 0x4e201800, onlyBytes}, {"rev32", 0x6e200800, smallWidths}, {"rev64", 0x4e200800, narrowWidths},
	{"saddlp", 0x4e202800, smallWidths}, {"uaddlp", 0x6e202800, narrowWidths},
	{"addv", 0x4e31b800, []int{16, 32}}, {"uminv", 0x6e31a800, narrowWidths},
	{"xtn", 0x0e212800, []int{32}}, {"uqxtn", 0x2e214800, []int{32}},
	{"sqxtn", 0x0e214800, narrowWidths}, {"sqxtun", 0x2e212800, smallWidths},
}

var binaryOnFloats = []vectorRow{
	{"fadd.v", 0x4e20d400, floatWidths}, {"fsub.v", 0x4ea0d400, floatWidths},
	{"fmul.v", 0x6e20dc00, floatWidths}, {"fdiv.v", 0x6e20fc00, floatWidths},
	{"fmax.v", 0x4e20f400, floatWidths}, {"fmin.v", 0x4ea0f400, floatWidths},
	{"fcmeq", 0x4e20e400, floatWidths}, {"fcmge", 0x6e20e400, floatWidths}, {"fcmgt", 0x6ea0e400, floatWidths},
}

var unaryOnFloats = []vectorRow{
	{"fabs.v", 0x4ea0f800, floatWidths}, {"fneg.v", 0x6ea0f800, floatWidths}, {"fsqrt.v", 0x6ea1f800, floatWidths},
	{"frintn.v", 0x4e218800, floatWidths}, {"frintm.v", 0x4e219800, floatWidths},
	{"frintp.v", 0x4ea18800, floatWidths}, {"frintz.v", 0x4ea19800, floatWidths},
	{"scvtf.v", 0x4e21d800, floatWidths}, {"ucvtf.v", 0x6e21d800, floatWidths},
	{"fcvtzs.v", 0x4ea1b800, floatWidths}, {"fcvtzu.v", 0x6ea1b800, floatWidths},
	{"fcvtn", 0x0e616800, []int{32}}, {"fcvtl", 0x0e617800, []int{32}},
}

// accumulating has the instructions that also read their result's register, and so have a tied operand.
var accumulating = []vectorRow{
	{"mla", 0x4e209400, []int{16, 32}}, {"umlal", 0x2e208000, []int{32}}, {"tbx", 0x4e001000, onlyBytes},
}

var accumulatingFloats = []vectorRow{{"fmla", 0x4e20cc00, floatWidths}, {"fmls", 0x4ea0cc00, floatWidths}}

// narrowingHigh has those that keep the low half of their result's register.
var narrowingHigh = []vectorRow{{"sqxtn2", 0x4e214800, smallWidths}, {"sqxtun2", 0x6e212800, smallWidths}}

// sizeOf is the logarithm of a lane's bytes.
func sizeOf(width int) uint32 { return uint32(bits.TrailingZeros(uint(width / 8))) }

func addVectors(t *mach.Table) {
	// The field for the size counts from bytes or, for floats, from singles.
	add := func(rows []vectorRow, shape string, narrowest int) {
		for _, r := range rows {
			for _, width := range r.widths {
				size := sizeOf(width) - sizeOf(narrowest)
				addVectorWord(t, sized(r.name, width), shape, r.opcode|size<<fieldSize, noNumbers)
			}
		}
	}
	add(binaryOnIntegers, "VXX", 8)
	add(unaryOnIntegers, "VX", 8)
	add(binaryOnFloats, "VXX", 32)
	add(unaryOnFloats, "VX", 32)
	add(accumulating, "VYZZ", 8)
	add(accumulatingFloats, "VYZZ", 32)
	add(narrowingHigh, "VYZ", 8)
	for _, width := range allWidths {
		addVectorShifts(t, width)
		addLaneMoves(t, width)
	}
	addVectorChoices(t)
	addWordWith(t, "ext.8", "VXXi", 0x6e000000, func(e *mach.Encoding) uint32 { return uint32(e.Imm[0]) << 11 })
}

// addVectorWord is addWordWith for an instruction that may have a tied operand. That is first copied to the result's
// register, and has no field of its own.
func addVectorWord(t *mach.Table, name, shape string, opcode uint32, numbers func(e *mach.Encoding) uint32) {
	if shape[1] != 'Y' {
		addWordWith(t, name, shape, opcode, numbers)
		return
	}
	t.Add(name, shape, func(e *mach.Encoding) {
		copyVector(e, e.Reg(0), e.Reg(1))
		word := twoRegs(opcode|numbers(e), e.Reg(0), e.Reg(2))
		if len(e.Locs) > 3 {
			word |= e.Reg(3) << fieldM
		}
		e.Word(word)
	})
}

func copyVector(e *mach.Encoding, to, from uint32) {
	if to != from {
		e.Word(threeRegs(opVectorOrr, to, from, from))
	}
}

// addVectorShifts adds those by an immediate. One field has both the width and the count: their sum for a shift to the
// left, and twice the width less the count for one to the right. So the latter cannot be by 0.
func addVectorShifts(t *mach.Table, width int) {
	left := func(e *mach.Encoding) uint32 { return uint32(int64(width)+e.Imm[0]) << fieldM }
	right := func(e *mach.Encoding) uint32 { return uint32(2*int64(width)-e.Imm[0]) << fieldM }
	addVectorWord(t, sized("shl", width), "VXi", 0x4f005400, left)
	addVectorWord(t, sized("sshr", width), "VXi", 0x4f000400, right)
	addVectorWord(t, sized("ushr", width), "VXi", 0x6f000400, right)
	if width == 64 {
		return
	}
	// An extension is a widening shift by 0.
	extend := 0x0f00a400 | uint32(width)<<fieldM
	addWord(t, sized("sxtl", width), "VX", extend)
	addWord(t, sized("sxtl2", width), "VX", extend|isFull)
	addWord(t, sized("uxtl", width), "VX", extend|isUnsigned)
	addWord(t, sized("uxtl2", width), "VX", extend|isUnsigned|isFull)
}

// laneField names a lane. Its lowest set bit gives the width, and the bits above that the number.
func laneField(width int, lane int64) uint32 { return uint32(2*lane+1) << sizeOf(width) << fieldM }

// addLaneMoves adds the instructions that move one lane. A float is lane 0 of its register.
func addLaneMoves(t *mach.Table, width int) {
	const opDuplicate, opDuplicateLane, opInsertLane, opUmov, opSmov = 0x4e000c00, 0x4e000400, 0x6e000400, 0x0e003c00,
		0x0e002c00
	lane := func(e *mach.Encoding) uint32 { return laneField(width, e.Imm[0]) }
	addWord(t, sized("dup", width), "Vr", opDuplicate|laneField(width, 0))
	addVectorWord(t, sized("dup.lane", width), "VXi", opDuplicateLane, lane)
	addVectorWord(t, sized("ins", width), "VYri", opInsert, lane)
	if width == 64 {
		addVectorWord(t, sized("umov", width), "dXi", opUmov|isFull, lane)
	} else {
		addVectorWord(t, sized("umov", width), "dXi", opUmov, lane)
	}
	if width < 32 {
		addVectorWord(t, sized("smov", width), "dXi", opSmov, lane)
		return
	}
	const opExtractFloat = 0x5e000400
	addWord(t, sized("dup.float", width), "VR", opDuplicateLane|laneField(width, 0))
	addVectorWord(t, sized("ins.float", width), "VYLi", opInsertLane, lane)
	addVectorWord(t, sized("dup.out", width), "DXi", opExtractFloat, lane)
}

func addVectorChoices(t *mach.Table) {
	// Each of three instructions overwrites another operand of a bitwise select, so a copy is seldom needed.
	t.Add("bsl.8", "VXXX", func(e *mach.Encoding) {
		const opBsl, opBit, opBif = 0x6e601c00, 0x6ea01c00, 0x6ee01c00
		to, ifSet, ifClear, mask := e.Reg(0), e.Reg(1), e.Reg(2), e.Reg(3)
		switch to {
		case ifSet:
			e.Word(threeRegs(opBif, to, ifClear, mask))
		case ifClear:
			e.Word(threeRegs(opBit, to, ifSet, mask))
		default:
			copyVector(e, to, mask)
			e.Word(threeRegs(opBsl, to, ifSet, ifClear))
		}
	})
}

// moveVector is [encoder.Move] for a vector.
func (x encoder) moveVector(e *mach.Encoding, m mach.Move) {
	isConstant := m.From.Area() == mach.IsConstant
	switch {
	case m.To.IsReg() && m.From.IsReg():
		copyVector(e, m.To.Reg().Number(), m.From.Reg().Number())
	case m.To.IsReg() && isConstant:
		loadVector(e, m.To.Reg().Number(), e.VectorConstant(m.From))
	case m.To.IsReg():
		holder, offset := e.Place(m.From)
		(load | ofVector).atOffset(e, m.To.Reg().Number(), holder, offset)
	case m.From.IsReg():
		holder, offset := e.Place(m.To)
		(store | ofVector).atOffset(e, m.From.Reg().Number(), holder, offset)
	case isConstant:
		low, high := e.VectorConstant(m.From).Halves()
		loadNumber(e, forMemory, low)
		x.Move(e, mach.Move{To: m.To, From: mach.Reg(forMemory).Loc()})
		loadNumber(e, forMemory, high)
		x.Move(e, mach.Move{To: m.To.Above(), From: mach.Reg(forMemory).Loc()})
	default:
		// The halves go through an integer register, since the scratch one for vectors may be breaking a cycle.
		x.Move(e, mach.Move{To: m.To, From: m.From})
		x.Move(e, mach.Move{To: m.To.Above(), From: m.From.Above()})
	}
}

// loadVector makes a constant.
func loadVector(e *mach.Encoding, to uint32, v mach.V128) {
	const opMoviBytes, opLoadLiteral = 0x4f00e400, 0x9c000000
	switch {
	case v == mach.Splat(8, uint64(v[0])):
		// The byte is split between two fields.
		e.Word(opMoviBytes | uint32(v[0]>>5)<<16 | uint32(v[0]&31)<<5 | to)
	case e.AvoidsPool:
		low, high := v.Halves()
		loadNumber(e, forMemory, low)
		e.Word(twoRegs(opFmovIn, to, forMemory))
		loadNumber(e, forMemory, high)
		e.Word(twoRegs(opInsert|laneField(64, 1), to, forMemory))
	default:
		e.UsePool(v)
		e.Word(opLoadLiteral | to)
	}
}
