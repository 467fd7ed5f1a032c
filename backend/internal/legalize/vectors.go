package legalize

// A vector is two i64. An operator takes them apart into lanes, works on each, and puts them together again.

import (
	"encoding/binary"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// shape is the width of a vector's lanes, and the type that holds one.
type shape struct {
	width uint64
	typ   wasm.ValType
}

var shapes = map[string]shape{
	"i8x16": {8, wasm.I32}, "i16x8": {16, wasm.I32}, "i32x4": {32, wasm.I32}, "i64x2": {64, wasm.I64}, "v128": {64, wasm.I64},
	"f32x4": {32, wasm.F32}, "f64x2": {64, wasm.F64},
}

func integerShape(width uint64) shape {
	if width == 64 {
		return shape{width, wasm.I64}
	}
	return shape{width, wasm.I32}
}

func (s shape) count() int    { return int(128 / s.width) }
func (s shape) mask() uint64  { return 1<<s.width - 1 }
func (s shape) isFloat() bool { return s.typ == wasm.F32 || s.typ == wasm.F64 }

func (l *Legalizer) lane(vector pair, s shape, n int, signed bool) ssa.Value {
	at := uint64(n) * s.width
	bits := l.with("shr_u", vector[at/64], at%64)
	if s.width < 64 {
		bits = l.op(wasm.I32WrapI64, bits)
	}
	switch {
	case s.isFloat():
		return l.reinterpret(bits)
	case s.width >= 32:
		return bits
	case signed:
		return l.apply(map[uint64]string{8: "extend8_s", 16: "extend16_s"}[s.width], bits)
	}
	return l.with("and", bits, s.mask())
}

// placed returns a lane's bits at their place in their half.
func (l *Legalizer) placed(value ssa.Value, s shape, n int) ssa.Value {
	if typ := l.to.Type(value); typ == wasm.F32 || typ == wasm.F64 {
		value = l.reinterpret(value)
	}
	if s.width < 32 {
		value = l.with("and", value, s.mask())
	}
	return l.with("shl", l.widenWord(value), uint64(n)*s.width%64)
}

func (l *Legalizer) build(s shape, lane func(n int) ssa.Value) (vector pair) {
	for n := range s.count() {
		half, bits := &vector[n*2/s.count()], l.placed(lane(n), s, n)
		if *half != ssa.NoValue {
			bits = l.op(wasm.I64Or, *half, bits)
		}
		*half = bits
	}
	return vector
}

func (l *Legalizer) replace(vector pair, s shape, n int, value ssa.Value) pair {
	half := &vector[n*2/s.count()]
	*half = l.op(wasm.I64Or, l.with("and", *half, ^(s.mask()<<(uint64(n)*s.width%64))), l.placed(value, s, n))
	return vector
}

func (l *Legalizer) vector(v ssa.Value) pair {
	f := l.from
	prefix, name, _ := strings.Cut(f.Op(v).String(), ".")
	s, n := shapes[prefix], int(f.Immediates(v).Lane)
	switch {
	case f.Op(v).Info().Size != 0:
		return l.accessVector(v, name)
	case name == "const":
		wide := f.Wide(v)
		return l.build(s, func(n int) ssa.Value { return l.constant(wasm.I64, binary.LittleEndian.Uint64(wide[8*n:])) })
	case name == "shuffle":
		return l.build(s, func(n int) ssa.Value {
			chosen := int(f.Wide(v)[n])
			return l.lane(l.argPair(v, chosen/16), s, chosen%16, false)
		})
	case name == "splat":
		return l.build(s, func(int) ssa.Value { return l.arg(v, 0) })
	case strings.HasPrefix(name, "extract_lane"):
		return pair{l.lane(l.argPair(v, 0), s, n, strings.HasSuffix(name, "_s"))}
	case name == "replace_lane":
		return l.replace(l.argPair(v, 0), s, n, l.arg(v, 1))
	case f.Type(v) == wasm.I32:
		return pair{l.reduce(name, l.argPair(v, 0), s)}
	}
	operands := make([]pair, 3)
	for i := range f.Args(v) {
		operands[i] = l.argPair(v, i)
	}
	for word := range strings.SplitSeq(name, "_") {
		if from, ok := shapes[word]; ok {
			return l.build(s, func(n int) ssa.Value { return l.convertLane(name, operands, from, s, n) })
		}
	}
	return l.build(s, func(n int) ssa.Value { return l.computeLane(name, operands, s, n) })
}

var (
	laneLoads  = map[uint8]wasm.Op{1: wasm.I32Load8U, 2: wasm.I32Load16U, 4: wasm.I32Load, 8: wasm.I64Load}
	laneStores = map[uint8]wasm.Op{1: wasm.I32Store8, 2: wasm.I32Store16, 4: wasm.I32Store, 8: wasm.I64Store}
)

func (l *Legalizer) accessVector(v ssa.Value, name string) pair {
	size, n := l.from.Op(v).Info().Size, int(l.from.Immediates(v).Lane)
	s := integerShape(8 * uint64(size))
	switch {
	case name == "load":
		return pair{l.accessMemory(wasm.I64Load, v, 0), l.accessMemory(wasm.I64Load, v, 8)}
	case name == "store": // the far half goes first, so that a trap leaves nothing written
		l.accessMemory(wasm.I64Store, v, 8, l.argPair(v, 1)[1])
		return pair{l.accessMemory(wasm.I64Store, v, 0, l.arg(v, 1))}
	case strings.HasPrefix(name, "store"):
		return pair{l.accessMemory(laneStores[size], v, 0, l.lane(l.argPair(v, 1), s, n, false))}
	}
	loaded := l.accessMemory(laneLoads[size], v, 0)
	switch kind, suffix, _ := strings.Cut(name, "_"); suffix {
	case "lane":
		return l.replace(l.argPair(v, 1), s, n, loaded)
	case "splat":
		return l.build(s, func(int) ssa.Value { return loaded })
	case "zero":
		return pair{l.widenWord(loaded), l.constant(wasm.I64, 0)}
	default:
		from := integerShape(map[string]uint64{"load8x8": 8, "load16x4": 16, "load32x2": 32}[kind])
		to := integerShape(2 * from.width)
		return l.build(to, func(n int) ssa.Value { return l.convertLane("extend_low_"+suffix, []pair{{loaded}}, from, to, n) })
	}
}

func (l *Legalizer) reduce(name string, vector pair, s shape) (result ssa.Value) {
	for n := range s.count() {
		bit, combine := l.with("ne", l.lane(vector, s, n, false), 0), map[bool]string{true: "and", false: "or"}[name == "all_true"]
		if name == "bitmask" {
			bit = l.with("shl", l.with("lt_s", l.lane(vector, s, n, true), 0), uint64(n))
		}
		if n > 0 {
			bit = l.apply(combine, result, bit)
		}
		result = bit
	}
	return result
}
