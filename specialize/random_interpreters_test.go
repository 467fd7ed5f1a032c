package specialize_test

// Random interpreters, whose handlers use the intrinsics in every combination, and random programs for them.

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// actions are what a handler is made of. Together they use every intrinsic of weval's. In each, VALUE stands
// for an i32, SMALL for a known number below 4, BODY for more actions, and QUIET for more that do not throw.
// $a is the instruction's operand.
var actions = []string{
	`(local.set $acc (i32.add (i32.mul (local.get $acc) (i32.const 5)) VALUE))`,
	`(local.set $other VALUE)`,
	`(call $note VALUE)`,

	// The virtual stack, locals and registers. $collect reads and writes their memory directly, as a collector would.
	`(call $push.stack (local.tee $sp (i32.sub (local.get $sp) (i32.const 8))) (i64.extend_i32_s (local.get $acc)))`,
	`(call $push.stack (local.tee $sp (i32.sub (local.get $sp) (i32.const 8))) (i64.extend_i32_u SMALL))`,
	`(local.set $other (i32.wrap_i64 (call $pop.stack (local.get $sp))))
	 (local.set $sp (i32.add (local.get $sp) (i32.const 8)))`,
	`(call $write.stack (call $slot (local.get $sp) (local.tee $k SMALL)) (local.get $k)
	   (i64.extend_i32_u (local.get $other)))`,
	`(call $write.local (call $slot (i32.const 8192) (local.tee $k SMALL)) (local.get $k)
	   (i64.extend_i32_u (local.get $acc)))`,
	`(call $write.reg (i64.extend_i32_u SMALL) (i64.extend_i32_s VALUE))`,
	`(call $sync.stack) (call $collect (local.get $sp)) (call $collect (i32.const 8192))`,

	// Control flow and contexts within one handler.
	`(if (i32.and VALUE (i32.const 1)) (then BODY) (else BODY))`,
	`(if (i32.and VALUE (i32.const 2)) (then BODY))`,
	`(call $push.context SMALL) QUIET (call $update.context SMALL) QUIET (call $pop.context)`,
	`(local.set $k (call $specialize.value (i32.rem_u VALUE (i32.const 3)) (i32.const 0) (i32.const 2)))
	 (local.set $other (i32.load8_u (i32.add (local.get $pc) (local.get $k))))`,
	`(local.set $turns (i32.and VALUE (i32.const 3)))
	 (loop BODY (br_if 0 (i32.and
	   (i32.gt_s (local.tee $turns (i32.sub (local.get $turns) (i32.const 1))) (i32.const 0))
	   (i32.gt_s (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1))) (i32.const 0)))))`,
	`(local.set $acc (call $unrolled (local.get $acc) SMALL))`,

	// The other intrinsics, and a trap.
	`(call $write.global.0 (i64.extend_i32_u VALUE))
	 (call $write.global.1 (i64.add (call $read.global.0) (call $read.global.1)))
	 (call $note (i32.wrap_i64 (call $read.global.1)))`,
	`(call $assert.const32 (local.get $a) (i32.const 1)) (call $assert.const.memory (local.get $pc) (i32.const 2))
	 (call $assert.specialized (i32.const 3)) (call $abort.specialization (i32.const 4) (i32.const 0))`,
	`(call $trace.line (i32.const 1)) (call $context.bucket VALUE) (call $print (i32.const 0) (i32.const 1) VALUE)`,
	`(drop (i32.div_u (i32.const 1) (i32.sub VALUE (i32.const 77))))`,
}

