package tune_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize/tune"
)

func TestOrdinaryInterpretersInCRunCompiled(t *testing.T) {
	// The results are for a size of 20,000, and were worked out by other programs.
	for file, want := range map[string]uint64{"stack_vm.c": 2221200, "threaded_vm.c": 2432193993} {
		for _, build := range []struct{ clang, level string }{{"19", "-O0"}, {"19", "-O2"}, {"14", "-O2"}} {
			t.Run(file+" "+build.clang+" "+build.level, func(t *testing.T) {
				module := testguest.CompileC(t, build.clang, file, build.level, "-mbulk-memory")
				training := &tune.Run{Invoke: "run", Args: []string{"300"}}
				tuned, err := tune.Module(t.Context(), module, tune.Options{Run: training, Strict: true})
				require.NoError(t, err)

				dispatches := func(module []byte) uint64 {
					instance := testguest.Instantiate(t, testguest.WithDispatchCounter(t, module, leastDispatchLabels))
					results, err := instance.Call(t.Context(), "run", 20000)
					require.NoError(t, err)
					assert.Equal(t, []uint64{want}, results)
					return testguest.DispatchCount(t, instance)
				}
				assertMostRunCompiled(t, dispatches(module), dispatches(tuned.Wasm()))
			})
		}
	}
}
