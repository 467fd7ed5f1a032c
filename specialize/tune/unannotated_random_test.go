package tune_test

// Random interpreters without annotations are tuned by right and wrong recordings. Each result must then do what the
// original does, while the code is rewritten, moved and freed. The package randomvm says how that is arranged.

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/testguest"
	"github.com/futamura/futamura/internal/testguest/randomvm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/specialize/tune"
)

const (
	// checksPerInterpreter is how many of -rapid.checks one interpreter stands for, as it is compiled five times.
	checksPerInterpreter = 10
	// twistedScenarios is how many each tuned module plays.
	twistedScenarios = 12

	// originalFuel is enough for any scenario that ends. No tuned module has a reason to need ten times as much.
	originalFuel = 100_000_000
	ampleFuel    = 10 * originalFuel
)

// Each interpreter has a seed of its own, so `-rapid.seed N -rapid.checks 1` repeats a failure. Nothing is shrunk.
func TestRandomUnannotatedInterpreters(t *testing.T) {
	forEachSeed(t, checksPerInterpreter, func(t *testing.T, random *rand.Rand) {
		newRandomGuest(t, randomvm.NewDesign(random), random).compareUnderRecordings(t)
	})
}

// With one request, a module is tuned as an engine: it is reopened, and its new bodies are linked after the request.
func TestRandomEngines(t *testing.T) {
	recompiled := 0
	forEachSeed(t, 3*checksPerInterpreter, func(t *testing.T, random *rand.Rand) {
		design := randomvm.NewDesign(random)
		design.Imported = false
		design.MakesRequest = true
		g := newRandomGuest(t, design, random)
		g.compareUnderRecordings(t)
		recompiled += g.recompiled
	})
	require.Positive(t, recompiled)
}

func forEachSeed(t *testing.T, checksPerSeed uint64, test func(*testing.T, *rand.Rand)) {
	first := max(1, rapidFlag(t, "seed"))
	for seed := first; seed < first+max(1, rapidFlag(t, "checks")/checksPerSeed); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func rapidFlag(t *testing.T, name string) uint64 {
	value, err := strconv.ParseUint(flag.Lookup("rapid."+name).Value.String(), 10, 64)
	require.NoError(t, err)
	return value
}

// The comparisons would also pass if nothing were compiled. These designs have every choice between them.
func TestEachStyleOfInterpreterRunsCompiled(t *testing.T) {
	for name, design := range map[string]randomvm.Design{
		"plain switch":  {Unit: 1, PC: "pointer", Home: "local", Operands: "rising", StepsAtFetch: true, Results: 1},
		"byte index":    {Unit: 1, PC: "index", Home: "local", Operands: "falling", Tagged: true},
		"scaled index":  {Unit: 4, PC: "scaled", Home: "local", Operands: "registers", Threaded: true, Results: 3},
		"PC in a field": {Unit: 1, PC: "pointer", Home: "field", Operands: "rising", StepsAtFetch: true},
		"PC in a frame": {Unit: 2, PC: "scaled", Home: "frame", Operands: "registers", DecodesLate: true},
		"published":     {Unit: 4, PC: "pointer", Home: "published", Operands: "registers", JumpTable: true},
		"computed goto": {
			Unit: 4, PC: "pointer", Home: "local", Operands: "registers", StepsAtFetch: true, Threaded: true,
			JumpTable: true, Exceptions: "legacy",
		},
		"irreducible": {
			Unit: 2, PC: "pointer", Home: "local", Operands: "rising", Threaded: true, JumpTable: true,
			Irreducible: true, Imported: true,
		},
		"catching": {
			Unit: 1, PC: "pointer", Home: "local", Operands: "rising", Exceptions: "table", CatchesAroundLoop: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 0))
			design.Equip(random, func(name string) bool { return name != "quicken" && name != "cache" })
			g := newRandomGuest(t, &design, random)
			tuned := g.tune(t, g.record(t, g.Calm(random)))

			another := g.Calm(random)
			dispatches := func(module []byte) uint64 {
				counting := testguest.WithDispatchCounter(t, module, leastDispatchLabels)
				instance := g.compile(t, counting, ampleFuel).start(t)
				defer instance.Close()
				for _, step := range another {
					_, err := step.Play(t.Context(), instance)
					require.NoError(t, err)
				}
				return testguest.DispatchCount(t, instance)
			}
			assertMostRunCompiled(t, dispatches(g.module), dispatches(tuned))
		})
	}
}

