package native

// The specification's scripts give each vector operator its operands in registers. These cases give them in the other
// ways that the rules tell apart, and compare the results with Wasmtime's as selection_test.go does.

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa/opt"
)

var vectorSeed = flag.Uint64("vectors", 1, "the `seed` of the random functions on vectors")

// These are made of a case's two numbers: in a register, in another, and as they lie in memory.
const (
	firstVector  = "(i64x2.replace_lane 1 (i64x2.splat Y.i64) X.i64)"
	secondVector = "(i64x2.replace_lane 0 (i64x2.splat (i64.rotl Y.i64 (i64.const 32))) X.i64)"
	loadedVector = "(v128.load P)"

	// A case finds the first two in locals.
	getA = "(local.get $a)"
	getB = "(local.get $b)"

	zeroVector = "(v128.const i64x2 0 0)"
	edgeVector = "(v128.const i32x4 0x80007fff 0xbfc000ff 0x7f800000 0x40018080)"
	// No lane of this, at any width, is zero, all ones or only a sign. Its neighbors are among the operands.
	plainVector = "(v128.const i32x4 0x7ffefe01 0x3fc10101 0xdeadbeef 0x01017f81)"
)

// checkVectors takes code that gives a vector. A case may declare more locals first, up to a bar.
func checkVectors(t *testing.T, cases []string) {
	const frame = `(local $a v128) (local $b v128) %s (local.set $a %s) (local.set $b %s) (local.set $a %s)
		(i64.sub (i64.rotl (i64x2.extract_lane 0 (local.get $a)) (i64.const 1)) (i64x2.extract_lane 1 (local.get $a)))`
	var whole []string
	for _, code := range cases {
		locals, body, declares := strings.Cut(code, "|")
		if !declares {
			locals, body = "", code
		}
		whole = append(whole, fmt.Sprintf(frame, locals, firstVector, secondVector, body))
	}
	checkSelectionOn(t, []string{"x86_64-linux", "aarch64-linux"}, whole)
}

// applied gives an operator its operands. Where a NaN's bits are not specified, it makes them all ones.
func applied(op wasm.Op, operands ...string) string {
	code := fmt.Sprintf("(%v %s)", op, strings.Join(operands, " "))
	shape, name, _ := strings.Cut(op.String(), ".")
	if shape[0] != 'f' || oneOf(name, "abs neg pmin pmax eq ne lt gt le ge") {
		return code
	}
	return fmt.Sprintf("(v128.or (local.tee $n %s) (%s.ne (local.get $n) (local.get $n)))", code, shape)
}

// vectorOperators returns those without immediates that take some types and give a vector, and have only one result.
func vectorOperators(params ...wasm.ValType) (ops []wasm.Op) {
	for op := range wasm.NumOps {
		info := op.Info()
		isPlain := info.Fixed && info.Imm == wasm.ImmNone && !strings.Contains(info.Name, "relaxed")
		if isPlain && info.Result == wasm.V128 && slices.Equal(info.Params, params) {
			ops = append(ops, op)
		}
	}
	return ops
}

func TestSelectionOfVectorOperands(t *testing.T) {
	var cases []string
	add := func(op wasm.Op, operands ...string) {
		cases = append(cases, "(local $n v128)|"+applied(op, operands...))
	}
	for _, op := range vectorOperators(wasm.V128) {
		add(op, loadedVector)
		add(op, "(v128.load64_zero P)")
	}
	for _, op := range vectorOperators(wasm.V128, wasm.V128) {
		add(op, getA, loadedVector)
		add(op, loadedVector, getB)
		add(op, getA, edgeVector)
		add(op, edgeVector, loadedVector)
		add(op, getB, plainVector)
	}
	for _, op := range vectorOperators(wasm.V128, wasm.I32) {
		for _, count := range []int{0, 1, 7, 9, 31, 32, -1} {
			add(op, getA, fmt.Sprintf("(i32.const %d)", count))
		}
	}
	checkVectors(t, cases)
}

