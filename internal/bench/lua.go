package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// luaTraining gives each program the size to train on, which makes a tenth of the measured run or less.
var luaTraining = map[string]string{
	"calls": "24", "n-body": "10000", "spectral-norm": "100", "fannkuch": "7", "mandelbrot": "150",
	"binary-trees": "9", "sieve": "10", "strings": "3000", "tables": "10000",
}

func luaScript(program string) string {
	return filepath.Join("testdata", "lua", "bench", program+".lua")
}

// buildLua runs the port's build script, with the words of a variant before its operands.
func (b *bench) buildLua(program, module, variant string, flags ...string) error {
	command := append([]string{"FUTAMURA=" + b.tool, "intrinsics/ports/lua/build"}, strings.Fields(variant)...)
	_, err := output(envProgram, slices.Concat(command, []string{luaScript(program), module, "--no-cache"}, flags)...)
	return err
}

func (b *bench) luaEntrant(name, variant string, flags func(program string) ([]string, error)) entrant {
	return entrant{name, func(program string) (entry, error) {
		module := b.path(program, name+".wasm")
		chosen, err := flags(program)
		if err == nil {
			err = b.buildLua(program, module, variant, chosen...)
		}
		if err != nil {
			return entry{}, err
		}
		return b.onWasmtime(module)
	}}
}

func (b *bench) trainLua(program string) (flags []string, err error) {
	module, profile := b.path(program, "counting.wasm"), b.path(program, "profile")
	if err := b.buildLua(program, module, "", "--instrument"); err != nil {
		return nil, err
	}
	return []string{"--profile", profile}, b.train(module, profile, luaTraining[program])
}

func (b *bench) luaRace() race {
	none := func(string) ([]string, error) { return nil, nil }
	return race{
		programs: slices.Sorted(maps.Keys(luaTraining)),
		entrants: append([]entrant{
			referenceLua, b.luaEntrant("plain", "--plain", none), b.luaEntrant("futamura", "", none), b.luaEntrant("guided", "", b.trainLua),
		}, b.nativeEntrants("futamura.wasm", false)...),
		columns: append([]ratio{
			{"futamura over plain", "plain", "futamura", runTime}, {"with a profile over plain", "plain", "guided", runTime},
			{"with a profile over lua5.4", "lua5.4", "guided", runTime},
		}, nativeColumns...),
		score: wallTime(),
	}
}

var referenceLua = entrant{"lua5.4", func(program string) (entry, error) {
	return entry{Command: []string{"lua5.4", luaScript(program)}}, nil
}}

// wallTime scores whole processes, each of which must print what the first did.
func wallTime() func(program, printed string, took time.Duration) (float64, error) {
	expected := map[string]string{}
	return func(program, printed string, took time.Duration) (float64, error) {
		if _, known := expected[program]; !known {
			expected[program] = printed
		} else if printed != expected[program] {
			return 0, fmt.Errorf("it printed %q, and the first run printed %q", printed, expected[program])
		}
		return took.Seconds() * 1000, nil
	}
}
