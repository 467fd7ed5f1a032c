package specialize_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/exceptions"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/lockstep"
)

func formOf(t require.TestingT, module []byte) exceptions.Form {
	m, err := wasm.Decode(module)
	require.NoError(t, err)
	return exceptions.FormOf(m)
}

// runOnNode takes the path of a module, and an argument.
const runOnNode = `const module = new WebAssembly.Module(fs.readFileSync(%q));
console.log(String(new WebAssembly.Instance(module).exports.run(%d)));`

// runUnlowered calls "run" on an engine that has the module's form of exceptions.
// It gives "" if the call traps or throws.
func runUnlowered(t *testing.T, module []byte, x int) string {
	path := filepath.Join(t.TempDir(), "module.wasm")
	require.NoError(t, os.WriteFile(path, module, 0o644))
	command := exec.Command(testenv.Tool(t, "node"), "-e", fmt.Sprintf(runOnNode, path, x))
	if formOf(t, module) == exceptions.Table {
		wasmtime := testenv.Tool(t, "wasmtime")
		command = exec.Command(wasmtime, "run", "-Wexceptions=y,wide-arithmetic=y,threads=y", "-Ccache=n",
			"--invoke", "run", path, fmt.Sprint(x))
	}
	var complaint strings.Builder
	command.Stderr = &complaint
	output, err := command.Output()
	if err != nil {
		require.Regexp(t, `RuntimeError|WebAssembly.Exception|wasm trap|thrown Wasm exception`, complaint.String())
	}
	return strings.TrimSpace(string(output))
}

// longjmpResult is what longjmp.c computes.
func longjmpResult(input uint32) (sum uint32) {
	for ; input > 0; input-- {
		if input%7 == 0 {
			sum += 200
		} else {
			sum += 1000 / (input % 7)
		}
		sum += 77
		if input%5 != 0 {
			sum += 1000 / (input % 5)
		}
	}
	return sum
}

func TestAnInterpreterThatUsesLongjmp(t *testing.T) {
	for _, level := range []string{"-O1", "-O2", "-Oz"} {
		t.Run(level, func(t *testing.T) {
			module := testguest.CompileC(t, "19", "longjmp.c ../../intrinsics/setjmp/setjmp.c",
				level, "-mexception-handling", "-mllvm", "-wasm-enable-sjlj")
			for lower, form := range map[bool]exceptions.Form{false: exceptions.Legacy, true: exceptions.None} {
				options := specialize.Options{Snapshot: &snapshot.Options{}, Strict: true, LowerExceptions: lower}
				result, err := specialize.Module(t.Context(), module, options)
				require.NoError(t, err)
				assert.Equal(t, 2, result.Stats().Specialized)
				assert.Equal(t, form, formOf(t, result.Wasm()))
				assert.Equal(t, fmt.Sprint(longjmpResult(100)), runUnlowered(t, result.Wasm(), 100))
				got, err := testguest.Instantiate(t, result.Wasm()).Call(t.Context(), "run", 100)
				require.NoError(t, err)
				assert.EqualValues(t, longjmpResult(100), got[0])
			}
			report, err := lockstep.Verify(t.Context(), module, lockstep.Options{
				Snapshot: &snapshot.Options{},
				Invoke:   "run",
				Args:     []string{"", "40"},
				Interval: 1,
			})
			require.NoError(t, err)
			require.Nil(t, report.Divergence)
			assert.Equal(t, 2, report.Reached)
			assert.Equal(t, fmt.Sprint("both returned ", longjmpResult(40)), report.Ending)
		})
	}
}

// Everywhere else both sides are lowered. Here the optimized side runs on an engine with exceptions of its own.
func TestRandomFunctionsOnEnginesWithExceptions(t *testing.T) {
	for seed := range 24 {
		form := []exceptions.Form{exceptions.Legacy, exceptions.Table}[seed%2]
		generator := rapid.Custom(func(t *rapid.T) []byte { return writeFunction(t, form, form == exceptions.Legacy) })
		original, err := engine.Binary(generator.Example(seed))
		require.NoError(t, err)
		optimized, err := specialize.Optimize(t.Context(), original, specialize.OptimizeOptions{})
		require.NoError(t, err)
		want := ""
		if results, err := testguest.Instantiate(t, original).Call(t.Context(), "run", uint64(seed)); err == nil {
			want = fmt.Sprint(int64(results[0]))
		}
		assert.Equal(t, want, runUnlowered(t, optimized, seed), "seed %d", seed)
	}
}

