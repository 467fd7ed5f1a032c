package main

// The suite that sets futamura's executables beside wasm2c and clang. Both get the same module, which has no requests.
// A guest reads its program from the standard input, so one build of it serves all of its programs.

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// The variants that only this suite has.
const wasm2cVariant, segueVariant, profiledVariant = "wasm2c", "wasm2c-segue", "native-profile"

// workload is a run of one of the guests "quickjs", "lua", "sqlite" and "zstd".
type workload struct {
	name, guest string
	// measured and training are the sizes of its two runs, which its guest's case in inputOf gives their meaning.
	measured, training string
}

// A measured run takes about a quarter of a second. A training run is smaller, and for zstd has other data.
var wasm2cWorkloads = []workload{
	{name: "richards", guest: "quickjs", measured: "60", training: "2"},
	{name: "deltablue", guest: "quickjs", measured: "40", training: "2"},
	{name: "crypto", guest: "quickjs", measured: "4", training: "1"},
	{name: "raytrace", guest: "quickjs", measured: "6", training: "1"},
	{name: "binary-trees", guest: "lua", measured: "12", training: "9"},
	{name: "n-body", guest: "lua", measured: "80000", training: "10000"},
	{name: "strings", guest: "lua", measured: "20000", training: "3000"},
	{name: "tables", guest: "lua", measured: "80000", training: "10000"},
	{name: "writes", guest: "sqlite", measured: "50000", training: "5000"},
	{name: "queries", guest: "sqlite", measured: "60000", training: "5000"},
	{name: "compress", guest: "zstd", measured: "3 20 1", training: "3 1 1"},
	{name: "decompress", guest: "zstd", measured: "3 1 80", training: "3 1 4"},
}

func (w workload) program() string { return w.guest + "-" + w.name }

func wasm2cFile(name string) string { return filepath.Join("testdata", "wasm2c", name) }

func (b *bench) wasm2cSuite() suite {
	s := suite{runsTogether: true}
	workloads := map[string]workload{}
	for _, w := range wasm2cWorkloads {
		s.programs = append(s.programs, w.program())
		workloads[w.program()] = w
	}
	add := func(name string, compile guestCompiler) {
		build := func(j job) (build, error) { return b.buildWorkload(workloads[j.program], name, compile) }
		s.variants = append(s.variants, variant{name: name, build: build})
	}
	add(wasm2cVariant, b.compileByWasm2c(debianWabt))
	add(segueVariant, b.compileByWasm2c(currentWabt(b.wabt)))
	add("native", b.compileGuestWith("-O2"))
	add("native-O1", b.compileGuestWith("-O1"))
	add(profiledVariant, b.compileGuestByProfile)
	s.columns = []column{
		speed.compare("native", wasm2cVariant),
		speed.compare(profiledVariant, wasm2cVariant),
		speed.compare("native", segueVariant),
		speed.compare(profiledVariant, segueVariant),
		speed.compare("native", "native-O1"),
		speed.compare(profiledVariant, "native-O1"),
		compileTime.compare(wasm2cVariant, "native"),
		compileTime.compare(segueVariant, "native"),
	}
	checkedTime := newWallTimer()
	s.timer = func(program, printed string, took time.Duration) (float64, error) {
		if w := workloads[program]; w.guest == "quickjs" {
			// The time that Octane prints includes the other variants' turns. It only shows that the checks passed.
			if _, err := reportedTime(w.name, printed, took); err != nil {
				return 0, err
			}
			printed = ""
		}
		return checkedTime(program, printed, took)
	}
	return s
}

// guestCompiler makes an executable of a guest's module, and returns the processor time that this took.
type guestCompiler func(guest, module, executable string) (seconds float64, err error)

// buildWorkload compiles the guest, unless another of its programs has had that done.
func (b *bench) buildWorkload(w workload, variant string, compile guestCompiler) (build, error) {
	module, err := b.guestModule(w.guest)
	if err != nil {
		return build{}, err
	}
	executable := b.path(w.guest, variant, "exe")
	record := executable + ".json"
	// A record from an earlier run would have makeOnce keep an executable that is to be rebuilt.
	if slices.Contains(b.rebuild, variant) && !b.made[record] {
		_ = os.Remove(record)
	}
	err = b.makeOnce(record, func() error {
		seconds, err := compile(w.guest, module, executable)
		if err != nil {
			return err
		}
		return saveJSON(record, build{CompileSeconds: seconds})
	})
	if err != nil {
		return build{}, err
	}

	var built build
	if err := loadJSON(record, &built); err != nil {
		return build{}, err
	}
	line, err := b.commandLine(w, false, executable)
	built.Command = []string{"sh", "-c", "exec " + line}
	return built, err
}

