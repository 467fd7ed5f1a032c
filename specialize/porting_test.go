package specialize_test

// What a first port runs into: ordinary shapes that must just work, and mistakes that must fail soon and truly.

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/inspect"
	"github.com/futamura/futamura/specialize/lockstep"
	"github.com/futamura/futamura/ssa"
)

// checkPort returns the final IR of a guest's one request, which it verifies and compares with the plain guest.
func checkPort(t *testing.T, file, flags string) (result *specialize.Result, ir string) {
	module := testguest.CompileC(t, "19", file, strings.Fields(flags)...)
	result, ir = specializeOne(t, module)
	options := lockstep.Options{Snapshot: &snapshot.Options{}, Invoke: "run", Args: []string{"", "12"}, Interval: 1}
	report, err := lockstep.Verify(t.Context(), module, options)
	require.NoError(t, err)
	require.Nil(t, report.Divergence)
	require.True(t, report.Passed())

	returned, err := testguest.Instantiate(t, result.Wasm()).Call(t.Context(), "run", 12)
	require.NoError(t, err)
	plain, err := specialize.Module(t.Context(), module, specialize.Options{})
	require.NoError(t, err)
	want, err := testguest.Instantiate(t, plain.Wasm()).Call(t.Context(), "run", 12)
	require.NoError(t, err)
	require.Equal(t, want, returned)
	return result, ir
}

func TestOrdinaryShapesNeedOnlyTheirPCNamed(t *testing.T) {
	shapes := []string{
		"-DREENTRY", "-DGOTO", "-DGOTO -DPATCHED", "-DCATCH", "-DRESUME", "-DCOPY", "-DCOPY -mbulk-memory",
		"-DREENTRY -DWRAPPED", "-DREENTRY -DWRAPPED -DPUSHES", "-DREENTRY -DWRAPPED -DPUSHES -DBYPASSED",
		"-DCOPY -DSMALL", "-DCOPY -DSMALL -msimd128",
		"-DREENTRY -DGOTO -DCATCH -DRESUME", "-DREENTRY -DGOTO -DCATCH -DRESUME -DCOPY",
	}
	for _, level := range []string{"-O0", "-O2"} {
		for _, shape := range shapes {
			t.Run(level+" "+shape, func(t *testing.T) {
				result, ir := checkPort(t, "shapes.c", level+" "+shape)
				assert.Greater(t, result.Functions()[0].Contexts, 7, "each instruction up to HALT has its own")
				if level == "-O2" && !strings.Contains(shape, "COPY") {
					assert.NotContains(t, ir, "br_table", "the function has no interpreter of its own")
				}

				report, err := inspect.Module(t.Context(), result.Wasm(), inspect.Options{})
				require.NoError(t, err)
				var text strings.Builder
				require.NoError(t, report.WriteText(&text))
				assert.Contains(t, text.String(), "still dispatching at run time: 0")
				losesPC := strings.Contains(shape, "CATCH") || strings.Contains(shape, "RESUME")
				assert.Equal(t, losesPC, strings.Contains(text.String(), "goes back to the interpreter"), text.String())
			})
		}
	}
}

func TestAFunctionThatCallsAResumptionCanBeProfiled(t *testing.T) {
	module := testguest.CompileC(t, "19", "shapes.c", "-O2", "-DGOTO", "-DCATCH", "-DRESUME")
	options := specialize.Options{Snapshot: &snapshot.Options{}, Strict: true, Instrument: true}
	result, err := specialize.Module(t.Context(), module, options)
	require.NoError(t, err)
	instance := testguest.Instantiate(t, result.Wasm())
	_, err = instance.Call(t.Context(), "run", 300)
	require.NoError(t, err)
	profile, err := instance.Profile(t.Context())
	require.NoError(t, err)

	report, err := lockstep.Verify(t.Context(), module,
		lockstep.Options{Snapshot: options.Snapshot, Profile: profile, Invoke: "run", Args: []string{"", "12"}})
	require.NoError(t, err)
	assert.True(t, report.Passed())
	assert.Equal(t, 1, report.Specialized)
}

func TestAFailureNamesItsFirstCause(t *testing.T) {
	for shape, want := range map[string]string{
		"-DSHORT":                 "which reads outside its buffer",
		"-DSHORT -DGOTO":          "which reads outside its buffer",
		"-DSHORT -DCATCH -DCOPY":  "which reads outside its buffer",
		"-DMASKED":                "does not know the opcode",
		"-DMASKED -DGOTO -DCATCH": "does not know the opcode",
	} {
		for _, level := range []string{"-O0", "-O2"} {
			t.Run(level+" "+shape, func(t *testing.T) {
				module := testguest.CompileC(t, "19", "shapes.c", strings.Fields(level+" "+shape)...)
				// A request that had to run away to be noticed would meet this limit first.
				options := specialize.Options{Snapshot: &snapshot.Options{}, Limits: specialize.Limits{Contexts: 2000}}
				result, err := specialize.Module(t.Context(), module, options)
				require.NoError(t, err)
				require.Len(t, result.Fallbacks(), 1)
				assert.Contains(t, result.Fallbacks()[0].Reason, want)
				assert.Empty(t, result.Fallbacks()[0].Limit)
			})
		}
	}
}

