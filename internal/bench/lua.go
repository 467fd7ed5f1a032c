package main

// The suites that run Lua: on Wasmtime and natively, for the time to start, and under emulation.

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"
)

// luaTraining gives each program the size to train on, which makes a tenth of the measured run or less.
var luaTraining = map[string]string{
	"binary-trees":  "9",
	"calls":         "24",
	"fannkuch":      "7",
	"mandelbrot":    "150",
	"n-body":        "10000",
	"sieve":         "10",
	"spectral-norm": "100",
	"strings":       "3000",
	"tables":        "10000",
}

var luaPrograms = slices.Sorted(maps.Keys(luaTraining))

// luaLibraries is the program that needs Debian's lua-dkjson and lua-penlight, and so has a suite to itself.
const luaLibraries, luaLibrariesTraining = "libraries", "3"

func luaScript(program string) string {
	return filepath.Join("testdata", "lua", "bench", program+".lua")
}

// referenceLua is the system's own interpreter. It comes first in a suite, so its output is the one to match.
var referenceLua = variant{name: "lua5.4", build: func(j job) (build, error) {
	return build{Command: []string{"lua5.4", luaScript(j.program)}}, nil
}}

func (b *bench) luaSuite() suite {
	s := b.luaOnWasmtime(luaPrograms)
	s.variants = append(s.variants, nativeVariants(b.compileExecutable)...)
	s.columns = append(s.columns, nativeColumns...)
	return s
}

func (b *bench) luaLibrariesSuite() suite { return b.luaOnWasmtime([]string{luaLibraries}) }

func (b *bench) luaOnWasmtime(programs []string) suite {
	variants := []variant{
		referenceLua,
		{name: "plain", build: func(j job) (build, error) { return b.buildLuaModule(j, []string{"--plain"}) }},
		{name: "futamura", build: func(j job) (build, error) { return b.buildLuaModule(j, nil) }},
		{name: "guided", build: b.buildGuidedLua},
	}
	columns := []column{
		speed.compare("futamura", "plain"),
		speed.compare("guided", "plain"),
		speed.compare("guided", referenceLua.name),
	}
	return suite{programs: programs, variants: variants, columns: columns, timer: newWallTimer()}
}

// luaJITPrograms are those that need nothing of Lua 5.3 or later, such as integer division.
var luaJITPrograms = []string{"fannkuch", "n-body", "sieve", "spectral-norm"}

// luaJITSuite sets our executables beside Debian's luajit.
func (b *bench) luaJITSuite() suite {
	luaJIT := variant{name: "luajit", build: func(j job) (build, error) {
		return build{Command: []string{"luajit", luaScript(j.program)}}, nil
	}}
	native := variant{name: "native", build: func(j job) (build, error) { return b.buildLuaExecutable(j) }}
	guided := variant{name: "guided", build: func(j job) (build, error) {
		profile, err := b.trainLua(j)
		if err != nil {
			return build{}, err
		}
		return b.buildLuaExecutable(j, "--profile", profile)
	}}
	return suite{
		programs: luaJITPrograms,
		variants: []variant{referenceLua, luaJIT, native, guided},
		columns: []column{
			speed.compare(native.name, luaJIT.name),
			speed.compare(guided.name, luaJIT.name),
			speed.compare(guided.name, referenceLua.name),
		},
		timer: newWallTimer(),
	}
}

func (b *bench) startupSuite() suite {
	native := variant{name: "native", build: func(j job) (build, error) { return b.buildLuaExecutable(j) }}
	return suite{
		programs:     []string{"hello"},
		variants:     []variant{referenceLua, native},
		columns:      []column{runTime.compare(native.name, referenceLua.name)},
		timer:        newWallTimer(),
		roundsFactor: 50,
	}
}

var emulatedTargets = []string{"aarch64", "riscv32"}

func (b *bench) emulatedSuite() suite {
	s := suite{programs: luaPrograms, timer: newWallTimer()}
	for _, target := range emulatedTargets {
		emulated := func(name string, modes ...string) variant {
			return variant{name: name, build: func(j job) (build, error) {
				err := b.buildLua(j.program, j.file("exe"), modes, "--target", target+"-linux")
				return build{Command: []string{"qemu-" + target, j.file("exe")}}, err
			}}
		}
		plain := emulated(target+"-plain", "--plain", "--native")
		specialized := emulated(target, "--native")
		s.variants = append(s.variants, plain, specialized)
		s.columns = append(s.columns, runTime.compare(specialized.name, plain.name))
	}
	return s
}

// buildLua runs the port's build script. The modes are the script's own, and it passes the flags on to futamura.
func (b *bench) buildLua(program, out string, modes []string, flags ...string) error {
	command := []string{envProgram, "FUTAMURA=" + b.tool, "intrinsics/ports/lua/build"}
	operands := []string{luaScript(program), out, "--no-cache"}
	_, err := output(slices.Concat(command, modes, operands, flags)...)
	return err
}

func (b *bench) buildLuaModule(j job, modes []string, flags ...string) (build, error) {
	if err := b.buildLua(j.program, j.file("wasm"), modes, flags...); err != nil {
		return build{}, err
	}
	var built build
	err := b.precompile(j, &built)
	return built, err
}

func (b *bench) buildLuaExecutable(j job, flags ...string) (build, error) {
	err := b.buildLua(j.program, j.file("exe"), []string{"--native"}, flags...)
	return build{Command: []string{j.file("exe")}}, err
}

// trainLua returns the path of a new profile of the program.
func (b *bench) trainLua(j job) (string, error) {
	instrumented := j.file("instrumented.wasm")
	if err := b.buildLua(j.program, instrumented, nil, "--instrument"); err != nil {
		return "", err
	}
	profile := j.file("profile")
	return profile, b.train(instrumented, profile, cmp.Or(luaTraining[j.program], luaLibrariesTraining))
}

func (b *bench) buildGuidedLua(j job) (build, error) {
	profile, err := b.trainLua(j)
	if err != nil {
		return build{}, err
	}
	return b.buildLuaModule(j, nil, "--profile", profile)
}

// newWallTimer times whole processes. Every run of a program must print what its first run did.
func newWallTimer() timer {
	first := firstOutputs{}
	return func(program, printed string, took time.Duration) (float64, error) {
		return float64(took) / float64(time.Millisecond), first.check(program, printed)
	}
}

// firstOutputs holds what the first run of each program printed.
type firstOutputs map[string]string

func (first firstOutputs) check(program, printed string) error {
	if _, hasRun := first[program]; !hasRun {
		first[program] = printed
	}
	if printed != first[program] {
		return fmt.Errorf("it printed %q, and the first run printed %q", printed, first[program])
	}
	return nil
}
