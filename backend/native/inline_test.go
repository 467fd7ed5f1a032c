package native

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/branches"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testguest"
)

// callGraph writes functions that call one another at random. Each has two results and a frame on a shadow stack.
// Every call and every round of a loop takes fuel, so all recursion ends.
type callGraph struct {
	*rand.Rand
	functions int
}

func (g callGraph) local() string { return []string{"$a", "$b", "$c"}[g.IntN(3)] }

func (g callGraph) value() string {
	get := func() string { return "(local.get " + g.local() + ")" }
	return []string{
		get(),
		fmt.Sprintf("(i32.const %d)", g.IntN(5)),
		fmt.Sprintf("(i32.%s %s %s)", strings.Fields("add sub mul xor lt_u")[g.IntN(5)], get(), get()),
		fmt.Sprintf("(i32.and %s (i32.const 3))", get()),
		fmt.Sprintf("(i32.load (i32.sub (local.get $frame) (i32.const %d)))", 4*g.IntN(4)),
	}[g.IntN(5)]
}

func (g callGraph) statements(depth int) string {
	var text strings.Builder
	for range 1 + g.IntN(3) {
		text.WriteString(g.statement(depth))
	}
	return text.String()
}

func (g callGraph) statement(depth int) string {
	const leave = "(global.set $stack (local.get $frame))"
	call := fmt.Sprintf("%d %s %s", g.IntN(g.functions), g.value(), g.value())
	switch kind := g.IntN(5 + 4*min(depth, 1)); kind {
	case 0, 1:
		return fmt.Sprintf("(local.set %s %s)", g.local(), g.value())
	case 2:
		return fmt.Sprintf("(i32.store (i32.sub (local.get $frame) (i32.const %d)) %s)", 4*g.IntN(4), g.value())
	case 3:
		return fmt.Sprintf("(if (call $hasFuel) (then (call $%s) (local.set %s) (local.set %s)))",
			call, g.local(), g.local())
	case 4:
		ways := []string{
			"(return " + g.value() + g.value() + ")", "(if (call $hasFuel) (then (return_call $" + call + ")))",
		}
		return fmt.Sprintf("(if %s (then %s %s))", g.value(), leave, ways[g.IntN(5)/4])
	case 5, 6:
		return fmt.Sprintf("(if %s (then %s) (else %s))", g.value(), g.statements(depth-1), g.statements(depth-1))
	case 7:
		return fmt.Sprintf("(loop %s (br_if 0 (i32.and (call $hasFuel) %s)))", g.statements(depth-1), g.value())
	}
	return fmt.Sprintf("(block (block (block (br_table 0 1 2 1 0 %s)) %s) %s)",
		g.value(), g.statement(0), g.statement(0))
}

func (g callGraph) module() string {
	text := `(module (memory 1) (global $stack (mut i32) (i32.const 60000)) (global $fuel (mut i32) (i32.const 0))
		(func $hasFuel (result i32)
			(global.set $fuel (i32.sub (global.get $fuel) (i32.const 1))) (i32.gt_s (global.get $fuel) (i32.const 0)))`
	var all string
	for n := range g.functions {
		text += fmt.Sprintf(`(func $%d (param $a i32) (param $b i32) (result i32 i32) (local $c i32) (local $frame i32)
			(global.set $stack (i32.sub (local.tee $frame (global.get $stack)) (i32.const 16)))
			%s (global.set $stack (local.get $frame)) (i32.add (local.get $a) (local.get $c)) (local.get $b))`,
			n, g.statements(g.IntN(3)))
		all += fmt.Sprintf(`(global.set $fuel (i32.const 40)) (call $%d (local.get 0) (i32.const %[1]d))
			i32.rotl i32.add (i32.add (global.get $fuel)) (i32.mul (i32.const 31))`, n)
	}
	return text + `(func (export "f") (param i32) (result i32) (i32.const 0)` + all + "))"
}

// withRandomCounts adds a profile that has nothing to do with what the module does.
func (g callGraph) withRandomCounts(t *testing.T, module []byte) []byte {
	m, err := engine.Load(module)
	require.NoError(t, err)
	counts := branches.Module{}
	for index, function := range m.Funcs {
		_, total := branches.Sites(function.Body)
		counted := branches.Function{Calls: g.Uint64N(1000)}
		for range total {
			counted.Counts = append(counted.Counts, []uint64{0, 1, 1000, 1 << 63}[g.IntN(4)])
		}
		counts[uint32(index)] = counted
	}
	return counts.AppendSection(module)
}

func TestRandomCallGraphsWithAnyProfile(t *testing.T) {
	var inlined [2]int64
	for seed := range uint64(18) {
		g := callGraph{Rand: rand.New(rand.NewPCG(seed, 0)), functions: 24}
		module, err := engine.Binary([]byte(g.module()))
		require.NoError(t, err)
		reference := testguest.Instantiate(t, module)
		isProfiled := seed % 2
		if isProfiled == 1 {
			module = g.withRandomCounts(t, module)
		}
		options := Options{Target: Targets()[seed%3], Invoke: "f", Check: true}
		result, err := Compile(t.Context(), module, options)
		require.NoError(t, err, "seed %d", seed)
		inlined[isProfiled] += result.inlined

		x := g.Uint64N(4)
		results, err := reference.Call(t.Context(), "f", x)
		require.NoError(t, err, "seed %d", seed)
		program := testedExecutable{t: t, target: options.Target, file: result.File()}
		wanted := processEnd{stdout: fmt.Sprintln(int32(results[0]))}
		assert.Equal(t, wanted, program.run(fmt.Sprint(x)), "seed %d", seed)
	}
	assert.Greater(t, min(inlined[0], inlined[1]), int64(100))
}

// With a profile, $a and $b are copied into each other, and the recursion must still use up the stack.
func TestEndlessRecursionTrapsAfterInlining(t *testing.T) {
	module, err := engine.Binary([]byte(`(module (global $depth (mut i32) (i32.const 0))
		(func $a (export "f") (global.set $depth (i32.add (global.get $depth) (i32.const 1))) (call $b))
		(func $b (global.set $depth (i32.add (global.get $depth) (i32.const 2))) (call $a)))`))
	require.NoError(t, err)
	module = branches.Module{0: {Calls: 100}, 1: {Calls: 100}}.AppendSection(module)
	onNativeTargets(t, func(t *testing.T, target string) {
		result, err := Compile(t.Context(), module, Options{Target: target, Invoke: "f"})
		require.NoError(t, err)
		assert.Positive(t, result.inlined)
		program := testedExecutable{t: t, target: target, file: result.File()}
		assert.Equal(t, trappedWith("call stack exhausted"), program.run())
	})
}