// guestModule returns the module that all variants compile. It has no intrinsics, and its exceptions are lowered.
func (b *bench) guestModule(guest string) (string, error) {
	module := b.path(guest, "wasm")
	return module, b.makeOnce(module, func() error {
		if guest == "lua" {
			_, err := output(envProgram, "FUTAMURA="+b.tool, "intrinsics/ports/lua/build", "--plain",
				wasm2cFile("run.lua"), module, "--no-cache")
			return err
		}
		command := []string{wasm2cFile("library"), guest}
		if guest == "quickjs" {
			command = []string{filepath.Join("testdata", "quickjs", "build"), "--plain"}
		}
		cached, err := output(command...)
		if err != nil {
			return err
		}
		_, err = output("cp", cached, module)
		return err
	})
}

// commandLine writes a run's input to a file, and returns a line for the shell that gives it to a command.
func (b *bench) commandLine(w workload, isTraining bool, command ...string) (string, error) {
	input, args, err := inputOf(w, isTraining)
	if err != nil {
		return "", err
	}
	path := b.path(w.program(), "input")
	if isTraining {
		path = b.path(w.program(), "training")
	}
	line := shellWords(slices.Concat(command, args)) + " <" + shellWords([]string{path})
	return line, os.WriteFile(path, []byte(input), 0o666)
}

// inputOf returns the standard input and the arguments of a run.
func inputOf(w workload, isTraining bool) (input string, args []string, err error) {
	size := w.measured
	if isTraining {
		size = w.training
	}
	switch w.guest {
	case "quickjs":
		script, err := octaneSource(w.name)
		loop := fmt.Sprintf("for (var i = 0; i < %s; i++) b.run();", size)
		return iterationsPattern.ReplaceAllLiteralString(script, loop), nil, err
	case "lua":
		script, err := os.ReadFile(luaScript(w.name))
		return string(script), []string{size}, err
	case "sqlite":
		script, err := os.ReadFile(wasm2cFile(w.name + ".sql"))
		return fmt.Sprintf("CREATE VIEW size AS SELECT %s;\n%s", size, script), nil, err
	}
	// The data is the source of one of Octane's larger programs.
	data := "pdfjs"
	if isTraining {
		data = "gbemu"
	}
	input, err = octaneSource(data)
	return input, strings.Fields(size), err
}

func (b *bench) compileGuestWith(flags ...string) guestCompiler {
	return func(_, module, executable string) (float64, error) {
		command := []string{b.tool, "compile", "--no-cache", module, "-o", executable}
		used, err := b.child(measureChild, append(command, flags...)...)
		return used.ProcessorSeconds, err
	}
}

// compileGuestByProfile trains on all of a guest's programs together. The training is not timed.
func (b *bench) compileGuestByProfile(guest, module, executable string) (float64, error) {
	profile := b.path(guest, "profile")
	if err := b.makeOnce(profile, func() error { return b.recordGuest(guest, module, profile) }); err != nil {
		return 0, err
	}
	return b.compileGuestWith("--profile", profile)(guest, module, executable)
}

func (b *bench) recordGuest(guest, module, profile string) error {
	counting := b.path(guest, "counting")
	if _, err := output(b.tool, "tune", "--instrument", module, "-o", counting+".wasm"); err != nil {
		return err
	}
	if _, err := output(b.tool, "compile", "--no-cache", "-O1", counting+".wasm", "-o", counting); err != nil {
		return err
	}
	merge := []string{b.tool, "profile", "-o", profile}
	for _, w := range wasm2cWorkloads {
		if w.guest != guest {
			continue
		}
		line, err := b.commandLine(w, true, counting)
		if err != nil {
			return err
		}
		log := b.path(w.program(), "log")
		if _, err := output("sh", "-c", line+" 2>"+shellWords([]string{log})); err != nil {
			return err
		}
		merge = append(merge, "--log", log)
	}
	_, err := output(merge...)
	return err
}
