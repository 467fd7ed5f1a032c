// Pack makes a shipped profile from the logs of a training. testdata/workloads/train-engines runs it.
//
//	pack -o FILE -bare NOTHING.wasm TASKS.wasm LOG-FOLDER [TASKS.wasm LOG-FOLDER]...
//
// All modules are one toolchain's output, built with futamura. Each folder has a log for each task, from an
// instrumented copy of the module before it. The bare module is a program that does nothing, and shows what is the
// engine's own: all else is left out.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/futamura/futamura/internal/countlog"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/compile"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/input"
	"github.com/futamura/futamura/specialize/internal/schedule"
)

func main() {
	output := flag.String("o", "", "the `file` to write")
	bare := flag.String("bare", "", "a `module` with the same engine and no program")
	flag.Parse()
	if *output == "" || *bare == "" || flag.NArg() == 0 || flag.NArg()%2 != 0 {
		fmt.Fprintln(os.Stderr, "usage: pack -o FILE -bare NOTHING.wasm TASKS.wasm LOG-FOLDER...")
		os.Exit(2)
	}
	if err := run(context.Background(), *output, *bare, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "pack:", err)
		os.Exit(1)
	}
}

// training is what all the programs did.
type training struct {
	counts profile.Counts
	sites  *genericCounts
	// program is any one of them. They differ only in their memories.
	program *compile.Batch
}

func run(ctx context.Context, output, barePath string, pairs []string) error {
	t := training{sites: newGenericCounts()}
	for pair := range slices.Chunk(pairs, 2) {
		if err := t.add(ctx, pair[0], pair[1]); err != nil {
			return err
		}
	}
	bare, err := openSnapshot(ctx, barePath)
	if err != nil {
		return fmt.Errorf("%s: %w", barePath, err)
	}
	digests := profile.BodyDigests(t.program.Module)
	p, err := prune(ctx, t.counts, profile.EngineDigest(digests), bare)
	if err != nil {
		return err
	}
	p.Expected = t.sites.expect(p.Requests)
	p.Bytecode, err = commonBytecode(t.counts.Specialized, t.program)
	if err != nil {
		return err
	}

	file := p.Encode(digests)
	instructions := 0
	for _, in := range p.Run.Interpreters {
		instructions += len(in.Instructions)
	}
	fmt.Printf("%s: %d functions, %d instructions, %d requests, %d expectations and %d stubs in %d bytes\n",
		output, len(p.Run.Functions), instructions, len(p.Requests), len(p.Expected), len(p.Bytecode), len(file))
	return os.WriteFile(output, file, 0o644)
}

func (t *training) add(ctx context.Context, module, folder string) error {
	counts, err := addUp(folder)
	if err != nil {
		return err
	}
	t.program, err = openSnapshot(ctx, module)
	if err != nil {
		return fmt.Errorf("%s: %w", module, err)
	}
	t.sites.add(ctx, t.program, counts.Specialized)
	t.counts = t.counts.Plus(counts)
	if len(t.counts.Recording) != 1 {
		return fmt.Errorf("%s: the logs must all be of one engine", folder)
	}
	return nil
}

// addUp reads one log for each task.
func addUp(folder string) (sum profile.Counts, err error) {
	logs, err := os.ReadDir(folder)
	if err != nil {
		return sum, err
	}
	for _, entry := range logs {
		path := filepath.Join(folder, entry.Name())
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
