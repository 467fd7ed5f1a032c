package opt_test

// Random loops are versioned, and run beside the originals on arguments that make each of the pass's guesses wrong.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	backend "github.com/futamura/futamura/backend/wasm"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

var (
	loopSeed  = flag.Uint64("loops.seed", 1, "the seed of the first random function")
	loopCount = flag.Uint64("loops", 100, "how many random functions to version")
)

const (
	runsPerFunction = 100
	// The globals of loopModule that count.
	roundsGlobal, fastRoundsGlobal, failedIndicesGlobal = 0, 1, 2
)

// versionTally shows whether the comparisons have put the pass to the test.
type versionTally struct {
	functions, versioned, runs, traps uint64
	// These are counted in the versioned functions only.
	rounds, fastRounds, failedIndices uint64
}

// Each function has a seed of its own, so `-loops.seed N -loops 1` repeats a failure.
func TestRandomLoopsAreVersioned(t *testing.T) {
	var tally versionTally
	for seed := *loopSeed; seed < *loopSeed+*loopCount && !t.Failed(); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			compareVersions(t, newRandomLoops(rand.New(rand.NewPCG(seed, 0))), &tally)
		})
	}
	t.Logf("%+v", tally)
	if tally.functions < 100 {
		return
	}
	assert.Greater(t, tally.versioned, tally.functions/3)
	assert.Greater(t, tally.fastRounds, tally.rounds/4)
	assert.Less(t, tally.fastRounds, tally.rounds*9/10)
	assert.Greater(t, tally.failedIndices, tally.runs/50)
	assert.Greater(t, tally.traps, tally.runs/50)
}

func longLoopOptions() opt.Options {
	options := opt.Options{TrustsHints: true, IsLongLoop: func(ssa.Value) bool { return true }}
	options.After = func(_ string, f *ssa.Func) error { return f.Verify() }
	return options
}

func compareVersions(t *testing.T, l *randomLoops, tally *versionTally) {
	original, err := engine.Assemble(l.text)
	require.NoError(t, err)
	options := longLoopOptions()

	// Other passes hide some shapes from this one and make others, so it is tried both alone and in its pipeline.
	before := oneOf(l.Rand, []string{"params"}, []string{"params", "fold", "deadcode", "blocks", "unroll"})
	isVersioned := false
	alone := func(f *ssa.Func) {
		require.NoError(t, new(opt.Optimizer).RunPasses(f, options, before...))
		firstNew := ssa.Value(f.NumValues())
		require.NoError(t, new(opt.Optimizer).RunPasses(f, options, "version"), l.text)
		isVersioned = countInFastVersions(f, firstNew)
	}
	counting := rebuild(t, original, alone)
	require.Equal(t, counting, rebuild(t, original, alone), "the pass is not deterministic")
	tally.functions++
	if !isVersioned {
		return
	}
	optimized := rebuild(t, original, func(f *ssa.Func) {
		require.NoError(t, new(opt.Optimizer).Run(f, options), l.text)
	})

	reference := startLoops(t, original)
	rivals := []*engine.Instance{startLoops(t, counting), startLoops(t, optimized)}
	contents := make([]byte, 2*wasm.PageSize)
	for at := 0; at < len(contents); at += 8 {
		binary.LittleEndian.PutUint64(contents[at:], l.Uint64())
	}
	for range runsPerFunction {
		arguments := l.arguments(uint32(len(reference.Memory("memory"))))
		// Each run has other bytes at each address, and so other guards that fail.
		page := contents[l.IntN(wasm.PageSize):][:wasm.PageSize]
		want := runLoops(t, reference, arguments, page)
		for i, rival := range rivals {
			got := runLoops(t, rival, arguments, page)
			require.Equal(t, want, got, "build %d, arguments %d\n%s", i, arguments, l.text)
			require.True(t, slices.EqualFunc(endPages(reference), endPages(rival), bytes.Equal),
				"the memories differ in build %d, arguments %d\n%s", i, arguments, l.text)
		}
		tally.runs++
		if want.trap != "" {
			tally.traps++
		}
	}
	tally.versioned++
	tally.rounds += readGlobal(t, rivals[0], "rounds")
	tally.fastRounds += readGlobal(t, rivals[0], "fast rounds")
	tally.failedIndices += readGlobal(t, rivals[0], "failed indices")
}

