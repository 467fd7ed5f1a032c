package specialize_test

// Random functions, which must behave the same after the optimizer as before it.

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/ssa/opt"
)

var numericTypes = []wasm.ValType{wasm.I32, wasm.I64, wasm.F32, wasm.F64, wasm.V128}

// operatorsByResult leaves out vector float operators, which vectorIdiom draws.
var operatorsByResult = func() map[wasm.ValType][]wasm.Op {
	byResult := map[wasm.ValType][]wasm.Op{}
	for op := range wasm.NumOps {
		info := op.Info()
		hasFixedOperands := info.Fixed && len(info.Params) > 0
		hasSimpleImmediates := info.Imm == wasm.ImmNone || info.Imm == wasm.ImmLane || op.IsAccess()
		isVectorFloat := strings.HasPrefix(info.Name, "f32x4") || strings.HasPrefix(info.Name, "f64x2")
		if hasFixedOperands && hasSimpleImmediates && !isVectorFloat && !isDrawnApart(op) {
			byResult[info.Result] = append(byResult[info.Result], op)
		}
	}
	return byResult
}()

// functionWriter draws a valid function. Smaller draws give simpler code, so failures shrink well.
type functionWriter struct {
	t *rapid.T
	// labels has, for each open construct, the type that a branch to it must carry. The innermost is last.
	labels []wasm.ValType
	// budget is how many more expressions may have operands. It makes the recursion end.
	budget int
	form   exceptions.Form
	// catches has the positions among the labels of the legacy clauses that are open, which rethrow may name.
	catches []int
	// isForNode leaves out the instructions that node may lack.
	isForNode bool
}

// unusedLabel stands among the labels for one that no branch is written to.
const unusedLabel = wasm.ExnRef

// localsPerType is how many locals of each type the code shares. They are named as in $i32_0.
const localsPerType = 3

func (w *functionWriter) number(limit int) int { return rapid.IntRange(0, limit-1).Draw(w.t, "n") }

func pickFrom[T any](w *functionWriter, choices ...T) T { return choices[w.number(len(choices))] }

func (w *functionWriter) local(typ wasm.ValType) string {
	return fmt.Sprintf("$%v_%d", typ, w.number(localsPerType))
}

func (w *functionWriter) leaf(typ wasm.ValType) string {
	switch {
	case w.number(3) < 2:
		return "(local.get " + w.local(typ) + ")"
	case typ == wasm.V128:
		return "(v128.const " + pickFrom(w, "i32x4 1 -2 0x7fffffff 255", "i64x2 0 0", "f32x4 1.5 -0 -3e9 nan") + ")"
	case typ == wasm.F32 || typ == wasm.F64:
		return fmt.Sprintf("(%v.const %s)", typ, pickFrom(w, "0", "-0", "1.5", "-3e9", "inf", "nan"))
	}
	return fmt.Sprintf("(%v.const %s)", typ, pickFrom(w, "0", "1", "4", "-1", "-8", "33", "0x7fffffff", "0x80000000"))
}

// code returns an expression of a type or, for void, a statement.
func (w *functionWriter) code(typ wasm.ValType) string {
	w.budget--
	if w.budget < 0 && typ == wasm.Void {
		return ""
	}
	switch choice := w.number(16); {
	case typ == wasm.Void && choice < 8:
		return w.statement()
	case w.budget < 0 || choice < 3:
		return w.leaf(typ)
	case choice < 8:
		return w.operator(typ)
	case choice < 12:
		return w.construct(typ)
	case typ == wasm.Void:
		return w.branch()
	case choice == 12:
		return fmt.Sprintf("(select %s %s %s)", w.code(typ), w.code(typ), w.code(wasm.I32))
	case choice == 13:
		return fmt.Sprintf("(local.tee %s %s)", w.local(typ), w.code(typ))
	case typ == wasm.I32 && choice == 14:
		return fmt.Sprintf("(%s (call $pair %s))", pickFrom(w, "i32.sub", "i32.shl", "drop"), w.code(typ))
	}
	return w.idiom(typ)
}

// idiom returns a shape that the passes look for, and that random operators would seldom make.
func (w *functionWriter) idiom(typ wasm.ValType) string {
	switch {
	case typ == wasm.V128:
		return w.vectorIdiom()
	case typ == wasm.I32 && w.number(2) == 0:
		// A call that can be inlined, or a comparison that may come again.
		start := pickFrom(w, "call $small (i32.const 1)", "call $small (local.get $i32_1)",
			"i32.lt_u (i32.const 4)", "i32.ge_s (local.get $i32_0)")
		return fmt.Sprintf("(%s %s)", start, w.leaf(typ))
	case typ == wasm.I64 && w.number(2) == 0:
		// A value with a tag in its high bits, as an engine boxes one.
		return fmt.Sprintf("(i64.or (i64.extend_i32_u %s) (i64.const 0xffffff8100000000))", w.code(wasm.I32))
	case typ == wasm.I32 || typ == wasm.I64:
		op := pickFrom(w, "add", "sub")
		return fmt.Sprintf("(%v.%s %s (%v.const %d))", typ, op, w.code(typ), typ, w.number(40)-8)
	}
	return w.leaf(typ)
}

