package main

// The suite that runs Octane on the tutorial's port of QuickJS-ng, with no profile.

import (
	"os"
	"path/filepath"
	"slices"
)

func (b *bench) quickJSSuite() suite {
	plain := func(j job) (build, error) { return b.buildQuickJS(j, []string{b.tool, "snapshot"}, "--plain") }
	ported := func(j job) (build, error) { return b.buildQuickJS(j, b.specializeCommand("-w", "--strict")) }
	return suite{
		programs: []string{"richards", "deltablue", "crypto", "raytrace", "navier-stokes"},
		variants: []variant{{name: "plain", build: plain}, {name: "futamura", build: ported}},
		columns:  []column{speed.compare("futamura", "plain")},
		timer:    reportedTime,
	}
}

// buildQuickJS gives a tool the engine, as the port's script builds it in some modes, and the job's workload.
func (b *bench) buildQuickJS(j job, tool []string, modes ...string) (build, error) {
	engine, err := output(append([]string{filepath.Join("testdata", "quickjs", "build")}, modes...)...)
	if err != nil {
		return build{}, err
	}
	script, err := octaneSource(j.program)
	if err != nil {
		return build{}, err
	}
	if err := os.WriteFile(j.file("js"), []byte(script), 0o666); err != nil {
		return build{}, err
	}
	// The guest reads its script from the standard input.
	command := shellWords(slices.Concat(tool, []string{engine, "-o", j.file("wasm")}))
	if _, err := output("sh", "-c", command+" <"+shellWords([]string{j.file("js")})); err != nil {
		return build{}, err
	}
	var built build
	err = b.precompile(j, &built)
	return built, err
}
