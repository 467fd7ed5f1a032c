package specialize_test

// An engine whose matcher has two interpreters in one function, and calls itself.

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize/tune"
)

// matcherLoop takes a number that makes it differ from its twin. Opcode 1 goes round, 2 recurses and 0 halts.
func matcherLoop(factor int) string {
	const opcodes = 20
	handlers := []string{
		`(local.set $rounds (i32.sub (local.get $rounds) (i32.const 1)))
		 (if (local.get $rounds)
		   (then (local.set $pc (i32.sub (local.get $pc) (i32.load8_u offset=1 (local.get $pc))))))`,
		`(if (local.get $depth) (then (local.set $acc
		   (call $match (local.get $acc) (local.get $wide) (i32.sub (local.get $depth) (i32.const 1))))))`,
	}
	labels := " 0 1"
	for op := 3; op < opcodes; op++ {
		labels += fmt.Sprint(" ", op-1)
		handlers = append(handlers, fmt.Sprintf(`(local.set $acc
			(i32.add (i32.mul (local.get $acc) (i32.const %d)) (i32.load8_u offset=1 (local.get $pc))))`, op*factor))
	}
	dispatch := "(br_table $halt" + labels + " $halt (i32.load8_u (local.get $pc)))"
	loop := strings.Repeat("(block ", len(handlers)) + dispatch
	for _, handler := range handlers {
		loop += ")\n" + handler + "(local.set $pc (i32.add (local.get $pc) (i32.const 2))) (br $next)"
	}
	return "(block $halt (loop $next " + loop + "))"
}

func matcherGuest() testguest.Guest {
	source := `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
	  (call $match (local.get $x) (i32.and (local.get $x) (i32.const 1)) (i32.load8_u (local.get $code))))
	(data (i32.const 200000) "\03\01\05\02\09\03\01\08\02\00\07\04\00\00")
	(global $start (export "start") (mut i32) (i32.const 200000))
	(func $match (export "match") (param $acc i32) (param $wide i32) (param $depth i32) (result i32)
	  (local $pc i32) (local $rounds i32)
	  (local.set $pc (global.get $start))
	  (local.set $rounds (i32.const 40))
	  (if (local.get $wide) (then ` + matcherLoop(3) + `) (else ` + matcherLoop(5) + `))
	  (local.get $acc))`
	return testguest.Guest{Source: source, Programs: [][]byte{{2}}}
}

func TestBothInterpretersOfAFunctionAreCompiled(t *testing.T) {
	g := matcherGuest()
	tuned := trainOnAll(t, g.Text(false), tune.Options{}).Wasm()
	names := functionNames(t, tuned)
	for _, part := range []string{"match.region.", "match.second.region.", "match.original", "match.second.original"} {
		isPart := func(name string) bool { return strings.HasPrefix(name, part) }
		assert.True(t, slices.ContainsFunc(names, isPart), part)
	}

	reference, err := engine.Assemble(string(g.Text(true)))
	require.NoError(t, err)
	want := testguest.Instantiate(t, reference)
	got := testguest.Instantiate(t, testguest.WithDispatchCounter(t, tuned, 0))
	// dispatches returns how many instructions of a call were interpreted.
	dispatches := func(wide, depth uint64) uint64 {
		before := testguest.DispatchCount(t, got)
		expected, err := want.Call(t.Context(), "match", 7, wide, depth)
		require.NoError(t, err)
		results, err := got.Call(t.Context(), "match", 7, wide, depth)
		require.NoError(t, err)
		assert.Equal(t, expected, results, "wide %d, depth %d", wide, depth)
		return testguest.DispatchCount(t, got) - before
	}
	const instructionsInCall = 4*40 + 3
	for wide := range uint64(2) {
		shallow := dispatches(wide, 3)
		assert.Less(t, shallow, uint64(instructionsInCall))
		// A deep recursion goes on in the original, and afterwards the compiled code is used again.
		assert.Greater(t, dispatches(wide, 100), uint64(70*instructionsInCall))
		assert.Equal(t, shallow, dispatches(wide, 3))
	}
}
