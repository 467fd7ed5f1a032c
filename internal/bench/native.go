package main

import (
	"cmp"
	"maps"
	"os"
	"slices"

	"github.com/futamura/futamura/internal/fastly"
)

var nativeColumns = []ratio{
	{"native over Wasmtime", "futamura", "native", runTime}, {"at -O1", "futamura", "native-O1", runTime},
	{"native compile time, by Cranelift's", "native", "futamura", compileTime}, {"at -O1", "native-O1", "futamura", compileTime},
}

// nativeEntrants compile the very module that another entrant gave to Wasmtime, whose name has a suffix. With a host, each links an object to that.
func (b *bench) nativeEntrants(suffix string, hosted bool) (entrants []entrant) {
	for _, way := range [][2]string{{"native", "-O2"}, {"native-O1", "-O1"}} {
		entrants = append(entrants, entrant{way[0], func(program string) (entry, error) {
			executable := b.path(program, way[0]+".exe")
			command := []string{b.tool, "compile", "--no-cache", way[1], b.path(program, suffix), "-o", executable}
			if hosted {
				command = append(command[:len(command)-1], executable+".o", "--emit", "obj", "--prefix", "guest")
			}
			compiled, err := b.child("_measure", command...)
			if err == nil && hosted {
				err = linkHost(executable)
			}
			return entry{Command: []string{executable}, CompileSeconds: compiled.Seconds}, err
		}})
	}
	return entrants
}

func linkHost(executable string) error {
	header, err := os.ReadFile(executable + ".h")
	if err = cmp.Or(err, os.WriteFile(executable+".c", []byte(fastly.HostInC(string(header))), 0o666)); err == nil {
		_, err = output(cmp.Or(os.Getenv("CC"), "cc"), "-O2", executable+".c", executable+".o", "-o", executable)
	}
	return err
}

const greeting = "hello"

func (b *bench) startupRace() race {
	return race{
		programs: []string{greeting}, score: wallTime(), repeats: 49,
		entrants: []entrant{referenceLua, {"native", func(program string) (entry, error) {
			executable := b.path(program, "exe")
			return entry{Command: []string{executable}}, b.buildLua(program, executable, "--native")
		}}},
		columns: []ratio{{"time to start and end, by lua5.4's", "native", "lua5.4", runTime}},
	}
}

var emulatedTargets = []string{"aarch64", "riscv32"}

func (b *bench) emulatedRace() race {
	r := race{programs: slices.Sorted(maps.Keys(luaTraining)), score: wallTime()}
	for _, target := range emulatedTargets {
		for _, way := range [][2]string{{target + "-plain", "--plain --native"}, {target, "--native"}} {
			r.entrants = append(r.entrants, entrant{way[0], func(program string) (entry, error) {
				executable := b.path(program, way[0]+".exe")
				return entry{Command: []string{"qemu-" + target, executable}}, b.buildLua(program, executable, way[1], "--target", target+"-linux")
			}})
		}
		r.columns = append(r.columns, ratio{"time on " + target + ", by plain's", target, target + "-plain", runTime})
	}
	return r
}
