// Pack makes a shipped profile from the logs of a training. testdata/workloads/train-engines runs it.
//
//	pack -o FILE -trained TASKS.wasm -bare NOTHING.wasm LOG...
//
// Both modules are a toolchain's output, built with futamura. The logs are from an instrumented copy of the first. The
// second is a program that does nothing, and shows what is the engine's own: all else is left out.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/schedule"
)

func main() {
	output := flag.String("o", "", "the `file` to write")
	trained := flag.String("trained", "", "the `module` that was trained")
	bare := flag.String("bare", "", "a `module` with the same engine and no program")
	flag.Parse()
	if *output == "" || *trained == "" || *bare == "" || flag.NArg() == 0 {
		fmt.Fprintln(os.Stderr, "usage: pack -o FILE -trained TASKS.wasm -bare NOTHING.wasm LOG...")
		os.Exit(2)
	}
	if err := run(context.Background(), *output, *trained, *bare, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "pack:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, output, trainedPath, barePath string, logs []string) error {
	counts, err := addUp(logs)
	if err != nil {
		return err
	}
	trained, err := openSnapshot(ctx, trainedPath)
	if err != nil {
		return fmt.Errorf("%s: %w", trainedPath, err)
	}
	bare, err := openSnapshot(ctx, barePath)
	if err != nil {
		return fmt.Errorf("%s: %w", barePath, err)
	}
	digests := profile.BodyDigests(trained.Module)
	p, err := prune(ctx, counts, profile.EngineDigest(digests), bare)
	if err != nil {
		return err
	}

	file := p.Encode(digests)
	instructions := 0
	for _, in := range p.Run.Interpreters {
		instructions += len(in.Instructions)
	}
	fmt.Printf("%s: %d functions, %d instructions and %d requests in %d bytes\n",
		output, len(p.Run.Functions), instructions, len(p.Requests), len(file))
	return os.WriteFile(output, file, 0o644)
}

// addUp reads one log for each task.
func addUp(logs []string) (sum profile.Counts, err error) {
	for _, path := range logs {
		log, err := os.ReadFile(path)
		if err != nil {
			return sum, err
		}
		counts, _, err := countlog.Decode(log)
		if err != nil {
			return sum, fmt.Errorf("%s: %w", path, err)
		}
		limitWork(counts)
		sum = sum.Plus(counts)
	}
	return sum, nil
}

// openSnapshot takes a finished module or component back to its requests.
func openSnapshot(ctx context.Context, path string) (*compile.Batch, error) {
	binary, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	finished, err := input.OpenFinished(ctx, binary, func(text string) { fmt.Fprintln(os.Stderr, text) })
	if err != nil {
		return nil, err
	}
	build, err := schedule.Open(ctx, finished.Binary, new(config.Config))
	if err != nil {
		return nil, err
	}
	if len(build.Units) != 1 || len(build.Units[0].Jobs) == 0 {
		return nil, errors.New("it must have just one core module with requests")
	}
	return build.Units[0].Batch, nil
}
