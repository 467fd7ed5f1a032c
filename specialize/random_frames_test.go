package specialize_test

// Random interpreters that keep their state in a frame on the guest's stack, as unoptimized C does. The projection may
// follow that frame only for as long as nothing else can reach it.

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// The frame has data in its first 32 bytes, then an address of some of that, and then the PC. In each part,
// WORD stands for an offset into the data, SIZE for a few bytes, VALUE for an i32, PLACE for an address in the data,
// and PC for the PC.
var frameParts = map[string][]string{
	"ACTION": {
		`(i32.store PLACE VALUE)`,
		`(call $note (i32.load PLACE))`,
		`(local.set $acc (i32.add (i32.rotl (local.get $acc) (i32.const 3)) VALUE))`,
		// Accesses of other widths and types, which overlap the words.
		`(i32.store8 offset=1 PLACE VALUE)`,
		`(i32.store16 PLACE VALUE)`,
		`(i64.store PLACE (i64.const 0x500000007))`,
		`(i64.store PLACE (i64.load PLACE))`,
		`(i64.store PLACE (i64.mul (i64.extend_i32_u VALUE) (i64.const 0x123456789)))`,
		`(f32.store PLACE (f32.convert_i32_u VALUE))`,
		`(v128.store (local.get $frame) (i32x4.splat VALUE))`,
		// An address is kept in the frame itself, or goes to a function that can be inlined.
		`(i32.store offset=32 (local.get $frame) PLACE)`,
		`(call $set PLACE VALUE)`,
		`(call $note (call $through_a_frame PLACE))`,
		`(if (i32.and VALUE (i32.const 1)) (then ACTION) (else ACTION ACTION))`,
		`(if (i32.and VALUE (i32.const 2)) (then ACTION))`,
		`(i32.store (i32.const 8192) VALUE)`,
		`(call $churn (i32.const 8192))`,
		// Copies and fills. Three of them save the address and the PC, clear them, and put them back.
		`(memory.copy PLACE PLACE (i32.const SIZE))`,
		`(memory.fill PLACE (i32.const 0x181) (i32.const SIZE))`,
		`(memory.copy PLACE PC (i32.const 2))`,
		`(memory.copy ` + spareSlots + savedSlots + ` (i32.const 8))
		 (memory.fill ` + savedSlots + ` (i32.const 0) (i32.const 8))
		 (memory.copy ` + savedSlots + spareSlots + ` (i32.const 8))`,
		`(i64.store ` + spareSlots + ` (i64.load ` + savedSlots + `)) (i64.store ` + savedSlots + ` (i64.const 0))
		 (i64.store ` + savedSlots + ` (i64.load ` + spareSlots + `))`,
		`(i64.store ` + spareSlots + ` (i64.load ` + savedSlots + `))
		 (v128.store ` + savedSlots + ` (v128.load ` + savedSlots + `)
		   (v128.store ` + savedSlots + ` (v128.const i32x4 0 0 1 2)))`,
		`(v128.store offset=8 (local.get $frame) (v128.const i32x4 1 2 3 4))`,
	},
	"VALUE": {
		`(local.get $acc)`,
		`(i32.const 5)`,
		`(i32.load8_u offset=1 PC)`,
		`(i32.load PLACE)`,
		`(i32.load8_s offset=1 PLACE)`,
		`(i32.load16_u offset=2 PLACE)`,
		`(i32.wrap_i64 (i64.shr_u (i64.load PLACE) (i64.const 24)))`,
		`(i32.load (i32.const 8192))`,
		`(i32.atomic.load PLACE)`,
	},
	"PLACE": {
		`(i32.add (local.get $frame) (i32.const WORD))`,
		`(i32.add (local.get $frame) (i32.const WORD))`,
		`(local.get $frame)`,
		`(i32.add (local.get $frame) (i32.and (i32.shl (i32.load8_u offset=1 PC) (i32.const 2)) (i32.const 12)))`,
		`(i32.load offset=32 (local.get $frame))`,
		`(i32.atomic.load offset=32 (local.get $frame))`,
	},
	"WORD": {"0", "4", "8", "12", "16", "24"},
	"SIZE": {"1", "4", "6", "8"},
}

// The address and the PC together, and room for a copy of them.
const (
	savedSlots = `(i32.add (local.get $frame) (i32.const 32))`
	spareSlots = `(i32.add (local.get $frame) (i32.const 40))`
)