func TestAHotPathMakesNoDeferredStore(t *testing.T) {
	for _, flags := range []string{"-O2", "-O2 -DNO_SLOW"} {
		result, ir := checkPort(t, "cold_sync.c", flags)
		m, err := wasm.Decode(result.Wasm())
		require.NoError(t, err)
		f, err := ssa.Parse(m, ir)
		require.NoError(t, err)

		// The hot blocks are those that the entry reaches by likely edges.
		hot := []ssa.Block{ssa.Entry}
		for i := 0; i < len(hot); i++ {
			for _, v := range f.Code(hot[i]) {
				require.NotEqual(t, wasm.I64Store, f.Op(v), "%s\n%s", flags, ir)
			}
			for e, end := f.Edges(hot[i]); e < end; e++ {
				if !f.IsUnlikely(hot[i], e) && !slices.Contains(hot, f.Target(e)) {
					hot = append(hot, f.Target(e))
				}
			}
		}
	}
}

// longInterpreter reads its bytecode, of which the request has only the first byte, from a constant range.
const longInterpreter = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $pc i32)
	  (local.set $pc (call $constant (i32.const 70000) (i32.const 70001)))
	  (loop $next
	    (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
	    (br_if $next (i32.load8_u offset=0 (i32.sub (local.get $pc) (i32.const 1)))))
	  (local.get $x))
	(data (i32.const 70000) "%s")`

func TestLongBytecodeIsNotToldThatItsKeyIsWrong(t *testing.T) {
	g := testguest.Guest{Source: fmt.Sprintf(longInterpreter, strings.Repeat("a", 70000)), Programs: [][]byte{{0}}}
	quickly := specialize.WithoutVerifier(specialize.Options{})
	assert.Empty(t, g.Specialize(t, quickly).Fallbacks(), "the limits grow with a constant range")

	for _, limits := range []specialize.Limits{{Contexts: 1000}, {Blocks: 1000}} {
		fallbacks := g.Specialize(t, specialize.Options{Limits: limits}).Fallbacks()
		require.Len(t, fallbacks, 1)
		assert.Contains(t, fallbacks[0].Reason, "the bytecode is too long")
	}
}

// goesBack loses its PC at opcode 2. Its other handler is long, so that the resumption gets a cache entry of its own.
var goesBack = `(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $pc i32)
	  (local.set $pc (local.get $code))
	  (loop $next
	    (call $update.context (local.get $pc))
	    (block $jump (block $work (block $halt (br_table $halt $work $jump (i32.load offset=60000
	        (i32.shl (i32.load8_u (local.get $pc)) (i32.const 2)))))
	        (return (local.get $x)))
	      ` + strings.Repeat(`(i32.store offset=9000 (i32.load (i32.const 9100)) (local.get $x))`, 1000) + `
	      (local.set $pc (i32.add (local.get $pc) (i32.const 1))) (br $next))
	    (local.set $pc (i32.add (local.get $pc) (i32.add (i32.and (local.get $x) (i32.const 1)) (i32.const 1))))
	    (call $note (local.get $x)) (br $next))
	  (unreachable))
	(data (i32.const 60004) "\01\00\00\00\02")`

func TestAResumptionIsSharedAndCached(t *testing.T) {
	g := testguest.Guest{Source: goesBack, Programs: [][]byte{{1, 2, 1, 0}, {1, 1, 2, 0, 0}}}
	uncached := g.Specialize(t, specialize.Options{Strict: true})
	assert.Equal(t, 1, uncached.Stats().Outlined)
	g.Compare(t, uncached, true)

	options := specialize.Options{Cache: newCache(t)}
	for _, cached := range []int{0, 2} {
		result := g.Specialize(t, options)
		assert.Equal(t, cached, result.Stats().Cached)
		assert.Equal(t, uncached.Wasm(), result.Wasm())
	}
	// The code depends on what was guessed.
	g.Source = strings.Replace(goesBack, `00\02"`, `00\00"`, 1)
	assert.Zero(t, g.Specialize(t, options).Stats().Cached)
}

func TestInspectGivesACauseOnce(t *testing.T) {
	g, _ := loadCase(t, "runtime-pc.wat")
	g.Programs = [][]byte{{1}, {2}, {3}}
	report, err := inspect.Module(t.Context(), g.Text(false), inspect.Options{})
	require.NoError(t, err)
	var text strings.Builder
	require.NoError(t, report.WriteText(&text))
	assert.Equal(t, 1, strings.Count(text.String(), "needs a known PC"))
	assert.Contains(t, text.String(), "other requests with this cause: 2")
	assert.Equal(t, 2, strings.Count(text.String(), "see request 0"))
}
