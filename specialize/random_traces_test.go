package specialize_test

// A request calls an ordinary interpreter, $late, on code that no request holds. A profile turns that code into a
// trace. But the code may change between calls, and during one, and the trace must notice.

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// lateCaller takes the code's length, the code, the fetch before the loop, and the loop's body.
// The code is at 200000, and the word before it points there. x, which is kept at 8192, chooses what goes wrong:
//
//	below 20   nothing: these are the training runs
//	25, 26     a handler may change the code, through a call or by a store of its own
//	29         the code differs from the start, at the place that the request's second byte gives
//	from 30    the registers are near the code or in it, at the distance that the request's first byte gives
const lateCaller = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (memory.init $code (i32.const 200000) (i32.const 0) (i32.const %[1]d))
  (i32.store (i32.const 199996) (i32.const 200000))
  (if (i32.eq (local.get $x) (i32.const 29))
    (then (i32.store8 (i32.add (i32.const 200000) (i32.load8_u offset=1 (local.get $code))) (i32.const 1))))
  (i32.store (i32.const 8192) (local.get $x))
  (call_indirect (type $generic)
    (i32.const 199996)
    (select (i32.const 8192) (i32.add (i32.const 199980) (i32.load8_u (local.get $code)))
      (i32.lt_u (local.get $x) (i32.const 30)))
    (global.get $slot)))
(global $slot (mut i32) (i32.const 0))
(elem (i32.const 0) $late)
(data $code %[2]s)
(func $poke (param i32 i32)
  (if (call $may_change (local.get 0) (i32.const 25)) (then (i32.store8 (local.get 0) (local.get 1)))))
(func $may_change (param i32 i32) (result i32)
  (i32.and (i32.eq (i32.load (i32.const 8192)) (local.get 1)) (i32.lt_u (local.get 0) (i32.const 200030))))