func TestSelectionOfVectorIdioms(t *testing.T) {
	// Each near miss stands beside what a rule looks for.
	factors := []string{
		getA, edgeVector, "(v128.const i64x2 0xffffffff 3)", "(v128.const i64x2 3 0x100000000)",
		"(i64x2.shr_u " + getB + " (i32.const 32))", "(i64x2.shr_u " + getA + " (i32.const 95))",
		"(v128.and " + getA + " (v128.const i64x2 0xffffffff 0xffffffff))",
		"(v128.and " + getB + " (v128.const i64x2 0xffffffff 0xffff))",
		"(i64x2.extend_high_i32x4_u " + getA + ")", "(i64x2.extend_low_i32x4_s " + getA + ")",
	}
	masks := []string{
		"(i16x8.lt_u $A $B)", "(i32x4.ne $A $B)", "(f64x2.ge $A $B)", "(v128.not (i8x16.gt_s $A $B))",
		"(v128.and (i8x16.eq $A $B) (f32x4.lt $A $B))", "(v128.or (i8x16.eq $A $B) $B)", "(i8x16.min_s $A $B)",
	}
	shapes := strings.Fields("i8x16 i16x8 i32x4 i64x2")
	cases := slices.Concat(
		everyWay("(i64x2.mul $0 $1)", factors, factors),
		everyWay("(v128.bitselect $A $1 $0)", masks, []string{getB, loadedVector, zeroVector}),
		everyWay("(v128.$3 ($0.shl $A (i32.const $1)) ($0.shr_u $A (i32.const $2)))", shapes[1:],
			strings.Fields("0 8 48"), strings.Fields("0 8 16 24 56"), []string{"xor"}),
		everyWay("(v128.or (i32x4.$0 $1 (i32.const 8)) (i32x4.shl $A (i32.const 24)))",
			[]string{"shr_u", "shr_s"}, []string{getA, getB}),
		everyWay("(v128.and $0 $1)", []string{getA, "(v128.not $A)"}, []string{"(v128.not $B)", loadedVector}),
		everyWay("($0.$1 $A ($0.splat (i32.const $2)))", shapes[:3], []string{"lt_u", "gt_u"},
			strings.Fields("0 1 127 128 255 256 4096 -2 -1")),
		everyWay("(i32x4.replace_lane $0 "+zeroVector+" X.i32)", []string{"0", "1"}),
		everyWay("($0.add $1 ($0.mul $A $B))", shapes[1:3], []string{getA, getB, edgeVector}),
		everyWay("(i32x4.extend_low_i16x8_$0 (i16x8.extend_low_i8x16_$1 $2))", []string{"s", "u"}, []string{"s", "u"},
			[]string{getA, "(v128.load32_zero P)"}),
		everyWay("(select $A $1 $0)",
			slices.Concat(everyWay("($0.all_true $A)", shapes), everyWay("(i32.eqz ($0.bitmask $B))", shapes),
				[]string{"(v128.any_true (v128.and $A $B))", "(i64.lt_s X.i64 Y.i64)"}),
			[]string{getB, zeroVector}),
		everyWay("(block (result v128) ($0.store P ($0x4.extract_lane $1 $B)) (v128.load P))",
			[]string{"i32", "f32"}, []string{"0", "3"}),
		everyWay("(block (result v128) ($0.store P ($0x2.extract_lane $1 $B)) (v128.load P))",
			[]string{"i64", "f64"}, []string{"0", "1"}),
		everyWay("($0 ($1.load offset=3 P))", []string{"f32x4.splat", "f32x4.replace_lane 2 $A"}, []string{"f32"}),
		[]string{
			"(f64x2.splat (f64.load offset=8 P))", "(i8x16.splat (i32.const 0x1fe))", "(f32x4.splat (f32.const -2))",
			// A load stays before whatever may change what it reads.
			"(block (result v128) $A (v128.load P) (call $overwrite P) i32x4.add)",
			"(block (result v128) $A (v128.load P) (i32.store8 P Y.i32) i32x4.sub)",
		},
	)
	for i := range cases {
		cases[i] = strings.NewReplacer("$A", getA, "$B", getB).Replace(cases[i])
	}
	checkVectors(t, cases)
}

// regularMasks has each pattern that some target has an instruction for, at each width of lane.
func regularMasks() (masks [][]int) {
	for size := 1; size <= 8; size *= 2 {
		lanes := 16 / size
		for _, source := range []func(lane int) int{
			func(n int) int { return n/2 + n%2*lanes },
			func(n int) int { return n/2 + n%2*lanes + lanes/2 },
			func(n int) int { return 2 * n },
			func(n int) int { return 2*n + 1 },
			func(n int) int { return n&^1 + n%2*lanes },
			func(n int) int { return n | 1 + n%2*lanes },
			func(n int) int { return n + n%2*lanes },
			func(n int) int { return n + lanes - 1 },
			func(n int) int { return n ^ 1 },
			func(n int) int { return n ^ (lanes/2 - 1) },
			func(n int) int { return 3*n%lanes + 2*n/lanes*lanes },
			func(int) int { return lanes - 1 },
		} {
			var mask []int
			for i := range 16 {
				mask = append(mask, source(i/size)*size+i%size)
			}
			masks = append(masks, mask)
		}
	}
	return masks
}

