package x86

// The instructions on vectors, which are in the VEX or EVEX form of 128 bits. Those need no alignment of an operand in
// memory, and overwrite no source but in a fused multiplication.
//
// Each has its real mnemonic as its name. After a dot, m says that the last operand is an address, and i that a shift
// is by an immediate. In and out say that a scalar enters or leaves a vector.

import "github.com/futamura/futamura/backend/internal/mach"

// Most of these have the same prefix, and are in one of three tables.
const (
	packed   = prefix66 | map0F
	packed38 = prefix66 | map0F38
	packed3A = prefix66 | map0F3A
)

// The opcodes that have several uses.
const (
	opLoadVector  = prefixF3 | map0F | 0x6f
	opStoreVector = prefixF3 | map0F | 0x7f
	opVpcmpeqd    = packed | 0x76
	opVpshufd     = packed | 0x70
	opVpxor       = packed | 0xef
)

// row is a name and an opcode.
type row struct {
	name   string
	opcode uint32
}

// commutative has the binary instructions whose operands may be swapped. For floats that can change which NaN comes
// out, as WebAssembly allows.
var commutative = []row{
	{"vpand", packed | 0xdb}, {"vpor", packed | 0xeb}, {"vpxor", opVpxor},
	{"vpaddb", packed | 0xfc}, {"vpaddw", packed | 0xfd}, {"vpaddd", packed | 0xfe}, {"vpaddq", packed | 0xd4},
	{"vpaddsb", packed | 0xec}, {"vpaddsw", packed | 0xed}, {"vpaddusb", packed | 0xdc}, {"vpaddusw", packed | 0xdd},
	{"vpavgb", packed | 0xe0}, {"vpavgw", packed | 0xe3},
	{"vpminsb", packed38 | 0x38}, {"vpminsw", packed | 0xea}, {"vpminsd", packed38 | 0x39},
	{"vpminub", packed | 0xda}, {"vpminuw", packed38 | 0x3a}, {"vpminud", packed38 | 0x3b},
	{"vpmaxsb", packed38 | 0x3c}, {"vpmaxsw", packed | 0xee}, {"vpmaxsd", packed38 | 0x3d},
	{"vpmaxub", packed | 0xde}, {"vpmaxuw", packed38 | 0x3e}, {"vpmaxud", packed38 | 0x3f},
	{"vpmullw", packed | 0xd5}, {"vpmulld", packed38 | 0x40}, {"vpmulhw", packed | 0xe5}, {"vpmulhuw", packed | 0xe4},
	{"vpmullq", needsEVEX | vexWide | packed38 | 0x40},
	{"vpmuldq", packed38 | 0x28}, {"vpmuludq", packed | 0xf4},
	{"vpmulhrsw", packed38 | 0x0b}, {"vpmaddwd", packed | 0xf5},
	{"vpcmpeqb", packed | 0x74}, {"vpcmpeqw", packed | 0x75}, {"vpcmpeqd", opVpcmpeqd}, {"vpcmpeqq", packed38 | 0x29},
	{"vaddps", map0F | 0x58}, {"vaddpd", packed | 0x58}, {"vmulps", map0F | 0x59}, {"vmulpd", packed | 0x59},
}

// ordered has the other binary instructions.
var ordered = []row{
	{"vpandn", packed | 0xdf},
	{"vpsubb", packed | 0xf8}, {"vpsubw", packed | 0xf9}, {"vpsubd", packed | 0xfa}, {"vpsubq", packed | 0xfb},
	{"vpsubsb", packed | 0xe8}, {"vpsubsw", packed | 0xe9}, {"vpsubusb", packed | 0xd8}, {"vpsubusw", packed | 0xd9},
	{"vpmaddubsw", packed38 | 0x04},
	{"vpcmpgtb", packed | 0x64}, {"vpcmpgtw", packed | 0x65},
	{"vpcmpgtd", packed | 0x66}, {"vpcmpgtq", packed38 | 0x37},
	{"vpsllw", packed | 0xf1}, {"vpslld", packed | 0xf2}, {"vpsllq", packed | 0xf3},
	{"vpsrlw", packed | 0xd1}, {"vpsrld", packed | 0xd2}, {"vpsrlq", packed | 0xd3},
	{"vpsraw", packed | 0xe1}, {"vpsrad", packed | 0xe2}, {"vpsraq", needsEVEX | vexWide | packed | 0xe2},
	{"vpacksswb", packed | 0x63}, {"vpackssdw", packed | 0x6b},
	{"vpackuswb", packed | 0x67}, {"vpackusdw", packed38 | 0x2b},
	{"vpunpcklbw", packed | 0x60}, {"vpunpcklwd", packed | 0x61},
	{"vpunpckldq", packed | 0x62}, {"vpunpcklqdq", packed | 0x6c},
	{"vpunpckhbw", packed | 0x68}, {"vpunpckhwd", packed | 0x69},
	{"vpunpckhdq", packed | 0x6a}, {"vpunpckhqdq", packed | 0x6d},
	{"vpshufb", packed38},
	{"vsubps", map0F | 0x5c}, {"vsubpd", packed | 0x5c}, {"vdivps", map0F | 0x5e}, {"vdivpd", packed | 0x5e},
	{"vminps", map0F | 0x5d}, {"vminpd", packed | 0x5d}, {"vmaxps", map0F | 0x5f}, {"vmaxpd", packed | 0x5f},
}