var values = []string{
	`(local.get $acc)`,
	`(local.get $other)`,
	`(local.get $x)`,
	`(local.get $a)`,
	`(i32.sub (local.get $pc) (local.get $code))`,
	`(i32.atomic.rmw.add (i32.const 9008) (local.get $a))`,
	`(i32.wrap_i64 (i64.xor (i64.mul_wide_s (i64.extend_i32_u (local.get $a)) (i64.const 0xdeadbeefdeadbeef))))`,
	`(i32.wrap_i64 (i64.xor (i64.sub128
	   (i64.extend_i32_u SMALL) (i64.const 9) (i64.extend_i32_u (local.get $acc)) (i64.extend_i32_u (local.get $a)))))`,
	`(i32x4.extract_lane 1 (i16x8.relaxed_q15mulr_s (i32x4.splat (local.get $acc)) (i16x8.splat (local.get $a))))`,
	`(i32.wrap_i64 (call $read.reg (i64.extend_i32_u SMALL)))`,
	`(i32.wrap_i64 (call $read.stack (call $slot (local.get $sp) (local.tee $k SMALL)) (local.get $k)))`,
	`(i32.wrap_i64 (call $read.local (call $slot (i32.const 8192) (local.tee $k SMALL)) (local.get $k)))`,
	`(i32.wrap_i64 (call $read.specialization.global (i32.const 0)))`,
	`(i32.load8_u (call $assume.const.memory
	   (i32.add (i32.wrap_i64 (call $read.specialization.global (i32.const 1))) SMALL)))`,
	`(select (local.get $a) (call $assume.const.memory.transitive (local.get $other))
	   (i32.and (local.get $acc) (i32.const 4)))`,
}

var smalls = []string{`(i32.const 0)`, `(i32.const 1)`, `(i32.and (local.get $a) (i32.const 3))`}

// An instruction is three bytes: an opcode and two operands, each of which is the number of an instruction.
const (
	nextPC   = `(i32.add (local.get $pc) (i32.const 3))`
	targetPC = `(i32.add (local.get $code) (i32.mul (local.get $a) (i32.const 3)))`
	updatePC = ` (call $update.context (local.get $pc))`
	goNext   = `(local.set $pc ` + nextPC + `)` + updatePC
	goTarget = `(local.set $pc ` + targetPC + `)` + updatePC
	isOdd    = `(i32.and VALUE (i32.const 1))`
)

// endings move the PC, in each way that an interpreter or its compiler might.
var endings = []string{
	goNext,
	goNext,
	// A conditional jump: as written, as a select, and with its two arms joined before the update.
	`(if ` + isOdd + ` (then ` + goTarget + `) (else ` + goNext + `))`,
	`(local.set $pc (select ` + targetPC + nextPC + isOdd + `))` + updatePC,
	`(local.set $pc (if (result i32) ` + isOdd + ` (then ` + targetPC + `) (else ` + nextPC + `)))` + updatePC,
	// A switch, whose table is the two operands.
	`(local.set $pc (i32.add (local.get $code) (i32.mul (i32.const 3) (i32.load8_u (i32.add (local.get $pc)
	   (call $specialize.value (i32.add ` + isOdd + ` (i32.const 1)) (i32.const 1) (i32.const 2)))))))` + updatePC,
	`(call $pop.context) (local.set $pc ` + targetPC + `) (call $push.context (local.get $pc))`,
}

// interpreterTemplate takes the handlers. Fuel makes every program end.
const interpreterTemplate = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $pc i32) (local $a i32) (local $acc i32) (local $other i32)
  (local $sp i32) (local $fuel i32) (local $k i32) (local $turns i32)
  (local.set $acc (local.get $x))
  (local.set $sp (i32.const 24576))
  (local.set $fuel (i32.const 60))
  (call $push.context (local.tee $pc (local.get $code)))
  (block $halt (loop $dispatch
    (br_if $halt (i32.le_s (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1))) (i32.const 0)))
    (local.set $a (i32.load8_u offset=1 (local.get $pc)))
    %s))
  (call $pop.context)
  (i32.xor (local.get $acc) (local.get $other)))
(func $slot (param i32 i32) (result i32)
  (call $assert.const32 (local.get 1) (i32.const 5))
  (i32.add (local.get 0) (i32.shl (local.get 1) (i32.const 3))))
(func $collect (param i32)
  (call $note (i32.load (local.get 0)))
  (i32.store (local.get 0) (i32.add (i32.load offset=8 (local.get 0)) (i32.const 1))))
