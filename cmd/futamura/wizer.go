package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/limits"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
)

// wizerFeatures are the proposals that Wizer has a --wasm-* flag for.
var wizerFeatures = [...]engine.Feature{
	engine.BulkMemory, engine.MultiMemory, engine.MultiValue, engine.ReferenceTypes, engine.SIMD,
}

// wizerFlags is the command line of Wizer 10. Like Wizer, the command prints nothing if all goes well.
type wizerFlags struct {
	moduleFlags
	caches       cacheFlags
	allowWASI    bool
	inheritStdio bool
	// mapped is opened after the folders of --dir, wherever the flags stand.
	mapped []snapshot.Mount
	// enabled has an entry for each of wizerFeatures.
	enabled [len(wizerFeatures)]bool
}

func newWizerCommand() *cobra.Command {
	var w wizerFlags
	w.initialize = true
	w.snapshot.AsWizer = true
	w.snapshot.NoInheritEnv = true
	cmd := &cobra.Command{
		Use:     "wizer [MODULE] [-o FILE]",
		Short:   "Take a snapshot with the command line and the defaults of Wizer 10",
		Example: "  futamura wizer --allow-wasi --mapdir /app::. -r _start=wizer.resume app.wasm -o ready.wasm",
		PreRunE: useProject,
		RunE:    w.run,
	}
	addVersionFlag(cmd)
	w.registerInitialization(cmd)
	w.caches.register(cmd)
	flags := cmd.Flags()
	flags.Lookup("init-func").Usage = "initialize by calling `EXPORT` (default wizer.initialize)"
	flags.StringVarP(&w.output, "output", "o", "", "write the module to `FILE` (default standard output)")
	flags.BoolVar(&w.allowWASI, "allow-wasi", false, "let the guest use WASI while it initializes")
	flags.BoolVar(&w.inheritStdio, "inherit-stdio", true, "give the guest this process's standard streams")
	flags.Var((*reversedMounts)(&w.mapped), "mapdir", "let the guest use a folder, given as `GUEST::HOST` (repeatable)")
	for n, feature := range wizerFeatures {
		flags.BoolVar(&w.enabled[n], "wasm-"+string(feature), true, "accept a module that uses "+string(feature))
	}
	sizeFlag(cmd, &w.limits.ModuleBytes, "max-module-size", limits.ModuleBytes, "refuse a module larger than `SIZE`")
	return cmd
}

func (w *wizerFlags) run(cmd *cobra.Command, args []string) error {
	w.needsOutput = w.output != ""
	if !w.needsOutput && isTerminal(cmd.OutOrStdout()) {
		return errors.New("the output is binary, and standard output is a terminal; name a file with -o")
	}
	module, err := w.readInput(cmd, args)
	if err != nil {
		return err
	}
	result, err := w.take(cmd.Context(), module, cmd.ErrOrStderr())
	if err != nil {
		return fmt.Errorf("%s: %w", w.input, err)
	}
	if w.needsOutput {
		return atomicfile.Write(w.output, result)
	}
	if _, err := cmd.OutOrStdout().Write(result); err != nil {
		return fmt.Errorf("cannot write the snapshot to standard output: %w", err)
	}
	return nil
}

// readInput reads the module from standard input if no file is named.
func (w *wizerFlags) readInput(cmd *cobra.Command, args []string) ([]byte, error) {
	if len(args) > 0 {
		return w.read(args)
	}
	if isTerminal(cmd.InOrStdin()) {
		return nil, errors.New("no input module; name one, or send one to standard input")
	}
	if w.needsOutput {
		if err := atomicfile.Check(w.output); err != nil {
			return nil, err
		}
	}
	w.input = "standard input"
	module, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), w.limits.ModuleBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the module from standard input: %w", err)
	}
	return module, limits.CheckModule(int64(len(module)), w.limits.ModuleBytes)
}

func (w *wizerFlags) take(ctx context.Context, module []byte, stderr io.Writer) ([]byte, error) {
	if err := w.checkFeatures(module); err != nil {
		return nil, err
	}
	options := w.snapshotOptions(func(text string) { sayNotice(stderr, text) })
	options.NoWASI = !w.allowWASI
	options.Component.WASIp2 = w.allowWASI
	options.Mounts = slices.Concat(options.Mounts, w.mapped)
	store, closeCache := w.caches.open(func(text string) { sayNotice(stderr, warningPrefix+text) })
	defer closeCache()
	options.Cache = store

	switch {
	case !w.inheritStdio:
		options.Stdin = os.DevNull
		options.Stdout = os.DevNull
		options.Stderr = os.DevNull
	case !w.needsOutput:
		// What the guest prints would corrupt a module on standard output, so it goes to standard error.
		// For a component Wasmtime also prints the initializer's result, with or without WASI.
		printed, err := os.CreateTemp("", "futamura-output-")
		if err != nil {
			return nil, fmt.Errorf("cannot keep the guest's output apart from the module: %w; use -o", err)
		}
		defer drain(printed, stderr)
		options.Stdout = printed.Name()
	}
	return snapshot.Take(ctx, module, *options)
}

// checkFeatures refuses a module that needs a proposal which a flag turned off.
func (w *wizerFlags) checkFeatures(module []byte) error {
	var disabled []engine.Feature
	for n, feature := range wizerFeatures {
		if !w.enabled[n] {
			disabled = append(disabled, feature)
		}
	}
	if len(disabled) == 0 || wasm.IsComponent(module) {
		return nil
	}
	m, err := engine.Load(module)
	if err != nil {
		return err
	}
	if err := engine.CheckWithout(m.Encode(), disabled); err != nil {
		return fmt.Errorf("%w; leave out the --wasm-* flag that turns it off", err)
	}
	return nil
}

// drain copies a temporary file to a stream, and removes it.
func drain(file *os.File, to io.Writer) {
	_, _ = io.Copy(to, file)
	_ = file.Close()
	_ = os.Remove(file.Name())
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
