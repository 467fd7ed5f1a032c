package main

// The suites in which tune is given an interpreter that has no annotations: QuickJS, CPython or plain Lua.
// Each has one unmodified binary for a program. That is measured, and it is also what is trained and tuned.

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// unannotatedGuest says how the programs of one interpreter are built and run.
type unannotatedGuest struct {
	// create writes the unmodified binary of a job's program to a path.
	create func(j job, path string) error
	// runs gives the runs that train a program, and the one that is measured.
	runs func(program string) (training []invocation, measured invocation)
}

// invocation is one run of a binary: a call of a component's export, or a command's arguments.
type invocation struct {
	call string
	args []string
}

func (b *bench) invoke(precompiled string, run invocation) []string {
	words := []string{b.wasmtime, "run", "--allow-precompiled"}
	if run.call != "" {
		words = append(words, "--invoke", run.call)
	}
	return slices.Concat(words, []string{precompiled}, run.args)
}

func (b *bench) tuneOctaneSuite() suite {
	return b.unannotatedSuite(octane, quickJS(guidedScript, trainingURLs[:1]), unquoting(reportedTime))
}

func (b *bench) tuneRequestsSuite() suite {
	s := b.unannotatedSuite(applications, quickJS(coldScript, trainingURLs), unquoting(newRequestTimer()))
	s.roundsFactor = requestRoundsFactor
	return s
}

// quickJS trains on some URLs, and measures on one that has no query.
func quickJS(of source, urls []string) unannotatedGuest {
	var training []invocation
	for _, url := range urls {
		training = append(training, invocation{call: fmt.Sprintf("answer(%q)", url)})
	}
	return unannotatedGuest{
		create: func(j job, path string) error {
			script, err := of(j.program)
			if err != nil {
				return err
			}
			if err := os.WriteFile(j.file("js"), []byte(script), 0o666); err != nil {
				return err
			}
			_, err = output(workloadScript("qjs-build"), j.file("js"), path)
			return err
		},
		runs: func(string) ([]invocation, invocation) { return training, invocation{call: "run()"} },
	}
}

// pythonSizes makes a measured run take about half a second, and a training run a tenth of that or less.
var pythonSizes = map[string]struct{ training, measured int }{
	"binary-trees":  {9, 13},
	"calls":         {24, 31},
	"exceptions":    {10000, 125000},
	"factory":       {5000, 55000},
	"fannkuch":      {12000, 130000},
	"generators":    {700, 7500},
	"mandelbrot":    {75, 250},
	"n-body":        {3000, 40000},
	"sieve":         {3, 40},
	"spectral-norm": {45, 150},
	"words":         {1500, 22000},
}

func pythonScript(program string) string {
	return workloadScript(filepath.Join("python", program+".py"))
}

func (b *bench) tunePythonSuite() suite {
	sized := func(size int) invocation { return invocation{call: fmt.Sprintf("run(%d)", size)} }
	python := unannotatedGuest{
		create: func(j job, path string) error {
			_, err := output(workloadScript("py-build"), pythonScript(j.program), path)
			return err
		},
		runs: func(program string) ([]invocation, invocation) {
			return []invocation{sized(pythonSizes[program].training)}, sized(pythonSizes[program].measured)
		},
	}
	return b.unannotatedSuite(slices.Sorted(maps.Keys(pythonSizes)), python, unquoting(newPythonTimer()))
}

// newPythonTimer reads "RESULT MILLISECONDS". Every run of a program must have the same result.
func newPythonTimer() timer {
	first := firstOutputs{}
	return func(program, printed string, _ time.Duration) (float64, error) {
		result, milliseconds, _ := strings.Cut(printed, " ")
		if err := first.check(program, result); err != nil {
			return 0, err
		}
		return strconv.ParseFloat(milliseconds, 64)
	}
}

func (b *bench) tuneLuaSuite() suite {
	lua := unannotatedGuest{
		create: func(j job, path string) error { return b.buildLua(j.program, path, []string{"--plain"}) },
		runs: func(program string) ([]invocation, invocation) {
			return []invocation{{args: []string{luaTraining[program]}}}, invocation{}
		},
	}
	return b.unannotatedSuite(luaPrograms, lua, newWallTimer())
}

