package legalize

// On a target without vector registers, a vector is two i64. An operator takes them apart into lanes, works on each,
// and puts them together again.
// There are some 240 operators, and their names are regular, so the code goes by the words in those.

import (
	"encoding/binary"
	"strings"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

const (
	vectorBits  = 128
	vectorBytes = vectorBits / 8
	halfBits    = vectorBits / 2
)

// shape is the width of a vector's lanes, and the type that holds one.
type shape struct {
	width uint64
	typ   wasm.ValType
}

var shapes = map[string]shape{
	"i8x16": integerShape(8),
	"i16x8": integerShape(16),
	"i32x4": integerShape(32),
	"i64x2": integerShape(64),
	"f32x4": {width: 32, typ: wasm.F32},
	"f64x2": {width: 64, typ: wasm.F64},
	"v128":  integerShape(64), // The bitwise operators may take any lanes, and these are the fewest.
}

func integerShape(width uint64) shape {
	if width == 64 {
		return shape{width: width, typ: wasm.I64}
	}
	return shape{width: width, typ: wasm.I32}
}

func (s shape) lanes() int   { return int(vectorBits / s.width) }
func (s shape) mask() uint64 { return 1<<s.width - 1 }

// isNarrow reports whether a lane has fewer bits than the type that holds it.
func (s shape) isNarrow() bool { return s.width < widthOf(s.typ) }

// halfOf and shiftOf say which part of a pair a lane is in, and at which bit.
func (s shape) halfOf(n int) uint64  { return uint64(n) * s.width / halfBits }
func (s shape) shiftOf(n int) uint64 { return uint64(n) * s.width % halfBits }

// extractLane gives a lane as a value of its shape's type. A narrow one is extended.
func (l *Legalizer) extractLane(vector pair, s shape, n int, signed bool) ssa.Value {
	// The lane is shifted to the bottom of its half. A narrow one still has its neighbors above it, until the switch.
	bits := l.applyConst("shr_u", vector[s.halfOf(n)], s.shiftOf(n))
	if s.width < halfBits {
		bits = l.wrap(bits)
	}
	switch {
	case isFloat(s.typ):
		return l.reinterpret(bits)
	case !s.isNarrow():
		return bits
	case !signed:
		return l.applyConst("and", bits, s.mask())
	case s.width == 8:
		return l.apply("extend8_s", bits)
	}
	return l.apply("extend16_s", bits)
}

// positionLane gives an i64 that has a lane's bits at their place, and zeros elsewhere.
// A narrow value may have anything in its upper bits.
func (l *Legalizer) positionLane(value ssa.Value, s shape, n int) ssa.Value {
	// A comparison of floats gives integers, so this goes by the value and not by the shape.
	if isFloat(l.to.Type(value)) {
		value = l.reinterpret(value)
	}
	if s.isNarrow() {
		value = l.applyConst("and", value, s.mask())
	}
	return l.applyConst("shl", l.toI64(value), s.shiftOf(n))
}

// buildVector asks for each lane in turn.
func (l *Legalizer) buildVector(s shape, lane func(n int) ssa.Value) pair {
	var vector pair
	for n := range s.lanes() {
		bits := l.positionLane(lane(n), s, n)
		half := s.halfOf(n)
		if vector[half] != ssa.NoValue {
			bits = l.compute(wasm.I64Or, vector[half], bits)
		}
		vector[half] = bits
	}
	return vector
}

func (l *Legalizer) splat(s shape, value ssa.Value) pair {
	return l.buildVector(s, func(int) ssa.Value { return value })
}

func (l *Legalizer) replaceLane(vector pair, s shape, n int, value ssa.Value) pair {
	half := s.halfOf(n)
	others := l.applyConst("and", vector[half], ^(s.mask() << s.shiftOf(n)))
	vector[half] = l.compute(wasm.I64Or, others, l.positionLane(value, s, n))
	return vector
}

func (l *Legalizer) lowerVector(v ssa.Value) pair {
	f := l.from
	prefix, name, _ := strings.Cut(f.Op(v).String(), ".")
	s := shapes[prefix]
	lane := int(f.Immediates(v).Lane)
	switch {
	case f.IsAccess(v):
		return l.accessVector(v, name)
	case name == "const":
		bytes := f.Wide(v)
		return pair{
			l.constant(wasm.I64, binary.LittleEndian.Uint64(bytes[:halfBytes])),
			l.constant(wasm.I64, binary.LittleEndian.Uint64(bytes[halfBytes:])),
		}
	case name == "shuffle":
		// An index counts through the bytes of both operands.
		return l.buildVector(s, func(n int) ssa.Value {
			index := int(f.Wide(v)[n])
			return l.extractLane(l.argPair(v, index/vectorBytes), s, index%vectorBytes, false)
		})
	case name == "splat":
		return l.splat(s, l.arg(v, 0))
	case strings.HasPrefix(name, "extract_lane"):
		return pair{l.extractLane(l.argPair(v, 0), s, lane, isSigned(name))}
	case name == "replace_lane":
		return l.replaceLane(l.argPair(v, 0), s, lane, l.arg(v, 1))
	case f.Type(v) == wasm.I32:
		// Of the operators that are left, only the reductions give a scalar.
		return pair{l.reduce(name, l.argPair(v, 0), s)}
	}
	return l.lowerLanewise(v, name, s)
}

// lowerLanewise serves the operators that compute each lane of their result by one formula.
func (l *Legalizer) lowerLanewise(v ssa.Value, name string, s shape) pair {
	var operands vectorOperands
	for i := range l.from.Args(v) {
		operands[i] = l.argPair(v, i)
	}
	// A name such as extend_low_i8x16_s gives the shape of the operands.
	for word := range strings.SplitSeq(name, "_") {
		if from, isShape := shapes[word]; isShape {
			return l.buildVector(s, func(n int) ssa.Value { return l.convertLane(name, &operands, from, s, n) })
		}
	}
	return l.buildVector(s, func(n int) ssa.Value { return l.computeLane(name, &operands, s, n) })
}

// The scalar accesses, by their size in bytes.
var (
	loadsBySize  = map[uint8]wasm.Op{1: wasm.I32Load8U, 2: wasm.I32Load16U, 4: wasm.I32Load, 8: wasm.I64Load}
	storesBySize = map[uint8]wasm.Op{1: wasm.I32Store8, 2: wasm.I32Store16, 4: wasm.I32Store, 8: wasm.I64Store}
)

// extendingLoads gives the width of the lanes that each reads.
var extendingLoads = map[string]uint64{"load8x8": 8, "load16x4": 16, "load32x2": 32}

func (l *Legalizer) accessVector(v ssa.Value, name string) pair {
	switch name {
	case "load":
		return pair{
			l.accessMemory(wasm.I64Load, v, 0, ssa.NoValue),
			l.accessMemory(wasm.I64Load, v, halfBytes, ssa.NoValue),
		}
	case "store":
		// The far half goes first, so that a trap leaves nothing written.
		value := l.argPair(v, 1)
		l.accessMemory(wasm.I64Store, v, halfBytes, value[high])
		l.accessMemory(wasm.I64Store, v, 0, value[low])
		return pair{}
	}

	// All the others access one scalar.
	size := l.from.Op(v).Info().Size
	s := integerShape(8 * uint64(size))
	lane := int(l.from.Immediates(v).Lane)
	if strings.HasPrefix(name, "store") {
		l.accessMemory(storesBySize[size], v, 0, l.extractLane(l.argPair(v, 1), s, lane, false))
		return pair{}
	}
	loaded := l.accessMemory(loadsBySize[size], v, 0, ssa.NoValue)
	kind, suffix, _ := strings.Cut(name, "_")
	switch suffix {
	case "lane":
		return l.replaceLane(l.argPair(v, 1), s, lane, loaded)
	case "splat":
		return l.splat(s, loaded)
	case "zero":
		return pair{l.toI64(loaded), l.constant(wasm.I64, 0)}
	}
	// What was loaded is the low half of a vector, whose lanes are doubled in width.
	from := integerShape(extendingLoads[kind])
	to := integerShape(2 * from.width)
	operands := vectorOperands{{loaded}}
	return l.buildVector(to, func(n int) ssa.Value {
		return l.convertLane("extend_low_"+suffix, &operands, from, to, n)
	})
}

// reduce serves any_true, all_true and bitmask, which take one bit from each lane.
func (l *Legalizer) reduce(name string, vector pair, s shape) ssa.Value {
	combine := "or"
	if name == "all_true" {
		combine = "and"
	}
	result := l.laneBit(name, vector, s, 0)
	for n := 1; n < s.lanes(); n++ {
		result = l.apply(combine, result, l.laneBit(name, vector, s, n))
	}
	return result
}

func (l *Legalizer) laneBit(name string, vector pair, s shape, n int) ssa.Value {
	if name == "bitmask" {
		isNegative := l.applyConst("lt_s", l.extractLane(vector, s, n, true), 0)
		return l.applyConst("shl", isNegative, uint64(n))
	}
	return l.applyConst("ne", l.extractLane(vector, s, n, false), 0)
}