func (w *functionWriter) statement() string {
	if w.form != exceptions.None && w.number(3) == 2 {
		return w.exceptional()
	}
	typ := pickFrom(w, numericTypes...)
	switch w.number(6) {
	case 0, 1, 2:
		return fmt.Sprintf("(local.set %s %s)", w.local(typ), w.code(typ))
	case 3:
		return "(drop " + w.code(typ) + ")"
	case 4:
		return fmt.Sprintf("(global.set $state (i32.xor %s (global.get $state)))", w.code(wasm.I32))
	}
	return w.operator(wasm.Void)
}

func (w *functionWriter) operator(typ wasm.ValType) string {
	if draw := recentOperators(typ); draw != nil && !w.isForNode && w.number(5) == 4 {
		return pickFrom(w, draw...)(w, typ)
	}
	op := pickFrom(w, operatorsByResult[typ]...)
	info := op.Info()
	text := op.String()
	if op.IsAccess() {
		text += fmt.Sprintf(" offset=%d", w.number(16))
	}
	if info.Lanes != 0 {
		text += fmt.Sprint(" ", w.number(int(info.Lanes)))
	}
	for i, param := range info.Params {
		if i == 0 && op.IsAccess() {
			text += " " + w.address()
		} else {
			text += " " + w.code(param)
		}
	}
	// The bits of a NaN that an operator makes are not specified, so two right runs could differ in them.
	if typ == wasm.F32 || typ == wasm.F64 {
		return fmt.Sprintf("(call $canonical_%v (%s))", typ, text)
	}
	return "(" + text + ")"
}

// address is mostly in bounds, and often near another. $below may be negative, so that adding to it wraps around.
func (w *functionWriter) address() string {
	if w.number(2) == 0 {
		base := pickFrom(w, "$above", "$below")
		return fmt.Sprintf("(i32.add (local.get %s) (i32.const %d))", base, pickFrom(w, 16, 24, 40, 0))
	}
	return fmt.Sprintf("(i32.and %s (i32.const %s))", w.code(wasm.I32), pickFrom(w, "63", "63", "63", "0x1003f"))
}

// sequence returns the body of a construct: some statements, and then its result if it has one.
func (w *functionWriter) sequence(label, result wasm.ValType) (text string) {
	w.labels = append(w.labels, label)
	for range w.number(4) {
		text += w.code(wasm.Void) + "\n"
	}
	if result != wasm.Void {
		text += w.code(result)
	}
	w.labels = w.labels[:len(w.labels)-1]
	return text
}

func (w *functionWriter) construct(typ wasm.ValType) string {
	result := ""
	if typ != wasm.Void {
		result = fmt.Sprintf("(result %v)", typ)
	}
	switch w.number(3) {
	case 0:
		return fmt.Sprintf("(block %s\n%s)", result, w.sequence(typ, typ))
	case 1:
		condition := w.code(wasm.I32)
		return fmt.Sprintf("(if %s %s\n(then %s)\n(else %s))",
			result, condition, w.sequence(typ, typ), w.sequence(typ, typ))
	}
	// Every turn of a loop spends fuel, so that every run ends.
	return fmt.Sprintf("(loop %s (if (call $tired) (then (return (local.get $i64_0))))\n%s)",
		result, w.sequence(wasm.Void, typ))
}

func (w *functionWriter) labelAt(depth int) wasm.ValType { return w.labels[len(w.labels)-1-depth] }

func (w *functionWriter) branch() string {
	depth := w.number(len(w.labels))
	typ := w.labelAt(depth)
	if typ == unusedLabel {
		return ""
	}
	carried := ""
	if typ != wasm.Void {
		carried = w.code(typ)
	}
	switch w.number(5) {
	case 3:
		return fmt.Sprintf("(br %d %s)", depth, carried)
	case 4:
		targets := fmt.Sprint(depth)
		for other := range w.labels {
			if w.labelAt(other) == typ {
				targets += fmt.Sprint(" ", other)
			}
		}
		return fmt.Sprintf("(br_table %s %s %s)", targets, carried, w.code(wasm.I32))
	}
	text := fmt.Sprintf("(br_if %d %s %s)", depth, carried, w.code(wasm.I32))
	if typ != wasm.Void {
		return "(drop " + text + ")"
	}
	return text
}