// wildFrameParts move the stack pointer, let the frame's address escape, or use one that is known only at run time.
// Half of the interpreters have none of these, so that many frames can be followed throughout.
var wildFrameParts = map[string][]string{
	"ACTION": {
		`(global.set $__stack_pointer
		   (i32.sub (local.get $frame) (select (i32.const 16) (i32.const 0) (i32.and VALUE (i32.const 1)))))
		 (call $churn (i32.const 8192))
		 (global.set $__stack_pointer (local.get $frame))`,
		`(block (i32.and VALUE (i32.const 1)) (call $pair) (drop) (drop) (br_if 0) ACTION)`,
		`(call $churn PLACE)`,
		`(i32.store (i32.const 8200) PLACE)`,
		`(call $churn_saved)`,
		`(memory.fill PLACE VALUE (i32.const 5))`,
		// An atomic operator is not followed as a plain access is.
		`(i32.atomic.store PLACE VALUE)`,
		`(call $note (i32.atomic.rmw8.add_u offset=1 PLACE VALUE))`,
		`(call $note (i32.atomic.rmw.cmpxchg PLACE (i32.const 5) VALUE))`,
		// Functions that look like memcpy and memset. With some inputs, the one does less than it seems to.
		`(drop (call $copy PLACE PLACE (i32.const SIZE)))`,
		`(i32.store (call $fill PLACE (i32.const 3) (i32.const SIZE)) VALUE)`,
		`(i32.store (i32.const 8208) (i32.and VALUE (i32.const 4)))
		 (drop (call $copy ` + spareSlots + savedSlots + ` (i32.const 8)))
		 (drop (call $fill ` + savedSlots + ` (i32.const 0) (i32.const 8)))
		 (drop (call $copy ` + savedSlots + spareSlots + ` (i32.const 8)))`,
		`(call $maybe_halt (i32.add (local.get $frame) (i32.const 36)) (local.get $code) VALUE)`,
	},
	"PLACE": {
		`(i32.add (local.get $frame) (i32.and (local.get $acc) (i32.const 12)))`,
		`(select (local.get $frame) (i32.const 8192) (i32.and (local.get $acc) (i32.const 1)))`,
	},
}

// framedInterpreter takes the dispatch and the handlers. SET_PC opens an assignment to the PC.
// The functions that hold a loop do so to keep from being inlined.
const framedInterpreter = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $frame i32) (local $pc i32) (local $acc i32) (local $fuel i32)
  (global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 48))))
  (local.set $acc (local.get $x))
  (local.set $fuel (i32.const 30))
  (i32.store offset=32 (local.get $frame) (local.get $frame))
  SET_PC (local.get $code))
  (call $push.context PC)
  (block $halt (loop $dispatch
    (br_if $halt (i32.eqz (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))))
    %s))
  (call $pop.context)
  (local.set $acc (i32.xor (local.get $acc) (i32.load offset=4 (local.get $frame))))
  (global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 48)))
  (local.get $acc))
(func $set (param i32 i32) (i32.store (local.get 0) (local.get 1)))
(func $through_a_frame (param i32) (result i32) (local $own i32)
  (i32.store offset=12 (local.tee $own (i32.sub (global.get $__stack_pointer) (i32.const 16))) (local.get 0))
  (i32.load (i32.load offset=12 (local.get $own))))
(func $churn (param i32)
  (loop (i32.store (local.get 0) (i32.add (i32.load (local.get 0)) (i32.const 3))))
  (drop (global.get $__stack_pointer)))
(func $copy (param i32 i32 i32) (result i32)
  (loop (memory.copy (local.get 0) (local.get 1) (select (i32.const 0) (local.get 2) (i32.load (i32.const 8208)))))
  (local.get 0))
(func $fill (param i32 i32 i32) (result i32)
  (loop (memory.fill (local.get 0) (local.get 1) (local.get 2)))
  (local.get 0))
