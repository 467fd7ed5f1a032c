package specialize_test

// Tuning the engine: the module's own functions, and the bytecode that no request names.

import (
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testenv"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/tune"
	"github.com/futamura/futamura/ssa/opt"
)

// The inputs of engine.inc that make it leave its hot paths are all below unseenInputs, but for one that traps.
const (
	unseenInputs  = 48
	trappingInput = 1000
)

// trainOnAll tunes a module on the built-in engine.
func trainOnAll(t testguest.T, module []byte, options tune.Options) *tune.Result {
	options.Run = &tune.Run{Invoke: "all", Args: []string{fmt.Sprint(trainingInputs)}}
	options.Strict = true
	result, err := tune.Module(t.Context(), module, options)
	require.NoError(t, err)
	return result
}

func decodeCounts(t testguest.T, file []byte) profile.Counts {
	counts, _, err := countlog.Decode(file)
	require.NoError(t, err)
	return counts
}

// engineBehaviour describes all that a build of testguest.Engine does, on far more than it was trained on.
func engineBehaviour(t *testing.T, module []byte) (seen []string) {
	_, programs := testguest.Engine(t).Heap()
	instance := testguest.Instantiate(t, module)
	for request, code := range programs {
		// An unanswered request is left to the interpreter, which is in slot 1.
		slot := max(1, testguest.Word(instance, testguest.SlotsAddress+4*request))
		for x := range unseenInputs {
			outcome := testguest.Observe(t, instance, slot, code, x)
			seen = append(seen, fmt.Sprint(outcome, crc32.ChecksumIEEE(instance.Memory("memory")[2048:16384])))
		}
		seen = append(seen, testguest.Observe(t, instance, slot, code, trappingInput))
	}

	// These reach functions through an export, a segment, ref.func in the start function, and a global.
	for _, call := range [][]uint64{{9}, {0, 9}, {1, 9}, {2, 9}} {
		export := map[int]string{1: "lookup", 2: "hook"}[len(call)]
		results, err := instance.Call(t.Context(), export, call...)
		require.NoError(t, err)
		seen = append(seen, fmt.Sprint(results))
	}
	return seen
}

func requireEngineBehaves(t *testing.T, module []byte) {
	reference, err := engine.Assemble(string(testguest.Engine(t).Text(true)))
	require.NoError(t, err)
	require.Equal(t, engineBehaviour(t, reference), engineBehaviour(t, module))
}

// functionNames lists a module's functions in order.
func functionNames(t testguest.T, module []byte) (names []string) {
	m := loadModule(t, module)
	all := m.Names()
	for index := range uint32(len(m.Funcs)) {
		names = append(names, all.Func(index))
	}
	return names
}

func TestTheEngineIsTuned(t *testing.T) {
	g := testguest.Engine(t)
	plain := g.Specialize(t, specialize.Options{}).Wasm()
	tuned := trainOnAll(t, plain, tune.Options{})
	requireEngineBehaves(t, tuned.Wasm())
	assert.Equal(t, 3, tuned.Recompiled(), "lookup, scramble and interp")

	// The busy functions have overtaken one that never ran, and have taken their names along.
	names := functionNames(t, tuned.Wasm())
	for _, busy := range []string{"lookup", "scramble", "interp", "interp.specialized.0"} {
		require.Contains(t, names, busy)
		assert.Less(t, slices.Index(names, busy), slices.Index(names, "note"), busy)
	}
	lookup, _ := loadModule(t, tuned.Wasm()).Export("lookup")
	assert.Equal(t, "lookup", names[lookup.Index])

	// The same profile gives the same module, at any number of workers.
	again, err := tune.Module(t.Context(), plain, tune.Options{Profile: tuned.Profile(), Workers: 1})
	require.NoError(t, err)
	assert.Equal(t, tuned.Wasm(), again.Wasm())
}

func TestHelpersAreInlinedAndLoopsVersioned(t *testing.T) {
	g := testguest.Engine(t)
	counts := trainOnAll(t, g.Text(false), tune.Options{}).Profile()
	dump := func(options specialize.Options, request int) (ir string) {
		options.Profile = counts
		options.DumpIR = func(name, text string) error {
			if name == fmt.Sprint("request-", request) {
				ir = text
			}
			return nil
		}
		requireEngineBehaves(t, g.Specialize(t, options).Wasm())
		return ir
	}
	const partOfLookup, partOfGate = "i32.const 7777", "memory.size"
	assert.Contains(t, dump(specialize.Options{}, testguest.CallsHelpers), partOfLookup)
	assert.NotContains(t, dump(specialize.Options{OnlyRequests: true}, testguest.CallsHelpers), partOfLookup)
	assert.Contains(t, dump(specialize.Options{}, testguest.FillsArray), partOfGate)
	withoutPass := specialize.Options{Passes: specialize.Passes{Disabled: []string{"version"}}}
	assert.NotContains(t, dump(withoutPass, testguest.FillsArray), partOfGate)
}

func TestBytecodeWithoutARequestIsCompiled(t *testing.T) {
	g := testguest.Engine(t)
	_, programs := g.Heap()
	// The interpreter's br_table is the only one, so this counts its dispatches, wherever they have been copied.
	dispatches := func(options tune.Options) uint64 {
		tuned := trainOnAll(t, g.Text(false), options).Wasm()
		instance := testguest.Instantiate(t, testguest.WithDispatchCounter(t, tuned, 0))
		slot := testguest.Word(instance, testguest.SlotsAddress+4*testguest.CallsBuiltin)
		testguest.Observe(t, instance, slot, programs[testguest.CallsBuiltin], 33)
		return testguest.DispatchCount(t, instance)
	}
	const calls, instructions = 100, 4*100 + 1
	assert.EqualValues(t, calls*instructions, dispatches(tune.Options{OnlyRequests: true}))
	assert.Less(t, dispatches(tune.Options{}), uint64(calls*instructions/20))
}