// randomGuest is a random interpreter with its programs.
type randomGuest struct {
	randomvm.Stage
	random *rand.Rand
	module []byte
	// counting is the instrumented module, which writes to the file log.
	counting *machineCode
	log      string
	// recompiled counts the functions that all its tunings have compiled again.
	recompiled int
}

// trainedBase is where a position-independent module has its data while it is trained.
const trainedBase = 0x1000

func newRandomGuest(t *testing.T, design *randomvm.Design, random *rand.Rand) *randomGuest {
	g := &randomGuest{random: random, log: filepath.Join(t.TempDir(), "log")}
	g.Design = design
	g.Program = design.NewProgram(random)
	g.Other = design.NewProgram(random)
	if design.Imported {
		g.Base = trainedBase
	}
	t.Cleanup(func() { g.explainFailure(t) })

	var err error
	g.module, err = engine.Binary(design.Text())
	require.NoError(t, err)
	if design.MakesRequest {
		built, err := specialize.Module(t.Context(), g.module, specialize.Options{Strict: true})
		require.NoError(t, err)
		require.Equal(t, 1, built.Stats().Specialized)
		g.module = built.Wasm()
	}
	// Outside a component, only a module that defines its memory can be trained. It has the same code, so it matches.
	trainee, err := randomvm.LinkMemory(g.module)
	require.NoError(t, err)
	instrumented, err := tune.Instrument(t.Context(), trainee, tune.Options{Strict: true})
	require.NoError(t, err)
	g.counting = g.compile(t, instrumented, ampleFuel)
	g.counting.options.WASI = true
	g.counting.options.Stderr = g.log
	return g
}

func (g *randomGuest) explainFailure(t *testing.T) {
	if !t.Failed() {
		return
	}
	text := fmt.Sprintf("%s\n(; The program:\n%s;)\n", g.Design.Text(), g.Program.List(g.Design))
	t.Logf("the design is %v\nthe module and its program are in %s", g.Design, keepFile(t, "wat", []byte(text)))
}

// machineCode is a module that is ready to be started many times.
type machineCode struct {
	code    []byte
	options engine.Options
}

func (g *randomGuest) compile(t *testing.T, module []byte, fuel uint64) *machineCode {
	linked, err := randomvm.Link(module, g.Base)
	require.NoError(t, err)
	options := engine.Options{Host: randomvm.Host, RunsOnce: true, Fuel: fuel}
	code, err := engine.Precompile(t.Context(), linked, options)
	require.NoError(t, err)
	return &machineCode{code: code, options: options}
}

func (m *machineCode) start(t *testing.T) *engine.Instance {
	instance, err := engine.InstantiatePrecompiled(t.Context(), m.code, m.options)
	require.NoError(t, err)
	return instance
}

// record trains on some scenarios. A twisted one may damage the counts, or end before it has reported any.
func (g *randomGuest) record(t *testing.T, scenarios ...randomvm.Scenario) profile.Counts {
	var log []byte
	for _, scenario := range scenarios {
		instance := g.counting.start(t)
		for _, step := range scenario {
			_, err := step.Play(t.Context(), instance)
			if errors.Is(err, randomvm.ErrEndless) {
				break
			}
			require.NoError(t, err)
		}
		instance.Close()
		written, err := os.ReadFile(g.log)
		require.NoError(t, err)
		log = append(log, written...)
	}
	counts, _, err := countlog.Decode(log)
	require.NoError(t, err)
	return counts
}

func (g *randomGuest) tune(t *testing.T, counts profile.Counts) []byte {
	result, err := tune.Module(t.Context(), g.module, tune.Options{Profile: counts.Encode(), Strict: true})
	require.NoError(t, err)
	g.recompiled += result.Recompiled()
	return result.Wasm()
}