// rebuild lifts a module's last function, marks its unlikely branches, and puts it back after a change.
func rebuild(t *testing.T, module []byte, change func(*ssa.Func)) []byte {
	m, err := engine.Load(module)
	require.NoError(t, err)
	last := uint32(len(m.Funcs) - 1)
	f := new(ssa.Func)
	_, err = f.Lift(m, last)
	require.NoError(t, err)
	for _, b := range reachableBlocks(f) {
		if branch := f.Terminator(b); f.Op(branch) == wasm.BrIf && f.Op(f.Args(branch)[0]) == wasm.I32Popcnt {
			opt.MarkUnlikely(f, b, true)
		}
	}
	change(f)
	require.NoError(t, new(backend.Emitter).Replace(m, map[uint32]*ssa.Func{last: f}))
	return m.Encode()
}

func reachableBlocks(f *ssa.Func) []ssa.Block {
	var graph ssa.Graph
	graph.Compute(f)
	return graph.Order()
}

// countInFastVersions has the new code count the rounds that it ends, and the indices that fail their tests.
// It reports whether there is such code.
func countInFastVersions(f *ssa.Func, firstNew ssa.Value) (hasFastVersion bool) {
	count := func(b ssa.Block, global uint64) {
		out := f.At(ssa.NoBlock)
		sum := out.Op(wasm.I32Add, out.Emit(wasm.GlobalGet, wasm.I32, global), out.Const(wasm.I32, 1))
		out.Emit(wasm.GlobalSet, wasm.Void, global, sum)
		f.SetCode(b, append(out.Code, f.Code(b)...))
	}
	endsRound := func(v ssa.Value) bool {
		return v >= firstNew && f.Op(v) == wasm.GlobalSet && f.Imm(v) == roundsGlobal
	}
	// The gate makes such comparisons too, but not of a difference.
	testsIndex := func(v ssa.Value) bool {
		return v >= firstNew && f.Op(v) == wasm.I32GtU && f.Op(f.Args(v)[0]) == wasm.I32Sub
	}
	for _, b := range reachableBlocks(f) {
		if slices.ContainsFunc(f.Code(b), endsRound) {
			hasFastVersion = true
			count(b, fastRoundsGlobal)
		}
		if slices.ContainsFunc(f.Code(b), testsIndex) {
			exit, _ := f.Edges(b)
			count(f.Target(exit), failedIndicesGlobal)
		}
	}
	return hasFastVersion
}

func startLoops(t *testing.T, module []byte) *engine.Instance {
	instance, err := engine.Instantiate(t.Context(), module, engine.Options{RunsOnce: true})
	require.NoError(t, err)
	t.Cleanup(instance.Close)
	return instance
}

// endPages returns the first page and the last. Only the largest memory has others, and no argument points at those.
func endPages(instance *engine.Instance) [][]byte {
	memory := instance.Memory("memory")
	if len(memory) == wasm.PageSize {
		return [][]byte{memory}
	}
	return [][]byte{memory[:wasm.PageSize], memory[len(memory)-wasm.PageSize:]}
}

// loopOutcome is all that a host can see after a run, apart from the memory.
type loopOutcome struct {
	results, globals []uint64
	trap             string
}

func runLoops(t *testing.T, instance *engine.Instance, a loopArguments, contents []byte) (outcome loopOutcome) {
	for _, page := range endPages(instance) {
		copy(page, contents)
	}
	memory := instance.Memory("memory")
	if link := int(a[recordA]) + linkOffset; link+4 <= len(memory) {
		binary.LittleEndian.PutUint32(memory[link:], a[linked])
	}

	var arguments []uint64
	for _, argument := range a[:parameterCount] {
		arguments = append(arguments, uint64(argument))
	}
	results, err := instance.Call(t.Context(), "run", arguments...)
	if trap, isTrap := errors.AsType[*engine.TrapError](err); isTrap {
		outcome.trap = trap.Reason
	} else {
		require.NoError(t, err)
	}
	outcome.results = results
	for _, name := range []string{"rounds", "g", "h", "wide"} {
		outcome.globals = append(outcome.globals, readGlobal(t, instance, name))
	}
	return outcome
}

func readGlobal(t *testing.T, instance *engine.Instance, name string) uint64 {
	value, err := instance.Global(name)
	require.NoError(t, err)
	return value
}
