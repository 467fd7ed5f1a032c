// Package native compiles a WebAssembly module to machine code for Linux: a static executable, an object for C, or a
// listing. It needs no assembler, linker or C compiler.
//
// [Build] specializes a module and compiles the result. [Compile] only compiles.
package native

// A compilation has three phases:
//
//  1. newProgram completes the module. It adds the runtime (program.go), gives each import a body (imports.go), and
//     adds the entries of an executable (executable.go) or of an object (object.go, bridge.go and header.go).
//     All of that is WebAssembly too, but for a few trampolines.
//  2. compileAll takes each function through the stages in backend/internal (compile.go).
//  3. link puts the functions that are used and the initial state into one file (link.go and listing.go).

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/futamura/futamura/backend/internal/arm64"
	"github.com/futamura/futamura/backend/internal/isel"
	"github.com/futamura/futamura/backend/internal/mach"
	"github.com/futamura/futamura/backend/internal/riscv"
	"github.com/futamura/futamura/backend/internal/x86"
	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/snapshot"
	"github.com/futamura/futamura/specialize"
	"github.com/futamura/futamura/ssa/opt"
)

// Format is a kind of output.
type Format uint8

// The formats.
const (
	Executable Format = iota
	Object
	Listing
)

// DefaultTarget is the one that an empty name means.
const DefaultTarget = "x86_64-linux"

// Options adjust [Compile]. The zero value makes an optimized executable for [DefaultTarget] that runs _start.
type Options struct {
	// Target is one of [Targets].
	Target string
	Format Format
	// Level also chooses the register allocator: linear scan for [opt.Quick] and [opt.Minimal].
	Level opt.Level
	// Disabled names passes to leave out.
	Disabled []string
	// Workers is how many functions are compiled at once. It does not affect the output.
	Workers int
	// Dirs are the folders that the program may use, each under the name given. They are opened when it starts.
	Dirs []string
	// Mounts are more folders, each of which the guest knows by a name of its own. They come after Dirs.
	Mounts []snapshot.Mount
	// Invoke is the export that an executable calls in place of _start.
	// The executable takes the arguments from its command line, and prints the results.
	Invoke string
	// StubImports has an executable answer imports other than WASI's with zeros. Otherwise they trap.
	StubImports bool
	// Prefix starts the C names of an object. The default is "module".
	Prefix string
	// Check has each function's IR verified after every pass, and its register allocation proved right. That is slow.
	Check bool
	// DumpIR receives each function's IR as instruction selection sees it, under a name that suits a file.
	// It is never called concurrently. An error from it ends the compilation.
	DumpIR func(name, text string) error
	// DumpAfter names passes after which DumpIR also receives the IR.
	DumpAfter []string

	// afterTrap names an export that is called with a trap's number in place of ending the program.
	// The module may then import the runtime's functions too. Only tests set it.
	afterTrap string
	// castsReferences says that the module treats references as integers, so its IR can be verified only once it has
	// been legalized. Only tests set it.
	castsReferences bool
}

// check finds the mistakes that do not depend on the module.
func (o *Options) check() error {
	if machines[o.target()] == nil {
		return fmt.Errorf("there is no target %q; choose among %s", o.Target, strings.Join(Targets(), ", "))
	}
	if o.Format > Listing {
		return fmt.Errorf("there is no format %d", o.Format)
	}
	if _, err := driver.Pipeline(o.Level, o.Disabled); err != nil {
		return err
	}
	if err := checkDumpAfter(o.DumpAfter); err != nil {
		return err
	}
	return checkFolders(o.folders())
}

func (o *Options) target() string { return cmp.Or(o.Target, DefaultTarget) }

// isThorough reports whether the level asks for the full passes, and for the backtracking allocator.
func (o *Options) isThorough() bool { return o.Level == opt.Fast || o.Level == opt.Small }

// Result is a compiled module.
type Result struct {
	file, header         []byte
	functions, codeBytes int
	specialized          *specialize.Result
	// inlined counts the copies that the back end's own inliner made. Only tests read it.
	inlined int64
}

// File returns the executable, the object or the listing.
func (r *Result) File() []byte { return r.file }

// Header returns the C header of an object.
func (r *Result) Header() []byte { return r.header }

// Size returns how many functions the file has, and how many bytes of code.
func (r *Result) Size() (functions, codeBytes int) { return r.functions, r.codeBytes }

// Specialized returns the outcome of the specialization that [Build] ran. It is nil for a result of [Compile].
func (r *Result) Specialized() *specialize.Result { return r.specialized }

// machine is a target with its selection rules compiled.
type machine struct {
	*mach.Target
	rules *isel.Rules
}

// machines has the targets by name. Each is prepared when it is first used.
var machines = map[string]func() machine{
	DefaultTarget:   lazily(x86.Target),
	"aarch64-linux": lazily(arm64.Target),
	"riscv32-linux": lazily(riscv.Target),
}

func lazily(describe func() *mach.Target) func() machine {
	return sync.OnceValue(func() machine {
		target := describe()
		return machine{Target: target, rules: isel.Compile(target)}
	})
}

// Targets returns the names of all targets.
func Targets() []string { return slices.Sorted(maps.Keys(machines)) }

// Build fulfils a module's specialization requests as [specialize.Module] does, and compiles the result as [Compile]
// does. Each step follows its own options. In particular, a folder that is granted for initialization is not granted
// to the program unless opts names it too.
//
// Between the steps, specializing.Progress is called with the stage "compile".
func Build(ctx context.Context, module []byte, specializing specialize.Options, opts Options) (*Result, error) {
	// Specialization may take long, so a mistake in the options of the second step is reported first.
	if err := opts.check(); err != nil {
		return nil, err
	}
	if wasm.IsComponent(module) {
		return nil, errComponent
	}
	// This keeps the branch hints and the dispatchers that package internal/wasm describes in hints.go.
	specializing.Native = true
	specialized, err := specialize.Module(ctx, module, specializing)
	if err != nil {
		return nil, err
	}
	if specializing.Progress != nil {
		specializing.Progress(specialize.Progress{Stage: "compile"})
	}
	result, err := Compile(ctx, specialized.Wasm(), opts)
	if err != nil {
		return nil, err
	}
	result.specialized = specialized
	return result, nil
}

var errComponent = errors.New("it is a component, and only a core module can be compiled; " +
	"specialize it, and run it with wasmtime")

// Compile takes a module in binary or text form. It fulfils no specialization requests, which [Build] does.
// The same module and options always give the same bytes.
func Compile(ctx context.Context, module []byte, opts Options) (*Result, error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	m, err := engine.Load(module)
	if err != nil {
		return nil, err
	}
	return compileModule(ctx, m, machines[opts.target()](), opts)
}

func compileModule(ctx context.Context, m *wasm.Module, target machine, opts Options) (_ *Result, err error) {
	defer fault.Catch(&err, "the native back end", "")
	p, err := newProgram(m, target, opts)
	if err != nil {
		return nil, err
	}
	if err := p.compileAll(ctx); err != nil {
		return nil, err
	}
	return p.link()
}