func shuffled(mask []int, flipped int, first, second string) string {
	text := "(i8x16.shuffle"
	for _, index := range mask {
		text += fmt.Sprint(" ", index^flipped)
	}
	return text + " " + first + " " + second + ")"
}

// randomMask moves whole lanes of some width.
func randomMask(random *rand.Rand) (mask []int) {
	size := 1 << random.IntN(4)
	for len(mask) < 16 {
		lane := random.IntN(32 / size)
		for i := range size {
			mask = append(mask, lane*size+i)
		}
	}
	return mask
}

func TestSelectionOfShuffles(t *testing.T) {
	// The sum makes all 32 bytes differ, for most operands.
	const first = "(i8x16.add " + getA + " (v128.const i8x16 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16))"
	const second = "(i8x16.add " + getB + " (v128.const i8x16 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35 36))"
	random := rand.New(rand.NewPCG(7, 8))
	masks := regularMasks()
	for range 24 {
		masks = append(masks, randomMask(random))
	}
	var cases []string
	for _, mask := range masks {
		nearMiss := slices.Clone(mask)
		nearMiss[random.IntN(16)] ^= 1 << random.IntN(5)
		cases = append(cases,
			shuffled(mask, 0, first, second), shuffled(mask, 16, first, loadedVector),
			shuffled(mask, 0, "(local.tee $a "+first+")", getA), shuffled(nearMiss, 0, first, second),
			shuffled(mask, 16*random.IntN(2), zeroVector, second), shuffled(mask, 0, first, zeroVector))
	}
	checkVectors(t, cases)
}

// vectorWriter draws code on more vectors than any target has registers for.
type vectorWriter struct {
	*rand.Rand
	unary, binary, shifts []wasm.Op
}

// rotatedVectors is how many the function $rotate takes and returns, after an f64.
const vectorLocals, rotatedVectors = 36, 11

func (w vectorWriter) local() string { return fmt.Sprint("$v", w.IntN(vectorLocals)) }

func (w vectorWriter) pick(ops []wasm.Op) wasm.Op { return ops[w.IntN(len(ops))] }

func (w vectorWriter) expression(depth int) string {
	operand := func() string { return w.expression(depth - 1) }
	choice := w.IntN(12)
	switch {
	case depth == 0 && choice == 0:
		return loadedVector
	case depth == 0 && choice == 1:
		return fmt.Sprintf("(v128.const i64x2 %d %d)", w.Uint64(), w.IntN(3)-1)
	case depth == 0:
		return "(local.get " + w.local() + ")"
	case choice < 2:
		return applied(w.pick(w.unary), operand())
	case choice == 2:
		return applied(w.pick(w.shifts), operand(), "Y.i32")
	case choice == 3:
		return shuffled(randomMask(w.Rand), 0, operand(), operand())
	case choice == 4:
		return applied(wasm.V128Bitselect, operand(), operand(), operand())
	case choice == 5:
		// A float shares the registers.
		return fmt.Sprintf("(f64x2.replace_lane %d %s (local.get $f)) (local.set $f (f64x2.extract_lane %d %s))",
			w.IntN(2), operand(), w.IntN(2), operand())
	}
	return applied(w.pick(w.binary), operand(), operand())
}

func (w vectorWriter) statement() string {
	switch to := w.local(); w.IntN(12) {
	case 0:
		// Both the arguments and the results are more than go in registers.
		text := "(local.get $f)"
		for range rotatedVectors {
			text += w.expression(0)
		}
		text += "(call $rotate)"
		for range rotatedVectors {
			text += "(local.set " + w.local() + ")"
		}
		return text + "(local.set $f)"
	case 1:
		return fmt.Sprintf("(if (v128.any_true %s) (then %s))", w.expression(1), w.statement())
	case 2, 3:
		// In a loop, a swap is a cycle of moves.
		return fmt.Sprintf("(local.get %s) (local.get %s) (local.set %[1]s) (local.set %[2]s)", to, w.local())
	default:
		// The sum keeps a variable from settling at zero, which many operators tend to.
		return fmt.Sprintf("(local.set %s (i64x2.add (local.get %[1]s) %s))", to, w.expression(1+w.IntN(2)))
	}
}

