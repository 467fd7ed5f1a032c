package mach

// A target with vector registers selects SIMD operators by rules of their own. Those rules compute with constants of 16
// bytes as the others do with numbers. Such a constant is either an operand, or the mask of a shuffle.

import "encoding/binary"

// VectorBytes is the size of a vector.
const VectorBytes = 16

// V128 is a vector's bytes, lowest first.
type V128 [VectorBytes]byte

// Vectors is the part of a [Target] that only functions with vectors need.
type Vectors struct {
	// Rules is the text of some more rules, which go before the target's others.
	Rules string
	// PatchPool fills in a use of the function's pool of constants, and reports whether the distance from there fits.
	// If one does not, the function is encoded again with [Encoding.AvoidsPool].
	PatchPool func(code []byte, distance int64) bool
}

// Extended is the immediate of an operator that runs only on processors with the target's extension.
// A rule asks for it with the condition (is_extended it).
const Extended = 1

// Splat returns the vector that has a number in every lane of some width in bits.
func Splat(width int, number uint64) V128 {
	var v V128
	for i := range v {
		v[i] = byte(number >> (8 * i % width))
	}
	return v
}

// FromHalves is the opposite of [V128.Halves].
func FromHalves(low, high uint64) V128 {
	var v V128
	binary.LittleEndian.PutUint64(v[:], low)
	binary.LittleEndian.PutUint64(v[8:], high)
	return v
}

// Halves returns the vector as two lanes.
func (v V128) Halves() (low, high uint64) {
	return binary.LittleEndian.Uint64(v[:]), binary.LittleEndian.Uint64(v[8:])
}