(func $unrolled (param $acc i32) (param $n i32) (result i32)
  (call $push.context (i32.const -1))
  (loop
    (local.set $acc (i32.add (local.get $acc) (i32.wrap_i64 (call $read.reg (i64.extend_i32_u (local.get $n))))))
    (call $update.context (local.get $n))
    (br_if 0 (i32.ge_s (local.tee $n (i32.sub (local.get $n) (i32.const 1))) (i32.const 0))))
  (call $pop.context)
  (local.get $acc))`

// handlerTemplate takes an opcode and its code.
const handlerTemplate = "(if (i32.eq (i32.load8_u (local.get $pc)) (i32.const %d)) (then\n%s (br $dispatch)))\n"

// expand draws one of some parts, and fills it in. Its actions may include those that throw.
func expand(t *rapid.T, choices []string, depth int, throwing ...string) string {
	text := rapid.SampledFrom(choices).Draw(t, "part")
	fill := func(word string, draw func() string) {
		for strings.Contains(text, word) {
			text = strings.Replace(text, word, draw(), 1)
		}
	}
	fill("BODY", func() string { return drawActions(t, depth+1, throwing...) })
	fill("QUIET", func() string { return drawActions(t, depth+1) })
	fill("VALUE", func() string { return expand(t, values, depth) })
	fill("SMALL", func() string { return expand(t, smalls, depth) })
	return text
}

// drawActions draws fewer at each depth, and none from the third on. Those that throw have twice the usual weight.
func drawActions(t *rapid.T, depth int, throwing ...string) (text string) {
	for range rapid.IntRange(0, max(0, 5-2*depth)).Draw(t, "actions") {
		text += expand(t, slices.Concat(actions, throwing, throwing), depth, throwing...) + "\n"
	}
	return text
}

func drawInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	opcodes := rapid.IntRange(1, 8).Draw(t, "opcodes")
	form := drawForm(t)
	handlers := ""
	for op := 1; op <= opcodes; op++ {
		body := drawActions(t, 0, throwingActions(form)...)
		ending := expand(t, endings, 0)
		handlers += fmt.Sprintf(handlerTemplate, op, body+ending)
	}
	g := testguest.Guest{
		Source:  fmt.Sprintf(interpreterTemplate, handlers),
		Globals: []any{uint32(6), []byte{9, 8, 7, 6}},
	}
	if form != exceptions.None {
		g.Source += throwingFunctions + throwingHelper
	}

	for range rapid.IntRange(1, 3).Draw(t, "programs") {
		g.Programs = append(g.Programs, drawProgram(t, opcodes))
	}
	return g, g.Text(false)
}

func drawProgram(t *rapid.T, opcodes int) (program []byte) {
	length := rapid.IntRange(1, 24).Draw(t, "length")
	opcode := rapid.ByteRange(1, byte(opcodes))
	operand := rapid.ByteRange(0, byte(length))
	for range length {
		program = append(program, opcode.Draw(t, "op"), operand.Draw(t, "a"), operand.Draw(t, "b"))
	}
	// Opcode 0 has no handler, and so halts.
	return append(program, 0, 0)
}

// The oracle is a copy of the guest that defines the intrinsics itself. Lockstep must then agree with it.
func TestRandomInterpreters(t *testing.T) {
	testguest.Check(t, drawInterpreter, func(t *rapid.T, g testguest.Guest) {
		passes := drawPasses(t)
		result := g.Specialize(t, specialize.Options{Passes: passes})
		require.Empty(t, result.Fallbacks())
		g.Compare(t, result, false)

		report := requireNoDivergence(t, g, lockstep.Options{Passes: passes, Interval: 1}, 3)
		require.True(t, report.Passed())
	})
}

// Longer programs for one fixed machine give larger and more tangled graphs.
func TestRandomBytecode(t *testing.T) {
	for seed := range uint64(4) {
		g := testguest.Machine(t, seed, 30, 120)
		result := g.Specialize(t, specialize.Options{})
		require.Empty(t, result.Fallbacks())
		g.Compare(t, result, false)
	}
}
