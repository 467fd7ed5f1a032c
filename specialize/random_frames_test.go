package specialize_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

// The frame has data in its first 32 bytes, then an address of some of that, and then the PC. In each part
// WORD stands for an offset into the data, VALUE for an i32, and PLACE for an address in the data.
var frameParts = map[string][]string{
	"ACTION": {
		`(i32.store PLACE VALUE)`, `(call $note (i32.load PLACE))`, `(local.set $acc (i32.add (i32.rotl (local.get $acc) (i32.const 3)) VALUE))`,
		`(i32.store8 offset=1 PLACE VALUE)`, `(i32.store16 PLACE VALUE)`, `(i64.store PLACE (i64.const 0x500000007))`,
		`(i64.store PLACE (i64.load PLACE))`, `(i64.store PLACE (i64.mul (i64.extend_i32_u VALUE) (i64.const 0x123456789)))`,
		`(f32.store PLACE (f32.convert_i32_u VALUE))`, `(v128.store (local.get $frame) (i32x4.splat VALUE))`,
		`(i32.store offset=32 (local.get $frame) PLACE)`, `(call $set PLACE VALUE)`, `(call $note (call $through_a_frame PLACE))`,
		`(if (i32.and VALUE (i32.const 1)) (then ACTION) (else ACTION ACTION))`, `(if (i32.and VALUE (i32.const 2)) (then ACTION))`,
		`(i32.store (i32.const 8192) VALUE)`, `(call $churn (i32.const 8192))`,
		`(global.set $__stack_pointer (i32.sub (local.get $frame) (select (i32.const 16) (i32.const 0) (i32.and VALUE (i32.const 1)))))
		 (call $churn (i32.const 8192)) (global.set $__stack_pointer (local.get $frame))`,
		`(block (i32.and VALUE (i32.const 1)) (call $pair) (drop) (drop) (br_if 0) ACTION)`,
		`(call $churn PLACE)`, `(i32.store (i32.const 8200) PLACE)`, `(call $churn_saved)`, `(memory.fill PLACE VALUE (i32.const 5))`,
		`(call $maybe_halt (i32.add (local.get $frame) (i32.const 36)) (local.get $code) VALUE)`,
	},
	"VALUE": {
		`(local.get $acc)`, `(i32.const 5)`, `(i32.load8_u offset=1 PC)`, `(i32.load PLACE)`, `(i32.load8_s offset=1 PLACE)`, `(i32.load16_u offset=2 PLACE)`,
		`(i32.wrap_i64 (i64.shr_u (i64.load PLACE) (i64.const 24)))`, `(i32.load (i32.const 8192))`,
	},
	"PLACE": {
		`(i32.add (local.get $frame) (i32.const WORD))`, `(i32.add (local.get $frame) (i32.const WORD))`, `(local.get $frame)`,
		`(i32.add (local.get $frame) (i32.and (i32.shl (i32.load8_u offset=1 PC) (i32.const 2)) (i32.const 12)))`,
		`(i32.load offset=32 (local.get $frame))`, `(i32.add (local.get $frame) (i32.and (local.get $acc) (i32.const 12)))`,
		`(select (local.get $frame) (i32.const 8192) (i32.and (local.get $acc) (i32.const 1)))`,
	},
	"WORD": {"0", "4", "8", "12", "16", "24"},
}