// unquoting adapts a timer to a component, whose result Wasmtime prints as a string literal.
func unquoting(inner timer) timer {
	return func(program, printed string, took time.Duration) (float64, error) {
		result, err := strconv.Unquote(printed)
		if err != nil {
			return 0, fmt.Errorf("it printed %q, which is not a call's result", printed)
		}
		return inner(program, result, took)
	}
}

// tuneSeconds is the one column that is no ratio, since there is no other tool to divide by.
var tuneSeconds = column{
	heading: "tool time of tune, in seconds",
	of:      tuneVariant,
	against: tuneVariant,
	ratio:   func(of, _ *build) float64 { return of.OnSnapshot.Seconds },
}

func (b *bench) unannotatedSuite(programs []string, guest unannotatedGuest, timer timer) suite {
	plain := variant{name: "plain", build: func(j job) (build, error) {
		if err := b.makeUnmodified(j, guest); err != nil {
			return build{}, err
		}
		return b.compileUnannotated(j, guest)
	}}
	tuned := variant{
		name:   tuneVariant,
		build:  func(j job) (build, error) { return b.tuneUnannotated(j, guest) },
		retime: func(j job, built *build) error { return b.retimeTune(j, unmodified(j), built) },
	}
	trusting := variant{name: "trust-code", build: func(j job) (build, error) { return b.tuneTrusting(j, guest) }}
	return suite{
		programs: programs,
		variants: []variant{plain, tuned, trusting},
		columns: []column{
			speed.compare(tuneVariant, plain.name),
			speed.compare(trusting.name, tuneVariant),
			moduleSize.compare(tuneVariant, plain.name),
			compileTime.compare(tuneVariant, plain.name),
			tuneSeconds,
		},
		timer:         timer,
		needsWasmtime: true,
	}
}

// unmodified is the path of the binary that both variants start from.
func unmodified(j job) string { return j.fileOf("plain", "wasm") }

func (b *bench) makeUnmodified(j job, guest unannotatedGuest) error {
	return b.makeOnce(unmodified(j), func() error { return guest.create(j, unmodified(j)) })
}

func (b *bench) tuneUnannotated(j job, guest unannotatedGuest) (build, error) {
	if err := b.makeUnmodified(j, guest); err != nil {
		return build{}, err
	}

	// The host compiles the instrumented binary once, and gives each run a fresh instance.
	counting := b.path("counting.cwasm")
	host := []string{shellWords([]string{b.wasmtime, "compile", "-Ccache=n", "-o", counting}) + " {}"}
	training, _ := guest.runs(j.program)
	for _, run := range training {
		host = append(host, shellWords(b.invoke(counting, run)))
	}
	used, err := b.tuneOnHost(j, unmodified(j), strings.Join(host, " && "))
	if err != nil {
		return build{}, err
	}

	built, err := b.compileUnannotated(j, guest)
	built.OnSnapshot = used
	return built, err
}

// tuneTrusting takes the training that the variant tune has saved.
func (b *bench) tuneTrusting(j job, guest unannotatedGuest) (build, error) {
	replay := shellWords([]string{"cat", j.fileOf(tuneVariant, "log")})
	if _, err := b.tune(unmodified(j), replay, j.file("wasm"), "--trust-code"); err != nil {
		return build{}, err
	}
	return b.compileUnannotated(j, guest)
}

// compileUnannotated is precompile for a binary that may be a component, and that needs no host but WASI.
func (b *bench) compileUnannotated(j job, guest unannotatedGuest) (build, error) {
	info, err := os.Stat(j.file("wasm"))
	if err != nil {
		return build{}, err
	}
	used, err := b.child(measureChild, b.wasmtime, "compile", "-Ccache=n", j.file("wasm"), "-o", j.file("cwasm"))
	_, measured := guest.runs(j.program)
	return build{
		Command:        b.invoke(j.file("cwasm"), measured),
		ModuleBytes:    info.Size(),
		CompileSeconds: used.Seconds,
	}, err
}