var binaryWithNumber = []row{
	{"vcmpps", map0F | 0xc2}, {"vcmppd", packed | 0xc2}, {"vshufps", map0F | 0xc6},
	{"vpalignr", packed3A | 0x0f}, {"vpblendw", packed3A | 0x0e}, {"vpblendd", packed3A | 0x02},
}

var unary = []row{
	{"vpabsb", packed38 | 0x1c}, {"vpabsw", packed38 | 0x1d}, {"vpabsd", packed38 | 0x1e},
	{"vpabsq", needsEVEX | vexWide | packed38 | 0x1f}, {"vpopcntb", needsEVEX | packed38 | 0x54},
	{"vcvtudq2ps", needsEVEX | prefixF2 | map0F | 0x7a}, {"vcvttps2udq", needsEVEX | map0F | 0x78},
	{"vsqrtps", map0F | 0x51}, {"vsqrtpd", packed | 0x51},
	{"vcvtdq2ps", map0F | 0x5b}, {"vcvttps2dq", prefixF3 | map0F | 0x5b},
	{"vcvtpd2ps", packed | 0x5a}, {"vcvttpd2dq", packed | 0xe6},
}

var unaryWithNumber = []row{{"vpshufd", opVpshufd}, {"vroundps", packed3A | 0x08}, {"vroundpd", packed3A | 0x09}}

// widening has the instructions that read only the start of their operand. No load of a whole vector may be folded into
// one, since that must trap even if only its end is out of bounds.
var widening = []row{
	{"vpmovsxbw", packed38 | 0x20}, {"vpmovsxwd", packed38 | 0x23}, {"vpmovsxdq", packed38 | 0x25},
	{"vpmovzxbw", packed38 | 0x30}, {"vpmovzxwd", packed38 | 0x33}, {"vpmovzxdq", packed38 | 0x35},
	{"vpmovsxbd", packed38 | 0x21}, {"vpmovzxbd", packed38 | 0x31},
	{"vcvtdq2pd", prefixF3 | map0F | 0xe6}, {"vcvtps2pd", map0F | 0x5a},
	{"vpbroadcastb", packed38 | 0x78}, {"vpbroadcastw", packed38 | 0x79},
	{"vpbroadcastd", packed38 | 0x58}, {"vpbroadcastq", packed38 | 0x59},
}

func addVectors(t *mach.Table) {
	for _, r := range commutative {
		addFolding(t, r, "VX", "", true)
	}
	for _, r := range ordered {
		addFolding(t, r, "VX", "", false)
	}
	for _, r := range binaryWithNumber {
		addFolding(t, r, "VX", "i", false)
	}
	for _, r := range unary {
		addFolding(t, r, "V", "", false)
	}
	for _, r := range unaryWithNumber {
		addFolding(t, r, "V", "i", false)
	}
	for _, r := range widening {
		addForms(t, r, "V", "X", "")
	}
	addFused(t, row{"vfmaddps", packed38 | 0x98})
	addFused(t, row{"vfmaddpd", vexWide | packed38 | 0x98})
	addFused(t, row{"vfnmaddps", packed38 | 0x9c})
	addFused(t, row{"vfnmaddpd", vexWide | packed38 | 0x9c})
	addVectorShifts(t)
	addVectorMoves(t)
	addLaneMoves(t)
}

