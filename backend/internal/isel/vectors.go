package isel

// What the rules for vectors have besides the others: functions of constants, tests of values, and the folding of
// loads, which would otherwise take two more rules for each instruction.

import (
	"slices"
	"strings"

	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
)

// vectorFunction takes any one vector and up to two numbers. It has one of two forms, by what it gives.
type vectorFunction struct {
	number func(v mach.V128, a, b int) int64
	vector func(v mach.V128, a, b int64) mach.V128
}

// vectorFunctions is listed in docs/selection.md. Most are for the masks of shuffles, and are in shuffles.go.
var vectorFunctions = map[string]vectorFunction{
	"splat": {vector: func(_ mach.V128, width, n int64) mach.V128 { return mach.Splat(int(width), uint64(n)) }},
	"vector": {vector: func(_ mach.V128, low, high int64) mach.V128 {
		return mach.FromHalves(uint64(low), uint64(high))
	}},
	"high_halves": {vector: func(v mach.V128, _, _ int64) mach.V128 {
		low, high := v.Halves()
		return mach.FromHalves(low>>32, high>>32)
	}},
	"each_plus": {vector: eachPlus},
	"lacks":     {number: truthOf(lacks)},

	"only": {vector: onlyFrom},
	"part": {vector: partFrom},

	"lane":     {number: laneAt},
	"selector": {number: selector},
	"seconds":  {number: seconds},

	"moves_lanes": {number: truthOf(movesLanes)},
	"blends":      {number: truthOf(blends)},
	"slides":      {number: truthOf(slides)},
	"repeats":     {number: truthOf(repeats)},
	"reverses":    {number: truthOf(reverses)},
	"zips":        {number: truthOf(zips)},
	"unzips":      {number: truthOf(unzips)},
	"transposes":  {number: truthOf(transposes)},
}

func truthOf(test func(v mach.V128, a, b int) bool) func(v mach.V128, a, b int) int64 {
	return func(v mach.V128, a, b int) int64 { return mach.Truth(test(v, a, b)) }
}

// eachPlus adds a number to each lane.
func eachPlus(v mach.V128, width, number int64) mach.V128 {
	addend := mach.Splat(int(width), uint64(number))
	for lane := 0; lane < len(v); lane += int(width / 8) {
		carry := 0
		for i := lane; i < lane+int(width/8); i++ {
			sum := int(v[i]) + int(addend[i]) + carry
			v[i] = byte(sum)
			carry = sum >> 8
		}
	}
	return v
}

// lacks reports whether no lane is some number.
func lacks(v mach.V128, width, number int) bool {
	unwanted := mach.Splat(width, uint64(number))
	for lane := range slices.Chunk(v[:], width/8) {
		if slices.Equal(lane, unwanted[:len(lane)]) {
			return false
		}
	}
	return true
}

func (s *Selector) applyToVector(function *vectorFunction, args []item) item {
	var vector mach.V128
	if args[0].isVector {
		vector = s.out.Vectors[args[0].number]
		args = args[1:]
	}
	var numbers [2]int64
	for i, arg := range args {
		numbers[i] = arg.number
	}
	if function.vector != nil {
		return s.vectorItem(function.vector(vector, numbers[0], numbers[1]))
	}
	return numberItem(function.number(vector, int(numbers[0]), int(numbers[1])))
}

// valueTests say what is known of a value. Unlike a pattern they fold nothing, so the value may have other uses.
var valueTests = map[string]func(f *ssa.Func, v ssa.Value) bool{
	"is_mask":    func(f *ssa.Func, v ssa.Value) bool { return isMask(f, v, maxMaskDepth) },
	"is_narrow":  isNarrow,
	extendedTest: func(f *ssa.Func, v ssa.Value) bool { return f.Imm(v) == mach.Extended },
	"is_small":   isSmall,
}

const extendedTest = "is_extended"

// maxMaskDepth is how many bitwise operators isMask looks through. It is a judgement.
const maxMaskDepth = 2

// isMask reports whether each byte of a vector is known to be all ones or all zeros.
func isMask(f *ssa.Func, v ssa.Value, depth int) bool {
	_, name, _ := strings.Cut(f.Op(v).String(), ".")
	kind, _, _ := strings.Cut(name, "_")
	switch kind {
	case "eq", "ne", "lt", "gt", "le", "ge":
		return true
	case "not", "and", "andnot", "or", "xor":
		args := f.Args(v)
		return depth > 0 && isMask(f, args[0], depth-1) && isMask(f, args[len(args)-1], depth-1)
	}
	return false
}

// isNarrow reports whether each lane of 64 bits is known to have zeros in its high half.
func isNarrow(f *ssa.Func, v ssa.Value) bool {
	args := f.Args(v)
	switch f.Op(v) {
	case wasm.I64x2ExtendLowI32x4U, wasm.I64x2ExtendHighI32x4U:
		return true
	case wasm.I64x2ShrU:
		return f.IsConst(args[1]) && f.Imm(args[1])%64 >= 32
	case wasm.V128And:
		return isNarrowConstant(f, args[0]) || isNarrowConstant(f, args[1])
	}
	return isNarrowConstant(f, v)
}

func isNarrowConstant(f *ssa.Func, v ssa.Value) bool {
	if f.Op(v) != wasm.V128Const {
		return false
	}
	low, high := mach.V128(f.Wide(v)).Halves()
	return (low|high)>>32 == 0
}

// foldLoad takes an instruction that has a form with an address, and its arguments, which are on the stack from base
// on. If its M can be read from where a load would have read it, it rewrites the arguments and returns that form.
func (s *Selector) foldLoad(index, base int) int {
	spec := &s.rules.target.Instructions[index]
	// The result takes no argument.
	at := base + strings.IndexByte(spec.Shape, 'M') - 1
	// Only the last operand can be in memory. A load gains most from being there, and a constant next.
	if spec.Commutes && !s.isFoldableLoad(s.stack[at]) && (s.isFoldableLoad(s.stack[at-1]) || s.stack[at-1].isVector) {
		s.stack[at-1], s.stack[at] = s.stack[at], s.stack[at-1]
	}
	if !s.isFoldableLoad(s.stack[at]) {
		return index
	}

	load := s.stack[at].value
	s.values[load].isFolded = true
	var numbers [mach.MaxImmediates]item
	count := copy(numbers[:], s.stack[at+1:])
	// The parts of the address take the operand's place, before any numbers.
	s.stack = append(s.stack[:at], numberItem(int64(s.f.Imm(load))), s.valueItem(s.f.Args(load)[0], false))
	s.applyHelper(addressHelper, at, 1)
	s.stack = append(s.stack, numbers[:count]...)
	return index + 1
}

// isFoldableLoad applies the conditions of match.go to an argument of an instruction.
func (s *Selector) isFoldableLoad(it item) bool {
	if it.value == ssa.NoValue || it.isShared || s.f.Op(it.value) != wasm.V128Load {
		return false
	}
	state := &s.values[it.value]
	rootState := &s.values[s.root]
	return state.uses == 1 && !state.isDemanded && state.block == rootState.block && state.epoch == rootState.epoch
}
