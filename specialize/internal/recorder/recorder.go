// Package recorder instruments a module or a component that makes no requests, so that a run of it gives
// a [profile.Recording].
//
// loops.go has each dispatch loop record its instructions, and functions.go has the other functions count their
// branches. Both keep their counts in the guest's own memory, as arena.go lays out. They leave it as lines of a log,
// at the times that [guestcode.Hooks] gives. component.go joins the core modules of a component for that.
package recorder

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/engine"
	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/parallel"
	"github.com/futamura/futamura/internal/pass/driver"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/guestcode"
)

// Options adjust [Instrument].
type Options struct {
	// Workers is how many functions are searched at once. Zero means one for each core.
	Workers int
	// ToHost has a core module hand its lines to the import that [Host] supplies, and not to its standard error.
	ToHost bool
	Notice func(string)
	// Engines, unless nil, has the only core modules to record, by their places. Those have made requests.
	Engines map[int]Engine
}

// Engine identifies the functions that a module had before its requests were fulfilled. No others are recorded.
type Engine struct {
	// Digest is their [profile.EngineDigest], and Functions is their number. They are the first that it defines.
	Digest    uint64
	Functions int
}

func (o Options) notify(text string) {
	if o.Notice != nil {
		o.Notice(text)
	}
}

// ErrNoInterpreter says that a component has nothing to record. A core module always has its ordinary functions.
var ErrNoInterpreter = errors.New("it has no interpreter to record")

// Instrument returns a copy of a binary module or component that does the same, and records it.
func Instrument(ctx context.Context, binary []byte, opts Options) (counting []byte, err error) {
	defer fault.Catch(&err, "instrumenting the module", "")
	if wasm.IsComponent(binary) {
		return instrumentComponent(ctx, binary, opts)
	}
	m, err := engine.Load(binary)
	if err != nil {
		return nil, err
	}
	return instrumentModule(ctx, m, opts)
}

// FindLoops returns the dispatch loops of a valid module, by rising index of their functions.
func FindLoops(ctx context.Context, m *wasm.Module, opts Options) ([]*dispatch.Loop, error) {
	return findLoops(ctx, m, len(m.Funcs), opts)
}

// findLoops searches only so many functions.
func findLoops(ctx context.Context, m *wasm.Module, functions int, opts Options) ([]*dispatch.Loop, error) {
	loops := make([]*dispatch.Loop, functions)
	faults := make([]error, functions)
	err := parallel.Each(ctx, opts.Workers, functions, func() parallel.Worker {
		return func(index int) error {
			loops[index], faults[index] = dispatch.Find(m, uint32(index), driver.Control{})
			return nil
		}
	})
	for index, fault := range faults {
		if fault != nil {
			loops[index] = nil
			opts.notify(fmt.Sprintf("warning: function %d is taken for no interpreter: %v", index, fault))
		}
	}
	return slices.DeleteFunc(loops, func(loop *dispatch.Loop) bool { return loop == nil }), err
}

func instrumentModule(ctx context.Context, m *wasm.Module, opts Options) ([]byte, error) {
	if len(m.Memories) > 0 && m.Memories[0].Imported {
		return nil, guestcode.ErrImportedMemory
	}
	c, err := newCore(ctx, m, 0, opts)
	if err != nil {
		return nil, err
	}
	if len(m.Memories) == 0 {
		m.Memories = []wasm.Memory{{}}
	}
	var a arena
	c.plan(&a, true)
	if err := c.instrument(&a, opts); err != nil {
		return nil, err
	}
	if err := c.house(&a); err != nil {
		return nil, err
	}

	write, err := addWriter(m, opts)
	if err != nil {
		return nil, err
	}
	report, err := c.addReport(&a, write)
	if err != nil {
		return nil, err
	}
	guestcode.Hooks{Report: report, Reports: guestcode.MayCallOut}.Install(m, c.functions)
	return c.finish()
}

// The names by which a module reaches the built-in engine, and that reaches its memory.
const (
	hostModule   = "futamura.recorder"
	hostMemory   = "futamura.recorder.memory"
	hostFunction = "write"
)

func addWriter(m *wasm.Module, opts Options) (write uint32, err error) {
	if opts.ToHost {
		m.Exports = append(m.Exports, wasm.Export{Name: hostMemory, Kind: wasm.KindMemory})
		return link.AddImport(m, hostModule, hostFunction, m.AddType(guestcode.Signature(3, 1))), nil
	}
	stream, err := guestcode.FindStderr(m, false)
	if err != nil {
		return 0, err
	}
	return stream.Add(m)
}

// Host returns the [engine.Options.Host] for a module that was instrumented with [Options.ToHost].
// It passes each line to a function, which must not keep it.
func Host(receive func(line []byte)) func(engine.Import) engine.HostFunc {
	write := func(caller engine.Caller, args []uint64) ([]uint64, error) {
		memory := caller.Memory(hostMemory)
		start := uint64(uint32(args[0]))
		end := start + uint64(uint32(args[1]))
		if end > uint64(len(memory)) {
			return []uint64{0}, nil
		}
		receive(memory[start:end])
		return []uint64{1}, nil
	}
	return func(imp engine.Import) engine.HostFunc {
		if imp.Module != hostModule || !imp.Type.Equal(guestcode.Signature(3, 1)) {
			return nil
		}
		return write
	}
}
