package main

// The variants of a JavaScript program that the suites share. All but the plain one start from the same snapshot.

import (
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"time"
)

// tuneVariant is the name of the variants that `futamura tune` makes of a finished build.
const tuneVariant = "tune"

// source returns the script of a program.
type source func(program string) (string, error)

func (b *bench) snapshotOf(j job, of source) (string, error) {
	script, err := of(j.program)
	if err != nil {
		return "", err
	}
	return b.snapshot(j.program, script)
}

func (b *bench) specializeScript(j job, of source, command []string) (build, error) {
	snapshot, err := b.snapshotOf(j, of)
	if err != nil {
		return build{}, err
	}
	return b.specializeAndCompile(j, command, snapshot)
}

func (b *bench) plainVariant(of source) variant {
	return variant{name: "plain", build: func(j job) (build, error) {
		script, err := of(j.program)
		if err != nil {
			return build{}, err
		}
		if err := b.jsBuild(script, j.file("wasm"), nil, nil); err != nil {
			return build{}, err
		}
		var built build
		err = b.precompile(j, &built)
		return built, err
	}}
}

func (b *bench) wevalVariant(of source) variant {
	// The suites are defined before b.peer is made absolute, so it is read only when a build needs it.
	command := func() []string { return []string{b.peer, "weval"} }
	return variant{
		name:  peerVariant,
		build: func(j job) (build, error) { return b.specializeScript(j, of, command()) },
		retime: func(j job, built *build) error {
			snapshot, err := b.snapshotOf(j, of)
			if err != nil {
				return err
			}
			again, err := b.specializeSnapshot(command(), snapshot, b.path("scratch.wasm"))
			built.OnSnapshot = again.OnSnapshot
			return err
		},
	}
}

func (b *bench) futamuraVariant(name string, of source, flags ...string) variant {
	return variant{
		name:  name,
		build: func(j job) (build, error) { return b.specializeScript(j, of, b.specializeCommand(flags...)) },
	}
}

// guidedVariant gives `specialize --profile` the counts of some requests, which its host reads from the guest's memory.
func (b *bench) guidedVariant(of source, urls []string) variant {
	return variant{name: "guided", build: func(j job) (build, error) {
		profile := j.file("profile")
		if err := b.makeOnce(profile, func() error { return b.recordProfile(j, of, urls, profile) }); err != nil {
			return build{}, err
		}
		return b.specializeScript(j, of, b.specializeCommand("--profile", profile))
	}}
}

func (b *bench) recordProfile(j job, of source, urls []string, profile string) error {
	snapshot, err := b.snapshotOf(j, of)
	if err != nil {
		return err
	}
	// Counts do not depend on the level, so the instrumented module is built at the quick one.
	module := j.file("instrumented.wasm")
	if _, err := output(b.specializeCommand("-O1", "--instrument", snapshot, "-o", module)...); err != nil {
		return err
	}
	_, err = output(append([]string{b.self, profileChild, profile, module}, urls...)...)
	return err
}

// tunedVariant runs tune on a finished build. Its host is a command that serves some requests, and that knows nothing
// of counts.
func (b *bench) tunedVariant(name string, of source, urls []string) variant {
	return variant{
		name:   name,
		build:  func(j job) (build, error) { return b.buildTuned(j, of, urls) },
		retime: func(j job, built *build) error { return b.retimeTune(j, j.file("finished.wasm"), built) },
	}
}

func (b *bench) buildTuned(j job, of source, urls []string) (built build, err error) {
	snapshot, err := b.snapshotOf(j, of)
	if err != nil {
		return build{}, err
	}
	if _, err := output(b.specializeCommand(snapshot, "-o", j.file("finished.wasm"))...); err != nil {
		return build{}, err
	}

	host := fmt.Sprintf("%s {} %s", shellWords([]string{b.self, serveChild}), shellWords(urls))
	built.OnSnapshot, err = b.tuneOnHost(j, j.file("finished.wasm"), host)
	if err != nil {
		return build{}, err
	}
	built.additions, err = compareModules(snapshot, j.file("wasm"))
	if err != nil {
		return build{}, err
	}
	err = b.precompile(j, &built)
	return built, err
}

// tuneOnHost makes a job's module from an input, and saves what the host's command printed.
func (b *bench) tuneOnHost(j job, input, host string) (usage, error) {
	// The log is shown whether or not the host succeeds, so that a failure can be read.
	training := fmt.Sprintf("(%s) >%[2]s 2>&1; status=$?; cat %[2]s; exit $status",
		host, shellWords([]string{j.file("log")}))
	return b.tune(input, training, j.file("wasm"))
}

// retimeTune lets the host's saved output stand in for the training, whose time would be taken away in any case.
func (b *bench) retimeTune(j job, input string, built *build) (err error) {
	built.OnSnapshot, err = b.tune(input, shellWords([]string{"cat", j.file("log")}), b.path("scratch.wasm"))
	return err
}

// tune tunes a finished build with no cache, and returns the tool's own time.
func (b *bench) tune(input, training, module string, flags ...string) (usage, error) {
	args := []string{"tune", "--no-cache", input, "-o", module, "--train", training}
	command := exec.Command(b.tool, append(args, flags...)...)
	start := time.Now()
	printed, err := command.CombinedOutput()
	took := time.Since(start)
	if err != nil {
		return usage{}, fmt.Errorf("%s: %w\n%s", command, err, printed)
	}
	trainingSeconds, err := trainingTime(string(printed))
	return usage{Seconds: took.Seconds() - trainingSeconds}, err
}

var trainingPattern = regexp.MustCompile(`(?m)training: .*; took ([\d.]+) s$`)

// trainingTime reads from tune's summary how many seconds the training took, with its host's compiling.
func trainingTime(summary string) (float64, error) {
	match := trainingPattern.FindStringSubmatch(summary)
	if match == nil {
		return 0, fmt.Errorf("tune did not say how long its training took, but %q", summary)
	}
	return strconv.ParseFloat(match[1], 64)
}
