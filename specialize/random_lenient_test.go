package specialize_test

// Random interpreters that a strict projection refuses, or in which it keeps cold paths and first rounds apart.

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

// hiddenPC is the target of the jump, by way of memory. lostEndings use it on all of their paths, or on some.
const hiddenPC = `(block (result i32) (i32.store (i32.const 9000) ` + targetPC + `) (i32.load (i32.const 9000)))`

var lostEndings = []string{
	`(local.set $pc ` + hiddenPC + `)` + updatePC,
	`(if ` + isOdd + ` (then (local.set $pc ` + hiddenPC + `)` + updatePC + `) (else ` + goNext + `))`,
	`(local.set $pc (select ` + hiddenPC + nextPC + isOdd + `))` + updatePC,
	`(local.set $pc (if (result i32) ` + isOdd + ` (then ` + hiddenPC + `) (else ` + nextPC + `)))` + updatePC,
}

// The actions of which an interpreter may have any one. The dispatch table is at 60000, and the scratch area that is
// cleared between runs ends before that, so the first sets the entry both ways.
var extraActions = []string{
	`(i32.store offset=4 (i32.const 60000)
	   (select (i32.const 2) (i32.const 1) (i32.gt_u (local.get $x) (i32.const 6))))`,
	`(if (i32.eqz (i32.and VALUE (i32.const 3))) (then
	   (call $cold) (call $sync.stack) (call $collect (local.get $sp)) (call $collect (i32.const 8192))))`,
	`(call $sync.stack) (local.set $other (call $getter (local.get $code) (local.get $x)))`,
	// A register keeps the plain copy of the interpreter in the function.
	`(call $REGISTER_WRITE (i64.const 9) (i64.add (call $REGISTER_READ (i64.const 9)) (i64.extend_i32_u VALUE)))
	 (call $note (i32.wrap_i64 (call $REGISTER_READ (i64.const 9))))`,
}

// inMemory moves the usual registers and specialization globals to memory, where a plain copy can index them.
var inMemory = strings.NewReplacer(
	"$read.reg", "$read_cell", "$write.reg", "$write_cell", "$read.specialization.global", "$read_setting",
	"$REGISTER_READ", "$read.reg", "$REGISTER_WRITE", "$write.reg")

const lenientFunctions = `
(func $read_cell (param i64) (result i64) (i64.load offset=10000 (i32.shl (i32.wrap_i64 (local.get 0)) (i32.const 3))))
(func $write_cell (param i64 i64)
  (i64.store offset=10000 (i32.shl (i32.wrap_i64 (local.get 0)) (i32.const 3)) (local.get 1)))
(func $read_setting (param i32) (result i64) (i64.const 60000))
(func $getter (param $code i32) (param $x i32) (result i32)
  (if (result i32) (local.get $x) (then (call $interp (local.get $code) (i32.const 0))) (else (i32.const 5))))
(data (i32.const 60000) "\00\00\00\00\01\00\00\00\02\00\00\00\03\00\00\00\04\00\00\00\05\00\00\00\06")`

// dispatchers give the index of a handler: directly, or through the table.
var dispatchers = []string{
	`(i32.load8_u (local.get $pc))`,
	`(i32.load offset=60000 (i32.shl (i32.load8_u (local.get $pc)) (i32.const 2)))`,
}

func drawLenientInterpreter(t *rapid.T) (testguest.Guest, []byte) {
	opcodes := rapid.IntRange(2, 6).Draw(t, "opcodes")
	form := drawForm(t)
	extra := append(throwingActions(form), rapid.SampledFrom(extraActions).Draw(t, "extra"))
	possibleEndings := endings
	if rapid.Bool().Draw(t, "loses its PC") {
		possibleEndings = slices.Concat(endings, lostEndings)
	}
	var labels, handlers string
	for op := range opcodes {
		labels += fmt.Sprint(" ", op)
		handlers += ")" + drawActions(t, 0, extra...) + expand(t, possibleEndings, 0) + " (br $dispatch)\n"
	}
	index := rapid.SampledFrom(dispatchers).Draw(t, "dispatcher")
	dispatch := strings.Repeat("(block ", opcodes) + "(br_table $halt" + labels + " $halt " + index + ")\n"
	source := fmt.Sprintf(interpreterTemplate, dispatch+handlers)
	// A helper that calls the interpreter back must not be taken for a part of it, with or without a push.
	source = strings.Replace(source, "(call $push.context (local.tee $pc",
		rapid.SampledFrom([]string{"(call $push.context", "(drop (call $is.specialized)) (call $update.context"}).
			Draw(t, "entry")+" (local.tee $pc", 1)
	if form != exceptions.None {
		source += throwingFunctions + throwingHelper
	}

	g := testguest.Guest{Source: inMemory.Replace(source) + lenientFunctions}
	for range rapid.IntRange(1, 3).Draw(t, "programs") {
		g.Programs = append(g.Programs, drawProgram(t, opcodes))
	}
	return g, g.Text(false)
}

func TestRandomLenientInterpreters(t *testing.T) {
	var fulfilled, all int
	testguest.Check(t, drawLenientInterpreter, func(t *rapid.T, g testguest.Guest) {
		passes := drawPasses(t)
		result := g.Specialize(t, specialize.Options{Passes: passes})
		// A request fails if its first instruction already loses the PC.
		for _, fallback := range result.Fallbacks() {
			require.Regexp(t, "needs a known PC|dispatch table", fallback.Reason)
		}
		fulfilled += result.Stats().Specialized
		all += result.Stats().Requests
		g.Compare(t, result, true)
		// Lockstep is slow, so it checks a sample.
		if len(result.Fallbacks()) == 0 && all%4 == 0 {
			requireNoDivergence(t, g, lockstep.Options{Passes: passes, Interval: 1}, 9)
		}
	})
	t.Logf("%d of %d requests were fulfilled", fulfilled, all)
	require.Greater(t, 10*fulfilled, 8*all, "a request that fails tests nothing")
}
