package main

// Every command on modules with relaxed SIMD, wide arithmetic, atomics, and constants that read defined globals.

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/backend/native"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/wasm"
)

// edited returns the path of a copy of a file, in which each of some texts is replaced by the one after it.
func edited(t *testing.T, path string, replacements ...string) string {
	text := read(t, path)
	for i := 0; i < len(replacements); i += 2 {
		require.Contains(t, text, replacements[i])
		text = strings.ReplaceAll(text, replacements[i], replacements[i+1])
	}
	return file(t, text)
}

// recentMachine computes what the demonstration's machine does. No high half that it adds in is ever other than 0.
func recentMachine(t *testing.T) string {
	const operands = "(local.get $b) (local.get $c)"
	return edited(t, machine,
		"(memory 1)", `(memory 1)
			(global $one i32 (i32.const 1)) (global $eight i32 (i32.mul (global.get $one) (i32.const 8)))
			(global $program i32 (i32.mul (global.get $eight) (i32.const 64)))
			(global $first funcref (ref.func $interpret)) (global $generic funcref (global.get $first))
			(global $none v128 (v128.const i64x2 0 0)) (global $zeros v128 (global.get $none))`,
		"(data (i32.const 512)", "(data (global.get $program)",
		"(elem (i32.const 1) $interpret)", "(elem (global.get $one) funcref (global.get $generic))",
		"(result i32) (i32.const 8))", "(result i32) (global.get $eight))",
		"(i64.add "+operands+")", "(i64.add (i64.add128 (local.get $b) (i64.const 0) (local.get $c) (i64.const 0)))",
		"(i64.mul "+operands+")", "(i64.add (i64.mul_wide_u "+operands+"))",
		"(i64.and "+operands+")", `(i64x2.extract_lane 0 (i64x2.relaxed_laneselect
			(i64x2.splat (i64.and `+operands+`)) (global.get $zeros) (v128.not (global.get $zeros))))`,
		"(i32.store (i32.const 8) (i32.const 64))", "(drop (i32.atomic.rmw.add (global.get $eight) (i32.const 64)))",
		"(return (local.get $b))",
		"(i64.atomic.store (i32.const 32) (local.get $b)) (atomic.fence) (return (i64.atomic.load (i32.const 32)))",
	)
}

func operatorsIn(function wasm.Func) map[wasm.Op]bool {
	found := map[wasm.Op]bool{}
	code := wasm.NewCodeReader(function.Body)
	code.Locals()
	for in := new(wasm.Instr); code.Next(in); {
		found[in.Op] = true
	}
	return found
}

func TestRecentFeaturesAreSpecializedAndKept(t *testing.T) {
	input, out := recentMachine(t), file(t, "")
	want := succeed(t, "run", machine, "--invoke", "longest", "300").stdout
	for _, args := range [][]string{
		{"opt"},
		{"snapshot"},
		{"specialize", "-w", "--strict"},
	} {
		succeed(t, append([]string{args[0], input, "-o", out}, args[1:]...)...)
		assert.Equal(t, want, succeed(t, "run", out, "--invoke", "longest", "300").stdout, args)
	}

	m, err := engine.Load([]byte(read(t, out)))
	require.NoError(t, err)
	specialized := operatorsIn(m.Funcs[len(m.Funcs)-1])
	for _, op := range []wasm.Op{
		wasm.I64Add128, wasm.I64MulWideU, wasm.I64x2RelaxedLaneselect, wasm.I64AtomicStore, wasm.AtomicFence,
	} {
		assert.True(t, specialized[op], op)
	}
	assert.True(t, m.ConstantsReadDefinedGlobals())

	tuned := file(t, "")
	succeed(t, "tune", out, "-o", tuned, "--invoke", "longest", "100")
	assert.Equal(t, want, succeed(t, "run", tuned, "--invoke", "longest", "300").stdout)

	succeed(t, "verify", "-w", input, "--invoke", "longest", "--", "30")
	succeed(t, "wizer", input, "-o", out, "--wasm-multi-memory", "false")

	succeed(t, "compile", "-w", input, "--invoke", "longest", "--check-allocation", "-o", out)
	printed, err := testenv.Native(t, native.DefaultTarget, []byte(read(t, out)), "300").Output()
	require.NoError(t, err)
	assert.Equal(t, want, string(printed))
}

// The program at 512 rewrites its own operand, here with an atomic operator, which the code checks must notice.
func TestRecentFeaturesAreTunedWithoutAnnotations(t *testing.T) {
	const patched = "(i32.sub (local.get $at) (local.get $operand)) (local.get $counter))"
	input := edited(t, unannotated,
		"(global $runs", `(global $page i32 (i32.const 256))
			(global $second i32 (i32.add (global.get $page) (global.get $page))) (global $runs`,
		"(data (i32.const 512)", "(data (global.get $second)",
		"(i32.store8 "+patched, "(drop (i32.atomic.rmw8.xchg_u "+patched+")",
		"(i32.mul (local.get $value) (local.get $operand))",
		"(i32.wrap_i64 (i64.add (i64.mul_wide_u (i64.extend_i32_u (local.get $value)) "+
			"(i64.extend_i32_u (local.get $operand)))))",
	)
	tuned, saved, said := tuneUnannotated(t, input)
	assert.Contains(t, said, "100.0% now compiled")
	assert.Equal(t, succeed(t, "run", unannotated, "--invoke", "run", "321").stdout,
		succeed(t, "run", tuned, "--invoke", "run", "321").stdout)
	succeed(t, "verify", input, "--profile", saved, "--invoke", "run", "--", "321")
}

func TestRefusedFeaturesAreNamedByEveryCommand(t *testing.T) {
	out := file(t, "")
	for fields, proposal := range map[string]string{
		"(memory 1 1 shared)":                   "threads (shared memory)",
		"(memory i64 1)":                        "memory64",
		"(func (drop (ref.i31 (i32.const 1))))": "garbage collection (GC)",
		"(func (local (ref null 0)))":           "typed function references",
	} {
		input := file(t, `(module (func (export "_start")) (func (export "wizer-initialize")) `+fields+")")
		for _, args := range [][]string{
			{"run"}, {"inspect"}, {"verify"}, {"verify", "-w"},
			{"opt", "-o", out}, {"snapshot", "-o", out}, {"wizer", "-o", out}, {"profile", "-o", out},
			{"specialize", "-o", out}, {"specialize", "-w", "-o", out},
			{"tune", "-o", out}, {"tune", "--instrument", "-o", out},
			{"compile", "-o", out}, {"compile", "--emit", "cwasm", "-o", out},
		} {
			result := futamura(t, append(args, input)...)
			assert.NotZero(t, result.status, args)
			assert.Contains(t, result.stderr, "uses the "+proposal+" proposal", args)
			assert.NotContains(t, result.stderr, "invalid", args)
		}
	}
}
