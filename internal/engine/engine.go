// Package engine reads and runs WebAssembly modules. It is the only importer of Wasmtime.
//
// A module goes through these steps on its way to an [Instance]:
//
//  1. What Wasmtime 25 cannot run, such as exceptions, is lowered. lower.go lists it.
//  2. Its machine code is looked for in the [CodeCache].
//  3. Failing that, a private copy is compiled, which avoids Wasmtime's known aborts. workarounds.go lists them.
//  4. Its imports are resolved, and its start function runs.
//
// An instance does the last three, and every later call, on a thread of its own.
package engine

import (
	"context"
	"fmt"

	"github.com/bytecodealliance/wasmtime-go/v25"

	"github.com/futamura/futamura/internal/option"
)

// Options say how a module is compiled and what it can reach. The zero value gives optimized
// code and no host at all. A function import that nothing provides traps, by name, when called.
type Options struct {
	// WASI provides WASI preview 1, by default with this process's environment and standard streams.
	WASI bool
	// Args are the guest's arguments, its own name first.
	Args []string
	// Dirs are preopened, each under the name given.
	Dirs []string
	// Mounts are preopened after Dirs.
	Mounts []Mount
	// Env, unless nil, is the guest's whole environment. Each entry has the form NAME=VALUE.
	Env []string
	// Stdin, Stdout and Stderr name files to use in place of this process's streams.
	Stdin, Stdout, Stderr string

	// Preloads are asked for each function import first.
	Preloads []Preload
	// Host is asked next, before WASI is. It returns nil to decline.
	Host func(imp Import) HostFunc
	// StubImports answers with zeros the imports that are left, other than WASI's.
	StubImports bool

	// RunsOnce trades the speed of the code for the speed of compiling it.
	// It also makes relaxed SIMD give the same results on every processor.
	RunsOnce bool
	// Interruptible makes the guest itself stop when a context ends, at some cost in speed.
	// Without it the call returns as promptly, but the guest runs on in the background.
	Interruptible bool
	// Fuel, unless zero, is about how many instructions the guest may run in all before it traps.
	Fuel uint64
	// StackSize, unless zero, lowers the number of bytes that the guest's frames may take on the machine's stack.
	StackSize int
	// CodeCache, if set, supplies and keeps the machine code.
	CodeCache CodeCache
}

func newEngine(opts Options) *wasmtime.Engine {
	// Tail calls, extended constants, multiple memories, relaxed SIMD and atomics are on by default.
	config := wasmtime.NewConfig()
	config.SetMaxWasmStack(guestStackSize)
	if opts.StackSize > 0 {
		// The instance's thread has no room for more.
		config.SetMaxWasmStack(min(opts.StackSize, guestStackSize))
	}
	config.SetEpochInterruption(opts.Interruptible)
	config.SetConsumeFuel(opts.Fuel != 0)
	if opts.RunsOnce {
		config.SetCraneliftOptLevel(wasmtime.OptLevelNone)
		// What an initialization computes goes into its snapshot, which should not depend on the processor.
		config.SetWasmRelaxedSIMDDeterministic(true)
	}
	return wasmtime.NewEngineWithConfig(config)
}

// Instantiate compiles a binary module and runs its start function. Close the result.
func Instantiate(ctx context.Context, binary []byte, opts Options) (*Instance, error) {
	binary, err := lowered(binary)
	if err != nil {
		return nil, err
	}
	return instantiate(ctx, opts, func(engine *wasmtime.Engine) (*wasmtime.Module, error) {
		if opts.CodeCache != nil {
			return compileOrRecall(engine, binary, opts)
		}
		return compile(engine, binary)
	})
}

// Precompile compiles a binary module to machine code for [InstantiatePrecompiled].
// It returns as soon as ctx ends, though the compilation then runs on in the background.
func Precompile(ctx context.Context, binary []byte, opts Options) ([]byte, error) {
	var code []byte
	done := make(chan error, 1)
	go func() {
		done <- containing(func() (err error) {
			code, err = precompile(binary, opts)
			return err
		})
	}()
	select {
	case err := <-done:
		return code, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func precompile(binary []byte, opts Options) ([]byte, error) {
	binary, err := lowered(binary)
	if err != nil {
		return nil, err
	}
	engine := newEngine(opts)
	defer engine.Close()
	module, err := compile(engine, binary)
	if err != nil {
		return nil, err
	}
	defer module.Close()
	return module.Serialize()
}

// InstantiatePrecompiled is [Instantiate] for the result of [Precompile], which is trusted as any
// machine code is. RunsOnce, Interruptible and Fuel must be as they were for that.
func InstantiatePrecompiled(ctx context.Context, code []byte, opts Options) (*Instance, error) {
	return instantiate(ctx, opts, func(engine *wasmtime.Engine) (*wasmtime.Module, error) {
		module, err := wasmtime.NewModuleDeserialize(engine, code)
		if err != nil {
			return nil, fmt.Errorf("cannot load the precompiled module: %s; make it on this machine with %s",
				oneLine(err), option.Precompile)
		}
		return module, nil
	})
}

// compile is the only way from a binary to machine code, so that no module misses the workarounds.
func compile(engine *wasmtime.Engine, binary []byte) (*wasmtime.Module, error) {
	module, err := wasmtime.NewModule(engine, privateCopy(binary))
	releaseFreeMemory()
	if err != nil {
		return nil, fmt.Errorf("cannot compile the module: %s", oneLine(err))
	}
	return module, nil
}

// compileText compiles one of this package's own small modules.
func compileText(engine *wasmtime.Engine, text string) (*wasmtime.Module, error) {
	binary, err := Assemble(text)
	if err != nil {
		return nil, err
	}
	return compile(engine, binary)
}