// functionModule takes more fields, more locals, the body, and the stores that make the locals visible.
// $pair has two results and an effect. $small can be inlined, and can trap after a store.
const functionModule = `(module %s
(memory (export "memory") 1 1)
(data (i32.const 0) "some bytes to load, of several values\ff\80")
(global $state (export "state") (mut i32) (i32.const 0))
(global $fuel (mut i32) (i32.const 0))
(func $tired (result i32)
  (global.set $fuel (i32.add (global.get $fuel) (i32.const 1)))
  (i32.eqz (i32.and (global.get $fuel) (i32.const 31))))
(func $pair (param i32) (result i32 i32)
  (global.get $state)
  (global.set $state (i32.add (i32.rotl (global.get $state) (i32.const 3)) (local.get 0)))
  (local.get 0))
(func $small (param i32 i32) (result i32)
  (if (i32.eq (local.get 1) (i32.const 33)) (then (i32.store (i32.const 8) (local.get 0)) (unreachable)))
  (if (local.get 0) (then (return (i32.load (i32.const 16)))))
  (i32.store8 (i32.const 17) (local.get 1))
  (local.get 1))
(func $canonical_f32 (param f32) (result f32)
  (select (local.get 0) (f32.const nan) (f32.eq (local.get 0) (local.get 0))))
(func $canonical_f64 (param f64) (result f64)
  (select (local.get 0) (f64.const nan) (f64.eq (local.get 0) (local.get 0))))
(func $canonical_f32x4 (param v128) (result v128) (v128.or (local.get 0) (f32x4.ne (local.get 0) (local.get 0))))
(func $canonical_f64x2 (param v128) (result v128) (v128.or (local.get 0) (f64x2.ne (local.get 0) (local.get 0))))
(func $run (export "run") (param $x i32) (result i64) (local $above i32) (local $below i32) %s
  (local.set $i32_0 (local.get $x))
  (local.set $i64_0 (i64.extend_i32_s (local.get $x)))
  (local.set $f64_0 (f64.convert_i32_s (local.get $x)))
  (local.set $above (i32.and (local.get $x) (i32.const 15)))
  (local.set $below (i32.sub (local.get $above) (i32.const 12)))
%s%s(local.get $i64_1)))`

func drawFunction(t *rapid.T) (module, text []byte) {
	text = writeFunction(t, drawForm(t), false)
	return text, text
}

func writeFunction(t *rapid.T, form exceptions.Form, isForNode bool) []byte {
	var fields, locals, body, saves string
	if form != exceptions.None {
		fields = throwingFunctions
	}
	if form == exceptions.Table {
		locals = "(local $caught exnref) (local $saved exnref)"
	}
	// Each local is stored at the end, in 16 bytes of its own, so that a wrong value in any of them shows.
	address := 256
	for _, typ := range numericTypes {
		for n := range localsPerType {
			local := fmt.Sprintf("$%v_%d", typ, n)
			locals += fmt.Sprintf("(local %s %v) ", local, typ)
			saves += fmt.Sprintf("(%v.store (i32.const %d) (local.get %s))\n", typ, address, local)
			address += 16
		}
	}
	w := &functionWriter{t: t, labels: []wasm.ValType{wasm.I64}, budget: 400, form: form, isForNode: isForNode}
	for range 1 + w.number(24) {
		body += w.code(wasm.Void) + "\n"
	}
	return fmt.Appendf(nil, functionModule, fields, locals, body, saves)
}

// behavior runs a module on several inputs, and describes all that can be seen of each run.
func behavior(t *rapid.T, module []byte) (runs []string) {
	instance := testguest.Instantiate(t, module)
	for _, x := range []uint64{0, 1, 2, 13, 0x7fffffff, 0xfffffffe} {
		results, err := instance.Call(t.Context(), "run", x)
		outcome := fmt.Sprint(results)
		if trap, ok := errors.AsType[*engine.TrapError](err); ok {
			outcome = trap.Reason
		} else {
			require.NoError(t, err)
		}
		state, err := instance.Global("state")
		require.NoError(t, err)
		memory := sha256.Sum256(instance.Memory("memory")[:1024])
		runs = append(runs, fmt.Sprintf("%s, state %d, memory %x", outcome, state, memory))
	}
	return runs
}

func TestRandomFunctionsThroughOptimize(t *testing.T) {
	testguest.Check(t, drawFunction, func(t *rapid.T, text []byte) {
		original, err := engine.Binary(text)
		require.NoError(t, err)
		optimized, err := specialize.Optimize(t.Context(), original, specialize.OptimizeOptions{Passes: drawPasses(t)})
		require.NoError(t, err)
		require.Equal(t, behavior(t, original), behavior(t, optimized))
	})
}

// drawPasses mostly gives the default. Leaving a pass out shows that none relies on another to be right.
func drawPasses(t *rapid.T) specialize.Passes {
	levels := []opt.Level{opt.Fast, opt.Fast, opt.Fast, opt.Small, opt.Quick, opt.Minimal}
	return specialize.Passes{
		Level:    rapid.SampledFrom(levels).Draw(t, "level"),
		Disabled: rapid.SliceOfN(rapid.SampledFrom(opt.Passes()), 0, 2).Draw(t, "disabled"),
	}
}
