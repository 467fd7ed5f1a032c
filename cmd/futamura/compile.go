package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/futamura/futamura/backend/native"
	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/ssa/opt"
)

const precompiledFormat = "cwasm"

var formats = map[string]native.Format{"exe": native.Executable, "obj": native.Object, "asm": native.Listing}

type compileFlags struct {
	specializeFlags
	format string
	native native.Options
}

func newCompileCommand() *cobra.Command {
	var c compileFlags
	cmd := &cobra.Command{
		Use:   "compile [MODULE] -o FILE",
		Short: "Compile a module to machine code, specializing it first if it has requests",
		Example: "  futamura compile -w interpreter.wasm -o program\n" +
			"  futamura compile app.wasm -o app.o --emit obj --target aarch64-linux",
		RunE: c.run,
	}
	c.registerCommon(cmd)
	flags := cmd.Flags()
	flags.StringVar(&c.native.Target, "target", "",
		"compile for `TARGET`: "+strings.Join(native.Targets(), ", ")+" (default "+native.DefaultTarget+")")
	flags.StringVar(&c.format, "emit", "exe",
		"write a `FORMAT`: exe, obj with a C header, asm, or cwasm for Wasmtime 25")
	flags.StringVar(&c.native.Invoke, "invoke", "",
		"have the executable call `EXPORT` with its arguments, and print the results (default _start)")
	flags.StringVar(&c.native.Prefix, "prefix", "", "start an object's C names with `NAME` (default the output's)")
	flags.BoolVar(&c.native.Check, "check-allocation", false,
		"verify each function's IR, and prove its register allocation right")
	flags.StringVar(&c.outputIR, "output-ir", "", "write each function's IR to a file in `DIR`")
	flags.StringSliceVar(&c.options.DumpAfter, "dump-after", nil,
		"with --output-ir, also write the IR after `PASS` (repeatable)")
	return cmd
}

func (c *compileFlags) headerPath() string {
	return strings.TrimSuffix(c.output, filepath.Ext(c.output)) + ".h"
}

// check finds the mistakes in the flags before the long work starts.
func (c *compileFlags) check() error {
	host := map[string]string{"amd64": "x86_64", "arm64": "aarch64"}[runtime.GOARCH] + "-" + runtime.GOOS
	_, isNative := formats[c.format]
	target := c.native.Target
	switch {
	case !isNative && c.format != precompiledFormat:
		return fmt.Errorf("there is no format %q; choose among exe, obj, asm and cwasm", c.format)
	case target != "" && !slices.Contains(native.Targets(), target):
		return fmt.Errorf("there is no target %q; choose among %s", target, strings.Join(native.Targets(), ", "))
	case !isNative && target != "" && target != host:
		return fmt.Errorf("cwasm can be made only for this machine, which is not %s; leave out --target", target)
	case c.native.Invoke != "" && (c.format == "obj" || !isNative):
		return errors.New("--invoke is for an executable; leave it out, or choose --emit exe")
	case c.format == "obj" && c.headerPath() == c.output:
		return fmt.Errorf("the header would be written over the object %s; "+
			"give that another extension, such as .o", c.output)
	case c.format == "obj" && c.output != "":
		return atomicfile.Check(c.headerPath())
	}
	return nil
}

func (c *compileFlags) run(cmd *cobra.Command, args []string) error {
	if err := c.check(); err != nil {
		return err
	}
	if c.format == precompiledFormat {
		return c.precompile(cmd, args)
	}
	return c.build(cmd, args)
}

// reportSpecialization says nothing of a module that had no requests.
func (c *compileFlags) reportSpecialization(stderr io.Writer, result *specialize.Result, took time.Duration) {
	if result.Stats().Requests > 0 {
		reportFallbacks(stderr, result.Fallbacks(), c.verbose)
		reportTotals(stderr, result.Stats(), took, c.initialize)
	}
}

// precompile leaves the machine code to Wasmtime.
func (c *compileFlags) precompile(cmd *cobra.Command, args []string) error {
	start := time.Now()
	result, err := c.specialize(cmd, args)
	if err != nil {
		return err
	}
	if wasm.IsComponent(result.Wasm()) {
		return fmt.Errorf("%s is a component, and only a core module can be compiled; "+
			"use specialize, and run it with wasmtime", c.input)
	}
	c.reportSpecialization(cmd.ErrOrStderr(), result, time.Since(start))
	code, err := engine.Precompile(cmd.Context(), result.Wasm(), engine.Options{})
	if err != nil {
		return fmt.Errorf("%s: %w", c.input, err)
	}
	return atomicfile.Write(c.output, code)
}

func (c *compileFlags) build(cmd *cobra.Command, args []string) error {
	start := time.Now()
	var compileStart time.Time
	var result *native.Result
	build := func(ctx context.Context, module []byte, options specialize.Options) (*specialize.Result, error) {
		// The two steps are timed apart.
		showProgress := options.Progress
		options.Progress = func(progress specialize.Progress) {
			if progress.Stage == "compile" {
				compileStart = time.Now()
			}
			showProgress(progress)
		}
		compiling := c.nativeOptions(options)
		options.DumpAfter = withoutNativePasses(options.DumpAfter, options.Passes.Level)
		var err error
		result, err = native.Build(ctx, module, options, compiling)
		if err != nil {
			return nil, err
		}
		return result.Specialized(), nil
	}
	specialized, err := c.specializeWith(cmd, args, build)
	if err != nil {
		return err
	}
	stderr := cmd.ErrOrStderr()
	c.reportSpecialization(stderr, specialized, compileStart.Sub(start))
	if err := c.write(result); err != nil {
		return err
	}
	functions, bytes := result.Size()
	say(stderr, "compiled %s to %s of code for %s; took %.2f s", count(functions, "function"), count(bytes, "byte"),
		cmp.Or(c.native.Target, native.DefaultTarget), time.Since(compileStart).Seconds())
	return nil
}

// nativeOptions adds the flags that serve both steps.
func (c *compileFlags) nativeOptions(specializing specialize.Options) native.Options {
	options := c.native
	options.Format = formats[c.format]
	options.Prefix = cmp.Or(options.Prefix, strings.TrimSuffix(filepath.Base(c.output), filepath.Ext(c.output)))
	options.Level = specializing.Passes.Level
	options.Disabled = specializing.Passes.Disabled
	options.Workers = specializing.Workers
	options.Mounts = c.snapshot.Mounts
	options.StubImports = c.snapshot.StubImports
	options.DumpIR = specializing.DumpIR
	// The projection is a stage of specialization only.
	options.DumpAfter = slices.DeleteFunc(slices.Clone(specializing.DumpAfter), func(name string) bool {
		return name == "projection"
	})
	return options
}

// withoutNativePasses removes the passes that only the second step runs, since the first would refuse to dump them.
func withoutNativePasses(names []string, level opt.Level) []string {
	names = slices.Clone(names)
	for id := range pass.Count {
		isNative := pass.NativeQuick.Runs(id) || pass.NativeThorough.Runs(id)
		if isNative && !pass.Levels[level].Runs(id) {
			names = slices.DeleteFunc(names, func(name string) bool { return name == id.String() })
		}
	}
	return names
}

func (c *compileFlags) write(result *native.Result) error {
	switch formats[c.format] {
	case native.Executable:
		return atomicfile.WriteExecutable(c.output, result.File())
	case native.Object:
		if err := atomicfile.Write(c.headerPath(), result.Header()); err != nil {
			return err
		}
	}
	return atomicfile.Write(c.output, result.File())
}