// addForms adds an instruction twice: with a last operand of some shape, and with an address there.
// Before that come its result and perhaps one more register, and after it perhaps a number.
func addForms(t *mach.Table, r row, before, last, after string) {
	encode := func(e *mach.Encoding, o operand, number int64) {
		third := uint32(noThird)
		if len(before) > 1 {
			third = e.Reg(1)
		}
		if after == "" {
			vex(e, r.opcode, e.Reg(0), third, o)
		} else {
			vex(e, r.opcode, e.Reg(0), third, o, byte(number))
		}
	}
	t.Add(r.name, before+last+after, func(e *mach.Encoding) { encode(e, source(e, len(before)), e.Imm[0]) })
	t.Add(r.name+".m", before+"rbo"+after, func(e *mach.Encoding) { encode(e, address(e, len(before)), e.Imm[2]) })
}

// addFolding adds one that reads all 16 bytes of its last operand, and leaves the choice of form to selection.
func addFolding(t *mach.Table, r row, before, after string, commutes bool) {
	plain := len(*t)
	addForms(t, r, before, "M", after)
	(*t)[plain].FoldsLoad = true
	(*t)[plain].Commutes = commutes
}

// addFused adds one that takes a sum, and two factors whose product it adds to that. The hardware has three forms,
// each of which overwrites another operand. The row has the opcode of the first.
func addFused(t *mach.Table, r row) {
	const form213, form231 = 0x10, 0x20
	encode := func(e *mach.Encoding, last operand) {
		to, sum, factor := e.Reg(0), e.Reg(1), e.Reg(2)
		switch {
		case to != sum && to == factor:
			vex(e, r.opcode, to, sum, last)
		case to != sum && last.is(to):
			vex(e, r.opcode+form213, to, factor, register(sum))
		default:
			copyFloat(e, to, sum)
			vex(e, r.opcode+form231, to, factor, last)
		}
	}
	*t = append(*t, mach.Instruction{
		Name: r.name, Shape: "VYXM", FoldsLoad: true, Commutes: true,
		Encode: func(e *mach.Encoding) { encode(e, source(e, 3)) },
	})
	t.Add(r.name+".m", "VYXrbo", func(e *mach.Encoding) { encode(e, address(e, 3)) })
}

// addVectorShifts adds those by an immediate. They name their result as the third register.
func addVectorShifts(t *mach.Table) {
	const right, rightSigned, left = 2, 4, 6
	const ofWords, ofDwords, ofQwords = packed | 0x71, packed | 0x72, packed | 0x73
	add := func(name string, opcode, operation uint32) {
		t.Add(name+".i", "VXi", func(e *mach.Encoding) {
			vex(e, opcode, operation, e.Reg(0), source(e, 1), byte(e.Imm[0]))
		})
	}
	add("vpsllw", ofWords, left)
	add("vpslld", ofDwords, left)
	add("vpsllq", ofQwords, left)
	add("vpsrlw", ofWords, right)
	add("vpsrld", ofDwords, right)
	add("vpsrlq", ofQwords, right)
	add("vpsraw", ofWords, rightSigned)
	add("vpsrad", ofDwords, rightSigned)
	add("vpsraq", needsEVEX|vexWide|ofDwords, rightSigned)
}

// addVectorMoves adds the accesses of whole vectors, and the choices between two.
func addVectorMoves(t *mach.Table) {
	t.Add("vmovdqu.m", "Vrbo", func(e *mach.Encoding) { vex(e, opLoadVector, e.Reg(0), noThird, address(e, 1)) })
	t.Add("vmovdqu.store", "Xrbo", func(e *mach.Encoding) { vex(e, opStoreVector, e.Reg(0), noThird, address(e, 1)) })
	t.Add("vmovaps.if.vector", "VXXc", moveFloatIf)

	// These take their second operand wherever the third has its sign set. An immediate names that one.
	for _, r := range []row{
		{"vpblendvb", packed3A | 0x4c}, {"vblendvps", packed3A | 0x4a}, {"vblendvpd", packed3A | 0x4b},
	} {
		t.Add(r.name, "VXMX", func(e *mach.Encoding) {
			vex(e, r.opcode, e.Reg(0), e.Reg(1), source(e, 2), byte(e.Reg(3)<<4))
		})
	}
	t.Add("vptest", "XX", func(e *mach.Encoding) { vex(e, packed38|0x17, e.Reg(0), noThird, source(e, 1)) })
}