func (g *randomGuest) compareUnderRecordings(t *testing.T) {
	calm := g.Calm(g.random)
	scenarios := []randomvm.Scenario{calm, g.Calm(g.random)}
	for range twistedScenarios {
		scenarios = append(scenarios, g.Twisted(g.random))
	}

	// A wrong recording is of another program at the same address, of disturbed runs of this one, or of both.
	swapped := g.Stage
	swapped.Program = g.Other
	foreign := swapped.Calm(g.random)
	trainings := [][]randomvm.Scenario{{foreign}, {foreign, calm}, scenarios[1:3], {calm, scenarios[2][:3]}}
	wrong := trainings[g.random.IntN(len(trainings))]
	recordings := []struct {
		name   string
		counts profile.Counts
	}{
		{"right", g.record(t, calm)},
		{"wrong", g.record(t, wrong...)},
		{"scrambled", randomvm.ScrambleRecording(g.record(t, calm), g.random)},
	}

	if g.Design.Imported && g.random.IntN(3) == 0 {
		// The dynamic linker has put the data elsewhere this time.
		g.Base = 2 * trainedBase
		for i := range scenarios {
			scenarios[i] = g.Twisted(g.random)
		}
	}
	original := g.compile(t, g.module, originalFuel)
	var wanted [][]stepOutcome
	for _, scenario := range scenarios {
		outcomes, _ := original.play(t, scenario)
		wanted = append(wanted, outcomes)
	}

	for _, recording := range recordings {
		t.Run(recording.name, func(t *testing.T) {
			tuned := g.tune(t, recording.counts)
			code := g.compile(t, tuned, ampleFuel)
			for i, scenario := range scenarios {
				got, _ := code.play(t, scenario[:len(wanted[i])])
				if slices.Equal(wanted[i], got) {
					continue
				}
				t.Fatalf("in scenario %d, %s\nthe tuned module is in %s, and its profile in %s",
					i, firstDifference(t, original, code, scenario),
					keepFile(t, "wasm", tuned), keepFile(t, "profile", recording.counts.Encode()))
			}
		})
	}
}

// stepOutcome is all that a host can see after a step.
type stepOutcome struct {
	ending string
	// memory is a checksum of the whole.
	memory uint32
}

// play returns the outcomes of the steps, up to one that does not end, and the memory after them.
func (m *machineCode) play(t *testing.T, scenario randomvm.Scenario) (outcomes []stepOutcome, memory []byte) {
	instance := m.start(t)
	defer instance.Close()
	for _, step := range scenario {
		ending, err := step.Play(t.Context(), instance)
		if errors.Is(err, randomvm.ErrEndless) {
			break
		}
		require.NoError(t, err)
		outcomes = append(outcomes, stepOutcome{ending: ending, memory: crc32.ChecksumIEEE(instance.Memory("memory"))})
	}
	return outcomes, bytes.Clone(instance.Memory("memory"))
}

// firstDifference plays ever more of a scenario, and describes the first step that the two modules disagree on.
func firstDifference(t *testing.T, original, tuned *machineCode, scenario randomvm.Scenario) string {
	for i, step := range scenario {
		want, wantedMemory := original.play(t, scenario[:i+1])
		got, memory := tuned.play(t, scenario[:i+1])
		switch {
		case len(got) != len(want):
			return fmt.Sprintf("only one module comes to the end of step %d, %v", i, step)
		case !slices.Equal(got, want):
			return fmt.Sprintf("step %d, %v, gives %q where the original gives %q; in memory: %v",
				i, step, got[i].ending, want[i].ending, memoryDifferences(wantedMemory, memory))
		}
	}
	return "a difference could not be repeated"
}

// memoryDifferences describes the first few bytes that differ.
func memoryDifferences(want, got []byte) (differences []string) {
	if len(want) != len(got) {
		return []string{fmt.Sprintf("there are %d bytes, and not %d", len(got), len(want))}
	}
	for at := 0; at < len(want) && len(differences) < 12; at++ {
		if want[at] != got[at] {
			differences = append(differences, fmt.Sprintf("%#x has %#x, and not %#x;", at, got[at], want[at]))
		}
	}
	return differences
}