const framedInterpreter = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
(local $frame i32) (local $pc i32) (local $acc i32) (local $fuel i32)
(global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 48))))
(local.set $acc (local.get $x)) (local.set $fuel (i32.const 30)) (i32.store offset=32 (local.get $frame) (local.get $frame))
SET_PC (local.get $code)) (call $push.context PC)
(block $halt (loop $dispatch
(br_if $halt (i32.eqz (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))))
%s))
(call $pop.context) (local.set $acc (i32.xor (local.get $acc) (i32.load offset=4 (local.get $frame))))
(global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 48))) (local.get $acc))
(func $set (param i32 i32) (i32.store (local.get 0) (local.get 1)))
(func $through_a_frame (param i32) (result i32) (local $own i32)
(i32.store offset=12 (local.tee $own (i32.sub (global.get $__stack_pointer) (i32.const 16))) (local.get 0)) (i32.load (i32.load offset=12 (local.get $own))))
(func $churn (param i32) (loop (i32.store (local.get 0) (i32.add (i32.load (local.get 0)) (i32.const 3)))) (drop (global.get $__stack_pointer)))
(func $pair (result i32 i32) (loop) (global.get $__stack_pointer) (i32.const 1))
(func $churn_saved (if (i32.load (i32.const 8200)) (then (call $churn (i32.load (i32.const 8200))))))
(func $maybe_halt (param i32 i32 i32) (loop (if (i32.eqz (i32.and (local.get 2) (i32.const 3))) (then (i32.store (local.get 0) (i32.add (local.get 1) (i32.const 2)))))))`

// expandFrameParts uses only the first so many of each kind of part, so that many frames never escape.
func expandFrameParts(t *rapid.T, text string, tame bool) string {
	limits := map[string]int{"ACTION": 17, "PLACE": 5}
	for _, kind := range []string{"ACTION", "VALUE", "PLACE", "WORD"} {
		for drawn := 0; strings.Contains(text, kind); drawn++ {
			choices := frameParts[kind]
			if kind == "ACTION" && drawn > 12 {
				choices = choices[:3]
			} else if tame && limits[kind] != 0 {
				choices = choices[:limits[kind]]
			}
			text = strings.Replace(text, kind, rapid.SampledFrom(choices).Draw(t, kind), 1)
		}
	}
	return text
}

// A program is a jump over two zeros, at which $maybe_halt points the PC, and then instructions of two bytes.
func drawFramedInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	const next = `(i32.add PC (i32.const 2))`
	count, tame := rapid.IntRange(1, 5).Draw(t, "handlers"), rapid.Bool().Draw(t, "tame")
	labels, handlers := "", `SET_PC (i32.add PC (i32.const 4))) (call $update.context PC) (br $dispatch))`
	for i := range count {
		ending := rapid.SampledFrom([]string{
			"SET_PC " + next + ")",
			`(if (i32.and VALUE (i32.const 1)) (then SET_PC (i32.add (local.get $code) (i32.shl (i32.load8_u offset=1 PC) (i32.const 1))))) (else SET_PC ` + next + ")))",
		}).Draw(t, "ending")
		actions := strings.Repeat("ACTION ", rapid.IntRange(1, 3).Draw(t, "actions"))
		labels += fmt.Sprint(" ", i+1)
		handlers += expandFrameParts(t, actions+"(br_if $halt (i32.eqz (i32.load8_u PC))) "+ending, tame) + " (call $update.context PC) (br $dispatch))\n"
	}
	body := strings.Repeat("(block ", count+2) + "(br_table $halt 0" + labels + " $halt (i32.load8_u PC)))\n" + handlers
	pc := rapid.SampledFrom([][]string{
		{"SET_PC", "(local.set $pc", "PC", "(local.get $pc)"},
		{"SET_PC", "(i32.store offset=36 (local.get $frame)", "PC", "(i32.load offset=36 (local.get $frame))"},
	}).Draw(t, "pc")
	program, length := []byte{1, 0, 0, 0}, rapid.IntRange(1, 8).Draw(t, "length")
	for range length {
		program = append(program, byte(rapid.IntRange(2, count+1).Draw(t, "opcode")), byte(rapid.IntRange(2, length+2).Draw(t, "operand")))
	}
	g := testguest.Guest{Source: strings.NewReplacer(pc...).Replace(fmt.Sprintf(framedInterpreter, body)), Programs: [][]byte{append(program, 0, 0)}}
	return g, g.Text(false)
}

func TestRandomFrames(t *testing.T) {
	var fulfilled, all int
	testguest.Check(t, drawFramedInterpreter, func(t *rapid.T, g testguest.Guest) {
		result := g.Specialize(t, specialize.Options{Passes: drawPasses(t)})
		for _, fallback := range result.Fallbacks() {
			require.NotRegexp(t, "internal error|broken IR", fallback.Reason)
		}
		fulfilled, all = fulfilled+result.Stats().Specialized, all+1
		g.Compare(t, result, true)
		if all%8 == 0 {
			report, err := lockstep.Verify(t.Context(), g.Text(false), lockstep.Options{Invoke: "all", Args: []string{"", "1"}})
			require.NoError(t, err)
			require.Nil(t, report.Divergence)
		}
	})
	t.Logf("%d of %d requests were fulfilled", fulfilled, all)
	require.Greater(t, 10*fulfilled, 7*all)
}
