package native

// Each case is the code of a function of two numbers. Its results for all pairs of some edge values are
// hashed, and must come out as they do in Wasmtime.

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testenv"
)

var selectionEdges = []uint64{
	0, 1, 33, 127, 128, 255, 2047, 4096, math.MaxInt32, 1 << 31, math.MaxUint32, 1 << 32, 0xdeadbeef_00000010,
	math.MaxInt64, 1 << 63, 1<<64 - 2048, 1<<64 - 8, 1<<64 - 1,
	0x3ff80000_3fc00000, 0xbff80000_bfc00000, 0x7ff00000_7f800000, 0x7ff80000_7fc00000,
}

// The arguments are also in memory, at $p and 8 bytes on. A case writes X.i32 for the first as an i32, Y.f64 and so on,
// and P.
const selectionFrame = `(module %s
	(type $case (func (param i64 i64 i32) (result i64)))
	(memory 1) (data (i32.const 1024) "%s") (table funcref (elem %s))
	(global $g (mut i64) (i64.const 0))
	(func $overwrite (param i32) (i64.store (local.get 0) (i64.const 77)) (global.set $g (i64.const 78)))
	(type $vectors (func (param f64 v128 v128 v128 v128 v128 v128 v128 v128 v128 v128 v128)
	  (result f64 v128 v128 v128 v128 v128 v128 v128 v128 v128 v128 v128)))
	(func $rotate (type $vectors) local.get 0 local.get 11 local.get 1 local.get 2 local.get 3 local.get 4 local.get 5
	  local.get 6 local.get 7 local.get 8 local.get 9 local.get 10)
	(func $hash (export "hash") (param $case i32) (result i64) (local $pair i32) (local $x i64) (local $y i64)
	  (local $hash i64)
	  (loop $next
	    (i64.store (i32.const 64) (local.tee $x
	  (i64.load offset=1024 (i32.shl (i32.div_u (local.get $pair) (i32.const %d)) (i32.const 3)))))
	    (i64.store (i32.const 72) (local.tee $y
	  (i64.load offset=1024 (i32.shl (i32.rem_u (local.get $pair) (i32.const %[4]d)) (i32.const 3)))))
	    (global.set $g (local.get $y))
	    (local.set $hash (i64.xor (call_indirect (type $case) (local.get $x) (local.get $y) (i32.const 64)
	  (local.get $case)) (local.get $hash)))
	    (local.set $hash (i64.rotl (i64.mul (i64.add (local.get $hash) (i64.load (i32.const 64)))
	  (i64.const 0x9e3779b97f4a7c15)) (i64.const 29)))
	    (br_if $next (i32.lt_u (local.tee $pair (i32.add (local.get $pair) (i32.const 1))) (i32.const %d))))
	  (local.get $hash))
	%s)`

const selectionMain = `(func (export "_start") (local $case i32) (loop $next
	(call $print (call $hash (local.get $case)))
	(br_if $next (i32.lt_u (local.tee $case (i32.add (local.get $case) (i32.const 1))) (table.size 0)))))`

func selectionModule(imports, main string, cases []string) []byte {
	var data, elements, functions strings.Builder
	for _, edge := range selectionEdges {
		for _, b := range binary.LittleEndian.AppendUint64(nil, edge) {
			fmt.Fprintf(&data, `\%02x`, b)
		}
	}
	operands := strings.NewReplacer("X.i64", "(local.get $x)", "Y.i64", "(local.get $y)", "X.i32",
		"(i32.wrap_i64 (local.get $x))", "Y.i32", "(i32.wrap_i64 (local.get $y))", "X.f64",
		"(f64.reinterpret_i64 (local.get $x))", "Y.f64", "(f64.reinterpret_i64 (local.get $y))", "X.f32",
		"(f32.reinterpret_i32 (i32.wrap_i64 (local.get $x)))", "Y.f32",
		"(f32.reinterpret_i32 (i32.wrap_i64 (local.get $y)))", "P", "(local.get $p)")
	for n, code := range cases {
		fmt.Fprintf(&elements, "$%d ", n)
		fmt.Fprintf(&functions,
			"(func $%d (param $x i64) (param $y i64) (param $p i32) (result i64) (local $t i32) %s)\n", n,
			operands.Replace(code))
	}
	return fmt.Appendf(nil, selectionFrame, imports, &data, &elements, len(selectionEdges),
		len(selectionEdges)*len(selectionEdges), functions.String()+main)
}

func checkSelection(t *testing.T, cases []string) { checkSelectionOn(t, Targets(), cases) }

