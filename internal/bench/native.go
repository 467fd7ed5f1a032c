package main

// The native entrants compile the very module that another entrant gave to Wasmtime, so both do the same work.

import (
	"cmp"
	"os"

	"github.com/futamura/futamura/internal/fastly"
)

var nativeColumns = []ratio{
	{"native over Wasmtime", "futamura", "native", bestTime}, {"at -O1", "futamura", "native-O1", bestTime},
	{"native compile time, by Cranelift's", "native", "futamura", compileTime}, {"at -O1", "native-O1", "futamura", compileTime},
}

// nativeEntrants take the module whose name has a suffix. With a host, each links an object to that.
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