func TestAnExceptionInAGlobalCannotBeCaptured(t *testing.T) {
	// It takes whether to throw. If it does, the global is left holding the exception.
	const module = `(module (tag $t) (global $g (mut exnref) (ref.null exn))
		(func (export "wizer-initialize")
		  (block (result exnref) (try_table (catch_all_ref 0) (if (i32.const %d) (then (throw $t)))) (return))
		  (global.set $g)))`
	_, err := snapshot.Take(t.Context(), fmt.Appendf(nil, module, 0), snapshot.Options{})
	require.NoError(t, err)
	_, err = snapshot.Take(t.Context(), fmt.Appendf(nil, module, 1), snapshot.Options{})
	require.ErrorContains(t, err, "global 0: it holds an exception")
}

func TestWhatCannotBeLoweredIsNamed(t *testing.T) {
	for fields, reason := range map[string]string{
		"(table 1 exnref)":                   "a table of exnrefs",
		"(tag (param exnref))":               "payload holds an exnref",
		`(func (export "f") (param exnref))`: "shares an exnref",
	} {
		module := []byte("(module " + fields + ")")
		_, err := specialize.Module(t.Context(), module, specialize.Options{LowerExceptions: true})
		assert.ErrorContains(t, err, reason)
	}
}

func TestLoweringChecksOnlyCallsThatCanThrow(t *testing.T) {
	// Of the two functions in the table, only the one with a parameter throws.
	const module = `(module (import "host" "f" (func $host)) (tag $t) (table funcref (elem $throws $quiet))
		(func $throws (param i32) (throw $t))
		(func $quiet)
		(func (call $host) (call $quiet) (call_indirect (i32.const 1)))
		(func (call_indirect (param i32) (i32.const 0) (i32.const 0))))`
	result, err := specialize.Module(t.Context(), []byte(module), specialize.Options{LowerExceptions: true})
	require.NoError(t, err)
	m, err := engine.Load(result.Wasm())
	require.NoError(t, err)
	assert.NotContains(t, m.Funcs[3].Body, byte(wasm.BrIf.Info().Code))
	assert.Contains(t, m.Funcs[4].Body, byte(wasm.BrIf.Info().Code))
}

func TestLoweringKeepsSignaturesApart(t *testing.T) {
	module, err := engine.Assemble(`(module (tag) (table funcref (elem $f)) (func $f (param i32))
		(func (export "run") (call_indirect (param exnref) (ref.null exn) (i32.const 0))))`)
	require.NoError(t, err)
	_, err = testguest.Instantiate(t, module).Call(t.Context(), "run")
	assert.ErrorContains(t, err, "indirect call type mismatch")
}

// BenchmarkLowering runs code that never throws, with a trap where it could, and with a throw that is then lowered.
func BenchmarkLowering(b *testing.B) {
	const module = `(module (tag $t) (func $fib (export "run") (param $n i32) (result i32)
		(if (i32.lt_s (local.get $n) (i32.const 0)) (then (%s)))
		(if (i32.lt_u (local.get $n) (i32.const 2)) (then (return (local.get $n))))
		(i32.add
		  (call $fib (i32.sub (local.get $n) (i32.const 1)))
		  (call $fib (i32.sub (local.get $n) (i32.const 2))))))`
	for _, failure := range []string{"unreachable", "throw $t"} {
		b.Run(failure, func(b *testing.B) {
			binary, err := engine.Assemble(fmt.Sprintf(module, failure))
			require.NoError(b, err)
			instance, err := engine.Instantiate(b.Context(), binary, engine.Options{})
			require.NoError(b, err)
			defer instance.Close()
			for b.Loop() {
				_, err := instance.Call(b.Context(), "run", 32)
				require.NoError(b, err)
			}
		})
	}
}

// What follows the clause is large enough to be written after the loop, where nothing could be rethrown.
func TestALegacyClauseThatLeavesALoopCanRethrow(t *testing.T) {
	const filler = `(if (i32.gt_u (global.get $g) (local.get $x)) (then (call $risky (local.get $x))))`
	text := `(module (tag $a) (global $g (mut i32) (i32.const 0))
		(func $risky (param i32) (if (i32.eq (local.get 0) (global.get $g)) (then (throw $a))))
		(func (export "run") (param $x i32) (result i32)
		  try
		    (loop
		      try (call $risky (local.get $x)) catch_all (global.set $g (i32.const 1)) rethrow 0 end
		      (br_if 0 (local.tee $x (i32.sub (local.get $x) (i32.const 1)))))
		    (return (i32.const 0))
		  catch $a ` + strings.Repeat(filler, 30) + ` end
		  (global.get $g)))`
	_, err := specialize.Optimize(t.Context(), []byte(text), specialize.OptimizeOptions{})
	require.NoError(t, err)
}