// addLaneMoves adds the instructions that have a scalar on one side.
func addLaneMoves(t *mach.Table) {
	addForms(t, row{"vmovd.vector", opVmovdIn}, "V", "a", "")
	addForms(t, row{"vmovq.vector", vexWide | opVmovdIn}, "V", "a", "")
	addForms(t, row{"vbroadcastss", packed38 | 0x18}, "V", "A", "")
	addForms(t, row{"vmovddup", prefixF2 | map0F | 0x12}, "V", "A", "")
	for _, r := range []row{
		{"vpinsrb", packed3A | 0x20}, {"vpinsrw", packed | 0xc4},
		{"vpinsrd", packed3A | 0x22}, {"vpinsrq", vexWide | packed3A | 0x22},
	} {
		addForms(t, r, "VX", "a", "i")
	}
	addForms(t, row{"vinsertps", packed3A | 0x21}, "VX", "A", "i")
	// These two put an f64 in the low lane, and in the high one.
	t.Add("vmovsd.in", "VXR", func(e *mach.Encoding) { vex(e, prefixF2|opLoadFloat, e.Reg(0), e.Reg(1), source(e, 2)) })
	t.Add("vmovlhps", "VXR", func(e *mach.Encoding) { vex(e, map0F|0x16, e.Reg(0), e.Reg(1), source(e, 2)) })

	// An integer that leaves a vector is the r/m operand.
	for _, r := range []row{
		{"vpextrb", packed3A | 0x14}, {"vpextrw", packed3A | 0x15},
		{"vpextrd", packed3A | 0x16}, {"vpextrq", vexWide | packed3A | 0x16},
	} {
		t.Add(r.name, "dXi", func(e *mach.Encoding) {
			vex(e, r.opcode, e.Reg(1), noThird, source(e, 0), byte(e.Imm[0]))
		})
		t.Add(r.name+".store", "Xrboi", func(e *mach.Encoding) {
			vex(e, r.opcode, e.Reg(0), noThird, address(e, 1), byte(e.Imm[2]))
		})
	}
	for _, r := range []row{{"vmovd", packed | 0x7e}, {"vmovq", vexWide | packed | 0x7e}} {
		t.Add(r.name+".lane", "dX", func(e *mach.Encoding) { vex(e, r.opcode, e.Reg(1), noThird, source(e, 0)) })
		t.Add(r.name+".store", "Xrbo", func(e *mach.Encoding) { vex(e, r.opcode, e.Reg(0), noThird, address(e, 1)) })
	}
	for _, r := range []row{{"vpmovmskb", packed | 0xd7}, {"vmovmskps", map0F | 0x50}, {"vmovmskpd", packed | 0x50}} {
		t.Add(r.name, "dX", func(e *mach.Encoding) { vex(e, r.opcode, e.Reg(0), noThird, source(e, 1)) })
	}

	// A float is the lowest lane of its register, and nothing reads the others.
	t.Add("vmovaps.out", "DX", func(e *mach.Encoding) { copyFloat(e, e.Reg(0), e.Reg(1)) })
	t.Add("vpshufd.out", "DXi", func(e *mach.Encoding) {
		vex(e, opVpshufd, e.Reg(0), noThird, source(e, 1), byte(e.Imm[0]))
	})
}

// moveVector is [encoder.Move] for a vector.
func (x encoder) moveVector(e *mach.Encoding, m mach.Move) {
	to := place(e, m.To)
	from := place(e, m.From)
	isConstant := m.From.Area() == mach.IsConstant
	switch {
	case isConstant && to.inMemory:
		low, high := e.VectorConstant(m.From).Halves()
		moveConstant(e, to, low, mach.Integer)
		moveConstant(e, place(e, m.To.Above()), high, mach.Integer)
	case from.inMemory && to.inMemory:
		// Moves of floats go through the integer scratch register, which leaves the other free to break a cycle.
		x.Move(e, mach.Move{To: m.To, From: m.From, Class: mach.Float})
		x.Move(e, mach.Move{To: m.To.Above(), From: m.From.Above(), Class: mach.Float})
	case isConstant && e.VectorConstant(m.From) == mach.V128{}:
		vex(e, opVpxor, to.base, to.base, to)
	case isConstant && e.VectorConstant(m.From) == mach.Splat(8, 0xff):
		vex(e, opVpcmpeqd, to.base, to.base, to)
	case from.inMemory:
		vex(e, opLoadVector, to.base, noThird, from)
	case to.inMemory:
		vex(e, opStoreVector, from.base, noThird, to)
	default:
		copyFloat(e, to.base, from.base)
	}
}
