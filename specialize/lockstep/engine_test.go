package lockstep

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/schedule"
	"github.com/futamura/futamura/specialize/tune"
	"github.com/futamura/futamura/ssa"
)

// engineOptions trains on inputs that keep to the hot paths. Its result runs each request on each x below a count.
func engineOptions(t *testing.T) func(count string) Options {
	run := &tune.Run{Invoke: "all", Args: []string{"20"}}
	trained, err := tune.Module(t.Context(), testguest.Engine(t).Text(false), tune.Options{Run: run})
	require.NoError(t, err)
	return func(count string) Options {
		return Options{Profile: trained.Profile(), Invoke: "all", Args: []string{"", count}, Workers: 1}
	}
}

func verifyEngine(t *testing.T, options Options) *Report {
	report, err := Verify(t.Context(), testguest.Engine(t).Text(false), options)
	require.NoError(t, err)
	return report
}

// verifyDamagedEngine applies some damage to the new bodies of the module's functions, and to the functions that those
// call. The requests and the original bodies are spared.
func verifyDamagedEngine(t *testing.T, options Options, damage func(*wasm.Module)) *Report {
	build, err := schedule.OpenModule(t.Context(), testguest.Engine(t).Text(false), options.config())
	require.NoError(t, err)
	batch := build.Units[0].Batch
	own := len(batch.Module.Funcs)
	require.NoError(t, build.Compile(t.Context(), schedule.Listener{}))

	damage(&wasm.Module{Funcs: batch.Module.Funcs[own:]})
	for index, body := range batch.Engine.Bodies {
		alone := wasm.Module{Funcs: []wasm.Func{{Body: body}}}
		damage(&alone)
		batch.Engine.Bodies[index] = alone.Funcs[0].Body
	}

	entry, err := options.findEntry(batch.Module)
	require.NoError(t, err)
	report, err := verifyBatch(t.Context(), batch, options, entry)
	require.NoError(t, err)
	return report
}

func TestATunedEngineIsVerified(t *testing.T) {
	upTo := engineOptions(t)
	assert.True(t, verifyEngine(t, upTo("48")).Passed())

	for name, test := range map[string]struct {
		damage  func(*wasm.Module)
		request int
		// isCold says that only inputs which the training never saw reach the damage.
		isCold bool
	}{
		"compiled bytecode": {replacing(wasm.I32Const, 33, wasm.I32Const, 35), testguest.CallsBuiltin, false},
		"a helper's rest":   {replacing(wasm.I32ShrU, 0, wasm.I32Shl, 0), testguest.CallsHelpers, true},
	} {
		assert.Equal(t, test.isCold, verifyDamagedEngine(t, upTo("20"), test.damage).Passed(), name)
		divergence := verifyDamagedEngine(t, upTo("48"), test.damage).Divergence
		require.NotNil(t, divergence, name)
		assert.Equal(t, test.request, divergence.Request, name)
	}
}

func TestAFaultInAFastVersionIsFound(t *testing.T) {
	// The pass tests an index with a gt_u of a difference. This has the test always pass.
	trustIndex := func(request int, stage string, f *ssa.Func) error {
		if request != testguest.FillsArray || stage != "version" {
			return nil
		}
		var g ssa.Graph
		g.Compute(f)
		for _, b := range g.Order() {
			for _, v := range f.Code(b) {
				if f.Op(v) == wasm.I32GtU && f.Op(f.Args(v)[0]) == wasm.I32Sub {
					f.Args(v)[1] = f.Args(v)[0]
				}
			}
		}
		return nil
	}
	upTo := engineOptions(t)
	verify := func(count string) *Report {
		options := upTo(count)
		options.hooks.AfterStage = trustIndex
		return verifyEngine(t, options)
	}
	assert.True(t, verify("20").Passed(), "the array misses the frame")
	divergence := verify("48").Divergence
	require.NotNil(t, divergence)
	assert.Equal(t, testguest.FillsArray, divergence.Request)
	assert.Equal(t, "version", divergence.Pass)
}
