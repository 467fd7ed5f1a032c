package main

// The passes suite shows what each pass buys: it builds each snapshot once more
// without that pass, and compares the result with the default.

import (
	"fmt"
	"log"
	"slices"
	"strings"

	"github.com/futamura/futamura/ssa/opt"
)

// variant is the flags for one way to build. The first is the default.
type variant []string

func variants() ([]variant, error) {
	pipeline, err := opt.Pipeline(opt.Fast)
	all := []variant{{"-O2"}, {"-O0"}, {"-O1"}, {"-Os"}}
	for _, pass := range slices.Compact(slices.Sorted(slices.Values(pipeline))) {
		all = append(all, variant{"--disable-pass", pass})
	}
	return all, err
}

func (b *bench) comparePasses() (table string, data any, err error) {
	all, err := variants()
	if err != nil {
		return "", nil, err
	}
	var builds [][]build // by workload, then variant
	for _, name := range b.workloads() {
		measured, err := b.measureVariants(name, all)
		if err != nil {
			return "", nil, fmt.Errorf("%s: %w", name, err)
		}
		builds = append(builds, measured)
	}
	table = fmt.Sprintf("Geomean over %s, relative to -O2. Speed is from the best of %d interleaved runs.\n\n"+
		"| flags | speed | bytes added | engine compile time | tool time |\n|---|--:|--:|--:|--:|\n", strings.Join(b.workloads(), ", "), b.rounds)
	for i, flags := range all[1:] {
		table += fmt.Sprintf("| `%s` |", strings.Join(flags, " "))
		for _, figure := range []func(build) float64{
			func(b build) float64 { return 1 / fastest(b) }, func(b build) float64 { return float64(b.BytesAdded) },
			func(b build) float64 { return b.CompileSeconds }, func(b build) float64 { return b.OnSnapshot.Seconds },
		} {
			var ratios []float64
			for _, measured := range builds {
				ratios = append(ratios, figure(measured[1+i])/figure(measured[0]))
			}
			table += fmt.Sprintf(" %.3f |", geomean(ratios))
		}
		table += "\n"
	}
	return table, builds, nil
}

func (b *bench) measureVariants(name string, all []variant) ([]build, error) {
	snapshot, err := b.snapshot(name)
	if err != nil {
		return nil, err
	}
	builds, module := make([]build, len(all)), b.path(name, "variant.wasm")
	compiledPath := func(i int) string { return b.path(name, fmt.Sprint(i, ".cwasm")) }
	for i, flags := range all {
		log.Printf("%s: building with %s", name, flags)
		if builds[i].OnSnapshot, err = b.child("_measure", append([]string{b.tool, "specialize", "--no-cache", snapshot, "-o", module}, flags...)...); err != nil {
			return nil, err
		}
		if builds[i].additions, err = compareModules(snapshot, module); err != nil {
			return nil, err
		}
		compiled, err := b.child("_compile", module, compiledPath(i))
		if builds[i].CompileSeconds = compiled.Seconds; err != nil {
			return nil, err
		}
	}
	return builds, b.runInterleaved(name, builds, compiledPath)
}
