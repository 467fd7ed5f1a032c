package main

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"
	"time"
)

// suites is the one list of suites.
var suites = []struct {
	name      string
	isDefault bool
	// define only describes the suite, and runs nothing.
	define func(*bench) suite
}{
	{name: "builds", isDefault: true, define: (*bench).buildsSuite},
	{name: "guided", isDefault: true, define: (*bench).guidedSuite},
	{name: "requests", isDefault: true, define: (*bench).requestsSuite},
	{name: "lua", isDefault: true, define: (*bench).luaSuite},
	{name: "lua-libraries", isDefault: true, define: (*bench).luaLibrariesSuite},
	{name: "startup", isDefault: true, define: (*bench).startupSuite},
	{name: "tune-octane", define: (*bench).tuneOctaneSuite},
	{name: "tune-requests", define: (*bench).tuneRequestsSuite},
	{name: "tune-python", define: (*bench).tunePythonSuite},
	{name: "tune-lua", define: (*bench).tuneLuaSuite},
	{name: "luajit", define: (*bench).luaJITSuite},
	{name: "quickjs", define: (*bench).quickJSSuite},
	{name: "wasm2c", define: (*bench).wasm2cSuite},
	{name: "vectors", define: (*bench).vectorsSuite},
	{name: "emulated", define: (*bench).emulatedSuite},
	{name: "passes", define: (*bench).passesSuite},
}

func suiteNames() string {
	var names []string
	for _, s := range suites {
		names = append(names, s.name)
	}
	return strings.Join(names, ",")
}

// suite is a set of programs, the ways to build them, and the ratios to report.
type suite struct {
	name     string
	programs []string
	// variants are built in this order, so one may use the files of an earlier one.
	variants []variant
	columns  []column
	timer    timer

	// outsideMean is a program that is shown below the geomean, and does not count towards it.
	outsideMean string
	// roundsFactor, if set, multiplies the number of rounds, for a program that takes next to no time.
	roundsFactor int
	// runsTogether has the variants of a round share one core; see together.go.
	runsTogether bool
	// isNeverReused says that --reuse does not apply to any of the builds.
	isNeverReused bool
	// needsWasmtime says that the suite cannot run on the built-in engine.
	needsWasmtime bool
	// format, if set, replaces the usual table.
	format func(suite, results) string
}

// timer gives the time of a run, having checked what it printed.
type timer func(program, printed string, took time.Duration) (milliseconds float64, err error)

// variant is one way to build a program.
type variant struct {
	name  string
	build func(job) (build, error)
	// retime, if set, takes a build's tool times again, and leaves its module alone.
	// It lets the slow builds be made on a busy machine, and the tools be timed later on an idle one.
	retime func(job, *build) error
}

// peerVariant is the name of the variants that need --peer.
const peerVariant = "weval"

// job asks for one variant of one program.
type job struct {
	program, variant string
	// stem starts the paths of this program's files in this suite.
	stem string
}

// file returns the path for one of the job's own files.
func (j job) file(extension string) string { return j.fileOf(j.variant, extension) }

// fileOf returns the path of a file of another variant of the same program.
func (j job) fileOf(variant, extension string) string {
	return j.stem + "." + variant + "." + extension
}

// build is all that was measured of one variant of one program. Each suite fills in what its columns need.
type build struct {
	// Command runs the program. If there is none, Precompiled is the module as Engine compiled it.
	Command     []string `json:"command,omitempty"`
	Precompiled string   `json:"precompiled,omitempty"`
	Engine      string   `json:"engine"`
	// Reused says that everything but the run times is from an earlier run.
	Reused bool `json:"reused"`

	// OnSnapshot is the tool's run on the snapshot with no cache, and AtO1 is the same at -O1.
	// For tune, it is the run on the finished build, less the training.
	OnSnapshot usage `json:"on_snapshot,omitzero"`
	AtO1       usage `json:"at_o1,omitzero"`
	// InClient is the tool's whole run under js-compute, and AfterEdit is the next, with one function changed.
	InClient  usage `json:"in_client,omitzero"`
	AfterEdit usage `json:"after_edit,omitzero"`
	// ModuleBytes is the size of the whole module.
	ModuleBytes int64 `json:"module_bytes,omitzero"`
	// CompileSeconds is the time from the module to machine code.
	CompileSeconds float64 `json:"compile_seconds,omitzero"`
	additions
	// RunMilliseconds has one time for each round.
	RunMilliseconds []float64 `json:"run_milliseconds"`
}

// results holds the builds by program, and then by variant.
type results map[string]map[string]*build

func (s suite) has(name string) bool {
	return slices.ContainsFunc(s.variants, func(v variant) bool { return v.name == name })
}

func (s suite) rounds(asked int) int { return asked * max(1, s.roundsFactor) }