func (w vectorWriter) function() string {
	var locals, start, body, end strings.Builder
	for n := range vectorLocals {
		fmt.Fprintf(&locals, "(local $v%d v128)", n)
		fmt.Fprintf(&start, "(local.set $v%d (local.tee $a (i16x8.sub %s (i32x4.mul %s %s))))",
			n, getB, getA, edgeVector)
		fmt.Fprintf(&end, "(local.get $v%d) (i32x4.sub)", n)
	}
	for range 2 {
		body.WriteString("(loop $again")
		for range 1 + w.IntN(12) {
			body.WriteString(w.statement() + "\n")
		}
		// Each loop runs twice.
		body.WriteString("(br_if $again (local.tee $t (i32.eqz (local.get $t)))))")
	}
	return fmt.Sprintf("(local $n v128) (local $f f64) %s|(block (result v128) %s %s (f64x2.splat (local.get $f)) %s)",
		&locals, &start, &body, &end)
}

func TestRandomVectorFunctions(t *testing.T) {
	w := vectorWriter{
		Rand:   rand.New(rand.NewPCG(*vectorSeed, 0)),
		unary:  vectorOperators(wasm.V128),
		binary: vectorOperators(wasm.V128, wasm.V128),
		shifts: vectorOperators(wasm.V128, wasm.I32),
	}
	var cases []string
	for range 30 {
		cases = append(cases, w.function())
	}
	checkVectors(t, cases)
}

// The relaxed operators get operands on which all of their allowed results agree, in each order of registers.
func TestSelectionOfFusedProducts(t *testing.T) {
	// These are small integers, whose products are exact.
	operands := []string{getA, getB, loadedVector, "(v128.const f32x4 1 2 3 4)"}
	small := "(f32x4.convert_i32x4_s (i32x4.shr_s $0 (i32.const 24)))"
	checkVectors(t, everyWay(fmt.Sprintf(
		`(block (result v128) (v128.store P %s) (local.set $a %s) (local.set $b %s)
		  (i32x4.sub (f32x4.relaxed_$0 $1 $2 $3) $4))`,
		fill(small, loadedVector), fill(small, getA), fill(small, getB)),
		[]string{"madd", "nmadd"}, operands, operands, operands, operands[:2]))
}

// A function has a version for AVX-512, and the processor that runs the tests takes only one of the two.
func TestBothVersionsOfAFunctionAgree(t *testing.T) {
	const module = `(module (func $run (export "run") (param $x i64) (result i64) (local $v v128)
		(local.set $v (i64x2.mul (i64x2.splat (local.get $x)) (v128.const i64x2 0x100000003 -5)))
		(local.set $v (i8x16.popcnt (i64x2.abs (i64x2.shr_s (local.get $v) (i32.const 1)))))
		(i64.add (i64x2.extract_lane 0 (local.get $v)) (i64x2.extract_lane 1 (local.get $v)))))`
	// For -6 the lanes are -0x600000012 and 30, and then 0x300000009 and 15.
	expected := fmt.Sprint(0x200000002 + 4)
	options := Options{Target: "x86_64-linux", Check: true}
	listing, _ := readListing(t, module, options)
	assert.Regexp(t, `(?s)vpmullq.*vpmuludq|vpmuludq.*vpmullq`, listing)

	p := compileFar(t, module, options)
	assert.Equal(t, expected, p.run("-6"))
	// The emulator has AVX2 and no AVX-512, so the other version would be an illegal instruction there.
	w := newWorkshop(t)
	require.NoError(t, os.WriteFile(filepath.Join(w.dir, "program"), p.file, 0o755))
	assert.Equal(t, expected, strings.TrimSpace(w.tool("qemu-x86_64", "-cpu", "max", "program", "-6")))
}

// On AArch64 a load reaches only 1 MiB ahead, so a longer function must do without its pool.
func TestVectorConstantsInAHugeFunction(t *testing.T) {
	const reach, bytesPerStore = 1 << 20, 26
	var filler strings.Builder
	for n := range reach / bytesPerStore {
		fmt.Fprintf(&filler, "(i64.store (i32.const %d) (i64.const %d))\n", 1<<17+8*n, 0x1234567812345678+n*0x100000001)
	}
	module := fmt.Sprintf(`(module (memory 32) (func $run (export "run") (param i64) (result i64)
		(v128.store (i32.const 0) (i64x2.add (i64x2.splat (local.get 0)) (v128.const i64x2 300 20))) %s
		(i64.sub (i64.load (i32.const 0)) (i64.shl (i64.load (i32.const 8)) (i64.const 1)))))`, &filler)
	p := compileFar(t, module, Options{Target: "aarch64-linux", Level: opt.Quick})
	require.Greater(t, p.symbol("run").Size, uint64(reach+4096))
	assert.Equal(t, "259", p.run("1"))
}