func TestEachWayOfTrainingCountsTheEngineToo(t *testing.T) {
	g := testguest.Engine(t)
	want := decodeCounts(t, trainOnAll(t, g.Text(false), tune.Options{}).Profile())
	require.Len(t, want.Specialized, len(g.Programs))
	require.Len(t, want.Recording, 1)
	assert.Len(t, want.Recording[0].Interpreters, 1)
	assert.NotEmpty(t, want.Recording[0].Functions)

	wasmtime := testenv.Tool(t, "wasmtime") + " run -Ccache=n --invoke "
	train := func(t *testing.T, module []byte, command string) (*tune.Result, profile.Counts) {
		options := tune.Options{Train: []string{wasmtime + command}, Stdout: io.Discard, Stderr: io.Discard}
		tuned, err := tune.Module(t.Context(), finished(t, module, specialize.Options{}), options)
		require.NoError(t, err)
		assert.Equal(t, 3, tuned.Recompiled())
		return tuned, decodeCounts(t, tuned.Profile())
	}
	t.Run("a command", func(t *testing.T) {
		tuned, got := train(t, g.Text(false), "all {} 20")
		assert.Equal(t, want, got)
		requireEngineBehaves(t, tuned.Wasm())
	})
	t.Run("a component", func(t *testing.T) {
		const write = methodOf + `blocking-write-and-flush" (func (param i32 i32 i32 i32)))`
		component := inStreamComponent(g, getStderr+write)
		tuned, got := train(t, component, "'all(20)' {}")
		assert.Equal(t, want.Specialized, got.Specialized)
		require.Len(t, got.Recording, 1)
		assert.Equal(t, want.Recording[0].Interpreters[0].Dispatches, got.Recording[0].Interpreters[0].Dispatches)

		sum := func(module []byte) string {
			path := filepath.Join(t.TempDir(), "component.wasm")
			require.NoError(t, os.WriteFile(path, module, 0o644))
			printed, err := exec.CommandContext(t.Context(), "sh", "-c", wasmtime+"'all(48)' "+path).Output()
			require.NoError(t, err)
			require.NotEmpty(t, printed)
			return string(printed)
		}
		assert.Equal(t, sum(finished(t, component, specialize.Options{})), sum(tuned.Wasm()))
	})
}

func TestTheEngineMayBeLeftAlone(t *testing.T) {
	g := testguest.Engine(t)
	plain := g.Specialize(t, specialize.Options{}).Wasm()
	counts := trainOnAll(t, plain, tune.Options{}).Profile()
	isAdded := func(name string) bool { return !slices.Contains(strings.Fields("idle lookup scramble interp"), name) }
	ownOrder := func(module []byte) []string { return slices.DeleteFunc(functionNames(t, module), isAdded) }

	for name, options := range map[string]specialize.Options{
		"only requests": {OnlyRequests: true},
		"-Os":           {Passes: specialize.Passes{Level: opt.Small}},
		"-O1":           {Passes: specialize.Passes{Level: opt.Quick}},
	} {
		options.Profile = counts
		result := g.Specialize(t, options)
		assert.Zero(t, result.Stats().Recompiled, name)
		assert.Equal(t, ownOrder(plain), ownOrder(result.Wasm()), name)
		requireEngineBehaves(t, result.Wasm())
	}

	onlyRequests := trainOnAll(t, plain, tune.Options{OnlyRequests: true})
	assert.Empty(t, decodeCounts(t, onlyRequests.Profile()).Recording)
	assert.Equal(t, functionNames(t, plain)[:10], functionNames(t, onlyRequests.Wasm())[:10])

	// A recording is of no use to an engine whose code has changed.
	g.Source = replaceOnce(t, g.Source, "(i32.const -1)", "(i32.const -2)")
	assert.Zero(t, g.Specialize(t, specialize.Options{Profile: counts}).Stats().Recompiled)
}

func TestTheEngineKeepsToTheSizeBudget(t *testing.T) {
	g := testguest.Engine(t)
	counts := trainOnAll(t, g.Text(false), tune.Options{}).Profile()
	codeBytes := func(module []byte) (total int) {
		for _, function := range loadModule(t, module).Funcs {
			total += len(function.Body)
		}
		return total
	}
	// No request fits in one byte, so this has only the module's own code.
	own := codeBytes(g.Specialize(t, specialize.Options{SizeBudget: 1}).Wasm())
	var recompiled []int
	for _, budget := range []int{1, 100, 400, 1000, 2000, 4000, 100_000} {
		result := g.Specialize(t, specialize.Options{Profile: counts, SizeBudget: budget})
		assert.LessOrEqual(t, result.Stats().CodeBytes, budget)
		assert.LessOrEqual(t, codeBytes(result.Wasm())-own, budget)
		requireEngineBehaves(t, result.Wasm())
		recompiled = append(recompiled, result.Stats().Recompiled)
	}
	assert.Zero(t, recompiled[0])
	assert.Equal(t, 3, recompiled[len(recompiled)-1])
}
