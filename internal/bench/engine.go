package main

// Modules are measured on the Wasmtime that futamura links, or on the command that --wasmtime names.
// Either compiles a module once, so that no run includes compiling it.

import (
	"errors"
	"io/fs"
	"os"

	"github.com/futamura/futamura/internal/atomicfile"
	"github.com/futamura/futamura/internal/fastly"
)

// precompile compiles a job's module, whose extension is "wasm", and notes the result in a build.
func (b *bench) precompile(j job, built *build) error {
	info, err := os.Stat(j.file("wasm"))
	if err != nil {
		return err
	}
	built.ModuleBytes = info.Size()
	built.Precompiled = j.file("cwasm")
	compile := b.compileBuiltIn
	if b.wasmtime != "" {
		compile = b.compileByCommand
	}
	used, err := compile(j.file("wasm"), built.Precompiled)
	built.CompileSeconds = used.Seconds
	return err
}

func (b *bench) compileBuiltIn(module, precompiled string) (usage, error) {
	return b.child(compileChild, module, precompiled)
}

func (b *bench) compileByCommand(module, precompiled string) (usage, error) {
	// The command is no host for js-compute, so the module has to answer Fastly's calls itself.
	m, err := readModule(module)
	if err != nil {
		return usage{}, err
	}
	fastly.BuildIn(m)
	hosted := b.path("hosted.wasm")
	if err := os.WriteFile(hosted, m.Encode(), 0o666); err != nil {
		return usage{}, err
	}
	return b.child(measureChild, b.wasmtime, "compile", "-Ccache=n", hosted, "-o", precompiled)
}

// rewriteMachineCode gives the variants of a program the same start. A file that was just written takes fewer page
// faults to run than one that the kernel has dropped and read again, which favours the latest build of a short program.
func (b *bench) rewriteMachineCode(s suite, program string) error {
	for _, v := range s.variants {
		path := b.jobOf(s, v, program).file("cwasm")
		code, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue // This variant does not run on Wasmtime.
		}
		if err != nil {
			return err
		}
		if err := atomicfile.Write(path, code); err != nil {
			return err
		}
	}
	return nil
}

// engineCommand returns the command that runs what precompile made.
func (b *bench) engineCommand(precompiled string) []string {
	if b.wasmtime == "" {
		return []string{b.self, runChild, precompiled}
	}
	return []string{b.wasmtime, "run", "--allow-precompiled", "-Wunknown-imports-default=y", precompiled}
}

// train runs an instrumented module, and leaves its counts in a file. Counts do not depend on the engine, so it always
// uses the built-in one, which can read them out.
func (b *bench) train(module, profile string, args ...string) error {
	_, err := output(append([]string{b.self, trainChild, profile, module}, args...)...)
	return err
}