func checkSelectionOn(t *testing.T, targets, cases []string) {
	reference, err := engine.Binary(selectionModule("", "", cases))
	require.NoError(t, err)
	instance, err := engine.Instantiate(t.Context(), reference, engine.Options{})
	require.NoError(t, err)
	defer instance.Close()
	var expected []string
	for n := range cases {
		results, err := instance.Call(t.Context(), "hash", uint64(n))
		require.NoError(t, err, cases[n])
		expected = append(expected, fmt.Sprint(int64(results[0])))
	}
	module, err := engine.Binary(
		selectionModule(`(import "runtime" "Print" (func $print (param i64)))`, selectionMain, cases))
	require.NoError(t, err)
	onEachAllocator(t, targets, func(t *testing.T, options Options) {
		// That lets the module import Print. It has no such export, so a trap ends it.
		options.afterTrap = "none"
		options.Disabled = []string{"inline"}
		result, err := Compile(t.Context(), module, options)
		require.NoError(t, err)
		printed, err := testenv.Native(t, options.Target, result.File()).Output()
		require.NoError(t, err)
		hashes := strings.Fields(string(printed))
		require.Equal(t, len(cases), len(hashes), "it stopped in %s", cases[min(len(hashes), len(cases)-1)])
		for n, code := range cases {
			assert.Equal(t, expected[n], hashes[n], code)
		}
	})
}

// everyWay fills in a template with each combination of choices, for $0, $1 and so on.
func everyWay(template string, choices ...[]string) []string {
	all := []string{template}
	for n, choice := range choices {
		var longer []string
		for _, text := range all {
			for _, one := range choice {
				longer = append(longer, strings.ReplaceAll(text, fmt.Sprint("$", n), one))
			}
		}
		all = longer
	}
	return all
}

// atBothWidths takes cases that give an iN. An i32 is widened with zeros, which shows up any stray bits above it.
func atBothWidths(cases []string) (all []string) {
	for _, code := range cases {
		all = append(all, strings.ReplaceAll(code, "N", "64"),
			"(i64.extend_i32_u "+strings.ReplaceAll(code, "N", "32")+")")
	}
	return all
}

// asConditions uses each in a branch, a choice and as a number. The choice is between constants, which may be loaded
// after the test.
func asConditions(tests []string) []string {
	return everyWay(`(i64.add (if (result i64) $0 (then (call $overwrite P) (i64.const 8)) (else (i64.const 0)))
		(i64.add (select (i64.const 0) (i64.const 0x123456789a) $0) (i64.extend_i32_u $0)))`, tests)
}

var (
	comparisonNames = strings.Fields("eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u")
	// These are on each side of the limits of every target's immediates.
	edgeConstants = everyWay(
		"(iN.const $0)",
		strings.Fields(
			"0 -1 127 128 -129 255 2047 2048 -2048 -2049 4097 -4095 0xfff000 0x7fffffff -0x80000000 0x80000000 "+
				"0xffffffff"),
	)
)

func TestSelectionOfArithmetic(t *testing.T) {
	operators := strings.Fields("add sub and or xor mul")
	trees := []string{
		"(iN.load offset=8 P)", "(iN.shl Y.iN (iN.const 3))", "(iN.shl Y.iN (iN.const 68))",
		"(iN.shr_u Y.iN (iN.const 32))", "(iN.mul X.iN Y.iN)", "X.iN",
	}
	checkSelection(t, slices.Concat(
		atBothWidths(slices.Concat(
			everyWay("(iN.$0 X.iN $1)", operators, slices.Concat(edgeConstants, trees)),
			everyWay("(iN.$0 $1 X.iN)", operators, slices.Concat(edgeConstants[:2], edgeConstants[15:], trees)),
			everyWay("(iN.$0 X.iN (iN.const $1))", strings.Fields("shl shr_s shr_u rotl rotr"),
				strings.Fields("0 31 32 -1")),
			everyWay("(iN.add (iN.add X.iN Y.iN) $0)", edgeConstants[13:]),
			everyWay("(block (result iN) (iN.store P (iN.add (iN.load P) $0)) (iN.load P))", edgeConstants[13:]),
			everyWay("(block (result iN) (iN.$0 P $1) (iN.load P))", strings.Fields("store store8 store16"),
				edgeConstants[13:]),
			everyWay("(iN.$0 P)", strings.Fields("load8_s load8_u load16_s load16_u")),
		)),
		everyWay("(i64.$0 X.i64 (i64.extend_i32_$1 Y.i32))", operators[:2], []string{"s", "u"}),
		everyWay("(i64.$0 X.i64 (i64.const $1))", operators[:2], []string{"0x8000000000000000"}),
		everyWay("(i64.extend_i32_u (i32.wrap_i64 $0))",
			[]string{"(i64.shr_u X.i64 (i64.const 32))", "(i64.load32_s P)"}),
	))
}