(func $pair (result i32 i32) (loop) (global.get $__stack_pointer) (i32.const 1))
(func $churn_saved (if (i32.load (i32.const 8200)) (then (call $churn (i32.load (i32.const 8200))))))
(func $maybe_halt (param i32 i32 i32)
  (loop (if (i32.eqz (i32.and (local.get 2) (i32.const 3)))
    (then (i32.store (local.get 0) (i32.add (local.get 1) (i32.const 2)))))))`

// frameEndings move the PC to the next instruction, or perhaps to the one that the operand names.
var frameEndings = []string{
	`SET_PC (i32.add PC (i32.const 2)))`,
	`(if (i32.and VALUE (i32.const 1))
	   (then SET_PC (i32.add (local.get $code) (i32.shl (i32.load8_u offset=1 PC) (i32.const 1)))))
	   (else SET_PC (i32.add PC (i32.const 2)))))`,
}

// pcHomes keep the PC in a local, or in the frame.
var pcHomes = []*strings.Replacer{
	strings.NewReplacer("SET_PC", "(local.set $pc", "PC", "(local.get $pc)"),
	strings.NewReplacer("SET_PC", "(i32.store offset=36 (local.get $frame)",
		"PC", "(i32.load offset=36 (local.get $frame))"),
}

func expandFrameParts(t *rapid.T, text string, tame bool) string {
	const maxNestingActions = 12
	for _, kind := range []string{"ACTION", "VALUE", "PLACE", "WORD", "SIZE"} {
		for drawn := 0; strings.Contains(text, kind); drawn++ {
			choices := frameParts[kind]
			if kind == "ACTION" && drawn > maxNestingActions {
				choices = choices[:flatActions]
			} else if !tame {
				choices = slices.Concat(choices, wildFrameParts[kind])
			}
			text = strings.Replace(text, kind, rapid.SampledFrom(choices).Draw(t, kind), 1)
		}
	}
	return text
}

// A program is a jump over two zeroes, and then instructions of two bytes. Opcode 0 halts, and 1 is that jump.
// $maybe_halt points the PC at the zeroes.
func drawFramedInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	const endOfHandler = " (call $update.context PC) (br $dispatch))\n"
	count := rapid.IntRange(1, 5).Draw(t, "handlers")
	tame := rapid.Bool().Draw(t, "tame")
	labels := ""
	handlers := "SET_PC (i32.add PC (i32.const 4)))" + endOfHandler
	for i := range count {
		ending := rapid.SampledFrom(frameEndings).Draw(t, "ending")
		handler := strings.Repeat("ACTION ", rapid.IntRange(1, 3).Draw(t, "actions"))
		// An action may have moved the PC to the zeroes.
		handler += "(br_if $halt (i32.eqz (i32.load8_u PC))) " + ending
		labels += fmt.Sprint(" ", i+1)
		handlers += expandFrameParts(t, handler, tame) + endOfHandler
	}
	dispatch := strings.Repeat("(block ", count+2) + "(br_table $halt 0" + labels + " $halt (i32.load8_u PC)))\n"
	source := rapid.SampledFrom(pcHomes).Draw(t, "pc").Replace(fmt.Sprintf(framedInterpreter, dispatch+handlers))

	program := []byte{1, 0, 0, 0}
	length := rapid.IntRange(1, 8).Draw(t, "length")
	for range length {
		opcode := rapid.IntRange(2, count+1).Draw(t, "opcode")
		operand := rapid.IntRange(2, length+2).Draw(t, "operand")
		program = append(program, byte(opcode), byte(operand))
	}
	g := testguest.Guest{Source: source, Programs: [][]byte{append(program, 0, 0)}}
	return g, g.Text(false)
}

func TestRandomFrames(t *testing.T) {
	var fulfilled, all int
	testguest.Check(t, drawFramedInterpreter, func(t *rapid.T, g testguest.Guest) {
		// A request may fail, if its PC escapes with the frame, but not through a fault of the compiler's.
		result := g.Specialize(t, specialize.Options{Passes: drawPasses(t)})
		for _, fallback := range result.Fallbacks() {
			require.NotRegexp(t, "internal error|broken IR", fallback.Reason)
		}
		fulfilled += result.Stats().Specialized
		all++
		g.Compare(t, result, true)
		// Lockstep is slow, so it checks a sample.
		if all%8 == 0 {
			requireNoDivergence(t, g, lockstep.Options{}, 1)
		}
	})
	t.Logf("%d of %d requests were fulfilled", fulfilled, all)
	require.Greater(t, 10*fulfilled, 7*all, "a request that fails tests nothing")
}