(func $late (type $generic) (param $holder i32) (param $state i32) (result i32)
  (local $pc i32) (local $op i32) (local $acc i32) (local $fuel i32) (local $k i32)
  (local.set $pc (i32.load (local.get $holder)))
  (local.set $acc (i32.load (i32.const 8192)))
  (local.set $fuel (i32.add (local.get $acc) (i32.const 9)))
  %[3]s
  (block $halt (loop $dispatch %[4]s))
  (local.get $acc))`

// lateInputs covers every row of that table.
const lateInputs = 32

// In each part, VALUE stands for an i32, and REGISTER for an address.
var lateParts = map[string][]string{
	"ACTION": {
		`(local.set $acc (i32.add (i32.rotl (local.get $acc) (i32.const 3)) VALUE))`,
		`(i32.store8 offset=2 REGISTER VALUE)`,
		`(i32.store REGISTER VALUE)`,
		`(if (i32.and VALUE (i32.const 1)) (then ACTION) (else ACTION))`,
		`(br_if $halt (i32.eq (i32.and VALUE (i32.const 15)) (i32.const 11)))`,
		`(block (block (block (br_table 0 1 2 (i32.and VALUE (i32.const 3)))) ACTION) ACTION)`,
		`(call $note VALUE)`,
		`(call $poke (i32.add (local.get $pc) (i32.and VALUE (i32.const 7))) (i32.and VALUE (i32.const 7)))`,
		`(if (i32.and (i32.eq (i32.load (i32.const 8192)) (i32.const 26)) (i32.lt_u (local.get $pc) (i32.const 200030)))
		   (then (i32.store8 offset=3 (local.get $pc) (i32.const 2))))`,
		`(if (i32.and (i32.eq (i32.load (i32.const 8192)) (i32.const 26)) (i32.lt_u (local.get $pc) (i32.const 200030)))
		   (then (drop (i32.atomic.rmw8.xchg_u offset=3 (local.get $pc) (i32.const 2)))))`,
		`(local.set $k (i32.and VALUE (i32.const 3)))
		 (loop
		   (local.set $acc (i32.mul (local.get $acc) (i32.const 7)))
		   (br_if 0 (i32.gt_s (local.tee $k (i32.sub (local.get $k) (i32.const 1))) (i32.const 0))))`,
		`(call $update.context (local.get $pc))
		 (call $write.local REGISTER (i32.const 0) (i64.load8_s offset=1 (local.get $pc)))`,
	},
	"VALUE": {
		`(i32.load8_u offset=1 (local.get $pc))`,
		`(i32.load16_s offset=1 (local.get $pc))`,
		`(local.get $acc)`,
		`(i32.load REGISTER)`,
		`(call $assume.const.memory (i32.load8_s offset=2 (local.get $pc)))`,
		`(i32.sub (local.get $pc) (i32.const 200000))`,
	},
	"REGISTER": {
		`(i32.add (local.get $state) (i32.and (i32.load8_u offset=2 (local.get $pc)) (i32.const 12)))`,
		`(i32.sub (local.get $state) (i32.const 4))`,
	},
}

// lateOpcodes is how many opcodes, from 1, share the handlers. Any other halts.
const lateOpcodes = 8

// lateGuest builds $late around some handlers. If the loop is rotated, the fetch comes before it and at the end of each
// handler, where a compiler often moves it.
func lateGuest(handlers []string, code []byte, isRotated bool, programs ...[]byte) testguest.Guest {
	const fetch = "(local.set $op (i32.load8_u (local.get $pc)))"
	var earlyFetch, loop, labels string
	if isRotated {
		earlyFetch = fetch
	} else {
		loop = fetch
	}
	for i := range lateOpcodes {
		labels += fmt.Sprint(" ", i%len(handlers))
	}
	loop += strings.Repeat("(block ", len(handlers)) + "(br_table $halt" + labels + " $halt (local.get $op))"
	for _, handler := range handlers {
		loop += ")\n" + handler + earlyFetch + "(br $dispatch)"
	}
	source := fmt.Sprintf(lateCaller, len(code), testguest.Quote(code), earlyFetch, loop)
	return testguest.Guest{Source: source, Programs: programs}
}

// An instruction is three bytes. A jump stays in place, or goes back by one instruction.
const (
	lateNext = `(local.set $pc (i32.add (local.get $pc) (i32.const 3)))`
	lateJump = `(br_if $halt (i32.le_s (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 4))) (i32.const 0)))
		(if (i32.and VALUE (i32.const 1))
		  (then (local.set $pc (i32.sub (local.get $pc)
		    (i32.mul (i32.and (i32.load8_u offset=1 (local.get $pc)) (i32.const 1)) (i32.const 3)))))
		  (else ` + lateNext + `))`
)

func drawLateInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	handlers := make([]string, rapid.IntRange(2, 6).Draw(t, "handlers"))
	for i := range handlers {
		text := strings.Repeat("ACTION ", rapid.IntRange(1, 2).Draw(t, "actions"))
		text += rapid.SampledFrom([]string{lateNext, lateNext, lateJump}).Draw(t, "ending")
		handlers[i] = expandParts(t, text, lateParts, "ACTION", "VALUE", "REGISTER")
	}
	var code []byte
	for range rapid.IntRange(1, 7).Draw(t, "length") {
		opcode := rapid.ByteRange(1, lateOpcodes).Draw(t, "op")
		code = append(code, opcode, rapid.Byte().Draw(t, "a"), rapid.Byte().Draw(t, "b"))
	}
	const maxDistance = 60
	var programs [][]byte
	for range 6 {
		distance := rapid.ByteRange(0, maxDistance).Draw(t, "distance")
		changed := rapid.ByteRange(0, byte(len(code))).Draw(t, "changed")
		programs = append(programs, []byte{distance, changed})
	}
	// Each call copies zeroes after the code, over whatever the call before it wrote there.
	code = append(code, make([]byte, maxDistance)...)
	g := lateGuest(handlers, code, rapid.Bool().Draw(t, "rotated"), programs...)
	return g, g.Text(false)
}

func TestRandomTraces(t *testing.T) {
	var traced, all int
	testguest.Check(t, drawLateInterpreter, func(t *rapid.T, g testguest.Guest) {
		instrumented := g.Specialize(t, specialize.Options{Instrument: true, Strict: true})
		g.CompareUpTo(t, instrumented, true, lateInputs)
		_, recorded := runAll(t, instrumented)

		options := specialize.Options{Profile: recorded.Encode(), Strict: true, Native: rapid.Bool().Draw(t, "native")}
		result := g.Specialize(t, options)
		g.CompareUpTo(t, result, true, lateInputs)
		all++
		if result.Stats().Traces > 0 {
			traced++
		}
		// Lockstep is slow, so it checks a sample.
		if traced%5 == 0 {
			requireNoDivergence(t, g, lockstep.Options{Profile: options.Profile, Interval: 5}, lateInputs)
		}
	})
	require.Greater(t, 2*traced, all, "a guest with no trace tests nothing")
}

// lateProduct has code that multiplies by 77, and then by 100.
func lateProduct() testguest.Guest {
	const multiply = `(local.set $acc (i32.mul (local.get $acc) (i32.load16_u offset=1 (local.get $pc))))
		(i32.store (local.get $state) (local.get $acc))`
	handlers := []string{multiply + lateNext, "(call $note (local.get $acc))" + lateNext}
	return lateGuest(handlers, []byte{1, 77, 0, 1, 100, 0, 0}, true, []byte{0, 0})
}

func TestCodeThatIsMadeAtRunTimeIsCompiled(t *testing.T) {
	g := lateProduct()
	recorded := record(t, g)
	stats, ir, _ := guided(t, g, specialize.Options{Profile: recorded})
	assert.Positive(t, stats.Traces)
	assert.Regexp(t, `(?s)i32.const 77\n.*i32.const 100\n`, ir)

	stats = g.Specialize(t, specialize.Options{Profile: recorded, SizeBudget: 40}).Stats()
	assert.LessOrEqual(t, stats.CodeBytes, 40)
}

// After the training runs, the code is the memory's last byte. Comparing that with the recorded code must not trap.
func TestOtherCodeAtTheEndOfMemoryIsInterpreted(t *testing.T) {
	g := lateProduct()
	g.Source = replaceOnce(t, g.Source, "(i32.store (i32.const 199996) (i32.const 200000))",
		`(i32.store (i32.const 199996)
		   (select (i32.const 200000) (i32.sub (i32.shl (memory.size) (i32.const 16)) (i32.const 1))
		     (i32.lt_u (local.get $x) (i32.const 20))))`)
	result := g.Specialize(t, specialize.Options{Profile: record(t, g)})
	assert.Positive(t, result.Stats().Traces)
	g.CompareUpTo(t, result, true, trainingInputs+2)
}