func TestSelectionOfWideArithmetic(t *testing.T) {
	highs := []string{"X.i64", "(i64.const 0)", "(i64.const -129)", "(i64.const 0x80000000)"}
	// The high half is left in $y, since the sum of two low halves has been tested elsewhere.
	checkSelection(t, everyWay("(drop (local.set $y $0)) Y.i64", slices.Concat(
		everyWay("(i64.$0 X.i64 $1 Y.i64 $2)", []string{"add128", "sub128"}, highs, highs),
		everyWay("(i64.mul_wide_$0 $1 Y.i64)", []string{"s", "u"}, highs),
	)))
}

func TestSelectionOfComparisons(t *testing.T) {
	few := slices.Concat(edgeConstants[:2], edgeConstants[7:8], edgeConstants[11:12], edgeConstants[14:16])
	tests := slices.Concat(
		everyWay("(iN.$0 X.iN $1)", comparisonNames, append(few, "(iN.load offset=8 P)")),
		everyWay("(i32.eqz (iN.$0 (iN.load P) $1))", comparisonNames, []string{"Y.iN", "(iN.const -1)"}),
		everyWay("(iN.$0 (iN.and X.iN $1) (iN.const 0))", comparisonNames[:2], edgeConstants[2:4]),
		everyWay("(fN.$0 X.fN $1)", strings.Fields("eq ne lt gt le ge"), []string{"X.fN", "Y.fN"}),
		everyWay("(i32.eqz (fN.$0 X.fN Y.fN))", strings.Fields("eq ne lt gt le ge")),
	)
	tests = slices.Concat(tests,
		everyWay("(i32.$0 (i32.load8_u P) (i32.const $1))", comparisonNames, strings.Fields("128 256")),
		everyWay("(i32.and $0 (i32.const $1))", []string{"X.i32", "(i32.load8_u P)"}, strings.Fields("1 128 256 -2")),
		[]string{"(i32.load P)", "(i32.load8_u P)"})
	var cases []string
	for _, test := range tests {
		cases = append(cases, strings.ReplaceAll(test, "N", "32"))
		if strings.Contains(test, "N") {
			cases = append(cases, strings.ReplaceAll(test, "N", "64"))
		}
	}
	checkSelection(t, asConditions(cases))
}

func TestSelectionKeepsOrderAndWidth(t *testing.T) {
	changes := []string{
		"(i64.store P (i64.const 5))", "(i32.store8 (i32.const 64) Y.i32)", "(call $overwrite P)",
		"(memory.fill P Y.i32 (i32.const 3))",
		"(i32.store P (i32.add (i32.load P) (i32.const 1)))", "(if Y.i32 (then (i64.store P (i64.const 5))))",
	}
	// With enough values live, a constant loses its register, and is loaded again between a test and its use.
	var crowded []string
	for live, loads := 1, ""; live <= 30; live++ {
		loads += fmt.Sprintf("(i64.load offset=%d P)", live)
		crowded = append(crowded, "(i64.extend_i32_u (select (local.tee $t (i32.const 0)) X.i32 Y.i32))"+loads+
			"(i64.extend_i32_u (select (local.get $t) Y.i32 (i64.lt_s X.i64 Y.i64)))"+strings.Repeat(" i64.sub",
			live+1))
	}
	checkSelection(t, slices.Concat(
		crowded,
		// A load stays before whatever may change what it reads.
		atBothWidths(everyWay("(block (result iN) $0)", []string{
			"(iN.load P) $1 Y.iN iN.add", "Y.iN (iN.load P) $1 iN.sub",
			"P (iN.load P) $1 (iN.const 1) iN.add iN.store (iN.load P)",
			"X.iN Y.iN (iN.load P) $1 (iN.const 127) iN.lt_u select", "X.iN Y.iN (iN.eq (iN.load P) Y.iN) $1 select",
			"(i32.load8_u P) $1 (if (result iN) (then X.iN) (else Y.iN))",
			"(iN.load P) $1 fN.reinterpret_iN fN.abs iN.reinterpret_fN",
			"X.iN Y.iN (fN.const 1) (fN.load P) $1 fN.add (fN.const 2) fN.gt select",
		}, changes)),
		everyWay("X.i64 (global.get $g) $0 i64.xor", []string{"(call $overwrite P)", "(global.set $g X.i64)"}),
		[]string{
			// A test with two users, one of them after a store.
			"(local.set $t (i32.lt_u (i32.load P) Y.i32)) (i64.store P (select X.i64 Y.i64 (local.get $t))) " +
				"(select Y.i64 (i64.const 3) (local.get $t))",
			// An address wraps at 32 bits, and has nothing of the upper half that it came from.
			"(i64.load (i32.add (i32.or X.i32 (i32.const -8)) (i32.const 72)))",
			"(i64.load offset=8 (i32.sub (i32.add P (i32.const 0x7ffffff0)) (i32.const 0x7ffffff0)))",
			"(i64.load (i32.add (i32.shl (i32.or (i32.and X.i32 (i32.const 1)) (i32.const 0x20000000)) " +
				"(i32.const 3)) P))",
			"(i64.load (i32.wrap_i64 (i64.or (i64.and X.i64 (i64.const 0xffffffff00000008)) (i64.const 64))))",
			"(block (block (br_table 0 1 0 (i32.wrap_i64 X.i64))) (return (i64.const 4))) (i64.const 5)",
			"(i64.extend_i32_u (select (i32.const -1) (i32.const -2) X.i32))",
			"(i64.reinterpret_f64 (select (f64.const 0) (f64.const 1.1) (i64.lt_s X.i64 Y.i64)))",
			"(i64.extend_i32_u (i32.reinterpret_f32 (select (f32.const -2.5) (f32.const 0) (f64.ne X.f64 Y.f64))))",
		},
	))
}