// chooseSuites returns the suites that the flags ask for, cut down by --only, --variants and --without.
// It refuses a misspelt name at once, which would otherwise show only as a gap in a table, an hour later.
func (b *bench) chooseSuites() ([]suite, error) {
	defined := map[string]suite{}
	var programs, variants []string
	for _, entry := range suites {
		s := entry.define(b)
		s.name = entry.name
		defined[s.name] = s
		programs = append(programs, s.programs...)
		for _, v := range s.variants {
			variants = append(variants, v.name)
		}
	}
	if err := checkNames("program", b.only, programs); err != nil {
		return nil, err
	}
	if err := checkNames("variant", slices.Concat(b.variants, b.without, b.rebuild), variants); err != nil {
		return nil, err
	}

	var chosen []suite
	for _, name := range b.suites {
		s, ok := defined[name]
		if !ok {
			return nil, fmt.Errorf("there is no suite %q; choose among %s", name, suiteNames())
		}
		s = b.narrow(s)
		if len(s.programs) == 0 || len(s.variants) == 0 {
			continue
		}
		if s.has(peerVariant) && b.peer == "" {
			return nil, fmt.Errorf("the suite %s needs weval: give its path with --peer, or add --without weval", name)
		}
		if s.needsWasmtime && b.wasmtime == "" {
			return nil, fmt.Errorf("the suite %s needs a current Wasmtime: give its command with --wasmtime", name)
		}
		chosen = append(chosen, s)
	}
	if len(chosen) == 0 {
		return nil, errors.New("none of the chosen suites has any of the chosen programs and variants")
	}
	return chosen, nil
}

func checkNames(kind string, given, known []string) error {
	for _, name := range given {
		if !slices.Contains(known, name) {
			choices := slices.Compact(slices.Sorted(slices.Values(known)))
			return fmt.Errorf("there is no %s %q; choose among %s", kind, name, strings.Join(choices, ","))
		}
	}
	return nil
}

func (c config) narrow(s suite) suite {
	s.programs = slices.DeleteFunc(slices.Clone(s.programs), func(name string) bool {
		return len(c.only) > 0 && !slices.Contains(c.only, name)
	})
	s.variants = slices.DeleteFunc(s.variants, func(v variant) bool {
		isChosen := len(c.variants) == 0 || slices.Contains(c.variants, v.name)
		isMissing := v.name == segueVariant && c.wabt == ""
		return !isChosen || isMissing || slices.Contains(c.without, v.name)
	})
	s.columns = slices.DeleteFunc(s.columns, func(col column) bool { return !s.has(col.of) || !s.has(col.against) })
	return s
}

// measure builds and times the programs of a suite, one after another.
func (b *bench) measure(s suite) (results, error) {
	all := results{}
	for _, program := range s.programs {
		builds := map[string]*build{}
		for _, v := range s.variants {
			built, err := b.buildOrReuse(s, v, program)
			if err != nil {
				return nil, fmt.Errorf("building %s as %s: %w", program, v.name, err)
			}
			builds[v.name] = &built
		}
		if err := b.rewriteMachineCode(s, program); err != nil {
			return nil, err
		}
		if err := b.timeRounds(s, program, builds); err != nil {
			return nil, err
		}
		all[program] = builds
	}
	return all, nil
}

func (b *bench) jobOf(s suite, v variant, program string) job {
	return job{program: program, variant: v.name, stem: b.path(program, s.name)}
}

func (b *bench) buildOrReuse(s suite, v variant, program string) (build, error) {
	j := b.jobOf(s, v, program)
	record := j.file("json")
	if b.reuse && !s.isNeverReused && !slices.Contains(b.rebuild, v.name) {
		var earlier build
		// One version of Wasmtime cannot run what another has compiled.
		if err := loadJSON(record, &earlier); err == nil && earlier.Engine == b.engineVersion {
			earlier.Reused = true
			err := b.retimeIfAsked(v, j, &earlier)
			return earlier, err
		}
	}
	log.Printf("%s: building as %s", program, v.name)
	built, err := v.build(j)
	if err != nil {
		return build{}, err
	}
	built.Engine = b.engineVersion
	return built, saveJSON(record, built)
}

// retimeIfAsked saves the new times, so that a later run reports them too.
func (b *bench) retimeIfAsked(v variant, j job, built *build) error {
	if !b.retime || v.retime == nil {
		return nil
	}
	log.Printf("%s: timing the tool of %s", j.program, v.name)
	if err := v.retime(j, built); err != nil {
		return err
	}
	return saveJSON(j.file("json"), built)
}

// timeRounds runs each variant once in every round. The runs of one round are close in time, so a drift in the
// machine's speed affects them alike. Each round starts with the next variant, so that none is always first.
func (b *bench) timeRounds(s suite, program string, builds map[string]*build) error {
	for round := range s.rounds(b.rounds) {
		if s.runsTogether {
			if err := timeTogether(s, program, builds); err != nil {
				return err
			}
			continue
		}
		for turn := range s.variants {
			name := s.variants[(round+turn)%len(s.variants)].name
			if err := b.timeRun(s, program, builds[name]); err != nil {
				return fmt.Errorf("running %s as %s: %w", program, name, err)
			}
		}
	}
	return nil
}

func (b *bench) timeRun(s suite, program string, built *build) error {
	command := built.Command
	if built.Precompiled != "" {
		command = b.engineCommand(built.Precompiled)
	}
	start := time.Now()
	printed, err := output(command...)
	if err != nil {
		return err
	}
	milliseconds, err := s.timer(program, printed, time.Since(start))
	if err != nil {
		return err
	}
	built.RunMilliseconds = append(built.RunMilliseconds, milliseconds)
	return nil
}