func TestSelectionOfAddressesAndUpdates(t *testing.T) {
	indices := []string{
		"(i32.and X.i32 (i32.const 15))", "(i32.shr_u X.i32 (i32.const 28))", "(i32.load8_u offset=3 P)",
	}
	// A wrap that has no code leaves its operand's upper half in the register.
	wrapped := slices.Concat(
		everyWay("(i32.$0 X.i32 $1)", strings.Fields("add sub mul and or xor shl shr_u shr_s lt_u ge_s"),
			[]string{"Y.i32", "(i32.const 0)", "(i32.const 3)", "(i32.const 32)"}),
		[]string{"(i32.eqz X.i32)", "(if (result i32) X.i32 (then (i32.load P)) (else (i32.const 2)))"})
	checkSelection(t, slices.Concat(
		everyWay("(i64.load offset=$0 (i32.add (i32.shl $1 (i32.const $2)) (i32.const 1000)))",
			[]string{"0", "24"}, indices, strings.Fields("0 2 3 4")),
		everyWay("(i64.load offset=1024 (i32.shl $0 (i32.const 3)))", indices),
		everyWay("(i64.load8_u (i32.add $0 (i32.const 1024)))", indices),
		// The sum wraps around, although the index is small.
		[]string{"(i64.load (i32.add (i32.shl (i32.and (i32.or X.i32 (i32.const 256)) (i32.const 263)) " +
			"(i32.const 3)) (i32.const -1024)))"},
		everyWay("(i64.extend_i32_u $0)", wrapped),
		atBothWidths(slices.Concat(
			everyWay("(block (result iN) (iN.store P (iN.$0 (iN.load P) $1)) (iN.load P))",
				strings.Fields("add sub and or xor"), []string{"Y.iN", "(iN.const -129)", "(iN.const 0x80000000)"}),
			everyWay("(iN.mul X.iN (iN.const $0))", strings.Fields("3 5 9")),
			[]string{"(block (result iN) (local.set $t (i32.sub P (i32.const 4))) (iN.store8 (local.get $t) Y.iN)" +
				"(iN.load offset=1 (local.get $t)))"},
		)),
	))
}

// Each case starts from the same bytes, and gives a sum of those in and around the range.
func TestSelectionOfShortCopiesAndFills(t *testing.T) {
	var before, after strings.Builder
	for word := range 22 {
		fmt.Fprintf(&before, "(i64.store offset=%d P (i64.load offset=%d (i32.const 0)))", 8*word, 1024+8*word)
		fmt.Fprintf(&after, "(i64.rotl (i64.const 7)) (i64.add (i64.load offset=%d P))", 8*word)
	}
	lengths := strings.Fields("0 1 2 3 5 8 13 16 17 32 33 127 128 129")
	operations := everyWay("(memory.$0 (i32.const $1))", []string{
		"fill (i32.add P (i32.const 3)) Y.i32",
		"copy (i32.add P (i32.and X.i32 (i32.const 7))) (i32.add P (i32.and Y.i32 (i32.const 7)))",
	}, lengths)
	checkSelection(t, everyWay(before.String()+"$0 (i64.const 0)"+after.String(), operations))
}
