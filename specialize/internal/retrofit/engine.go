package retrofit

// A module that makes requests spends much of its time outside them: in the engine's own functions, and in bytecode
// that no request names. Those are tuned just as in a module without annotations, before any request is compiled.
//
// The projection needs the interpreter as the guest wrote it, with its intrinsics. So the new bodies are kept aside
// until the requests have been linked. Only the functions, types and globals that they need are added at once.

import (
	"bytes"
	"context"
	"slices"

	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/hotpath"
)

// Engine is the tuned form of a module's own functions.
type Engine struct {
	// Report has what was done. AddedBytes is the growth of the code, which may be negative.
	Report
	// Bodies has the new body of each function that gets one.
	Bodies map[uint32][]byte
	// Library has the hot paths that specialized code may inline. It is nil if there are none.
	Library *hotpath.Library
	// Heat stands for the time spent in each function that ran, whether or not it was changed.
	Heat map[uint32]uint64
	// FirstGlobal and EndGlobal bound the globals that were added, through which the new code hands over.
	FirstGlobal, EndGlobal int

	// names has those of the functions that were added.
	names []string
}

// EngineOptions say how much [TuneEngine] is to do.
type EngineOptions struct {
	Config *config.Config
	// Budget bounds the bytes that the code may grow by.
	Budget int
	// OtherWork is the heat of the specialized functions in the same training.
	OtherWork uint64
	// Bytecode is what the engine often makes at run time, the most frequent first.
	// Its functions are named as the run's.
	Bytecode []profile.Bytecode
	Stack    frame.StackPointer
}

// TuneEngine is given a run whose indices are positions among the module's defined functions.
func TuneEngine(ctx context.Context, m *wasm.Module, run profile.ModuleRun, options EngineOptions) (*Engine, error) {
	run = withIndices(run, m)
	e := &Engine{Bodies: map[uint32][]byte{}, Heat: heatOf(&run), FirstGlobal: len(m.Globals)}
	e.EndGlobal = e.FirstGlobal
	original := slices.Clone(m.Funcs)
	// The training ran the module as it is shipped, so the counts are those of the intrinsics' plain meanings.
	if err := link.MakePlain(m); err != nil {
		return nil, err
	}
	t := &moduleTuner{config: options.Config, module: m, run: &run, host: surroundingsAlone(m), report: &e.Report}
	t.otherWork = options.OtherWork
	t.isEngine = true
	t.stack = options.Stack
	for _, piece := range options.Bytecode {
		piece.Function += wasm.FirstDefined(m)
		t.bytecode = append(t.bytecode, piece)
	}
	*t.run = t.run.Renumbered(func(function uint32) (uint32, bool) { return function, t.mayReplace(function) })
	plain := t.checkpoint()
	changed, err := t.tune(ctx, options.Budget)
	// Globals may have been added even if nothing else was.
	e.EndGlobal = len(m.Globals)
	if err != nil || !changed {
		m.Funcs = original
		return e, err
	}

	e.AddedBytes = t.codeBytes() - plain.codeBytes
	e.Library = t.library
	e.names = t.names
	t.addHeat(e.Heat)
	for index, function := range original {
		if body := m.Funcs[index].Body; !bytes.Equal(body, plain.functions[index].Body) {
			e.Bodies[uint32(index)] = body
		}
		m.Funcs[index] = function
	}
	return e, nil
}

// Install gives the module's functions their new bodies.
func (e *Engine) Install(m *wasm.Module) {
	if len(e.Bodies) == 0 {
		return
	}
	for index, body := range e.Bodies {
		m.Funcs[index].Body = body
	}
	// The bodies that were replaced have other locals now.
	m.DropLocalNames()
	if link.CanReserveHeadroom(m) {
		link.ReserveHeadroom(m)
	}
}

// withIndices returns a copy of a run that names functions by their indices. It leaves out those that do not exist.
func withIndices(run profile.ModuleRun, m *wasm.Module) profile.ModuleRun {
	first := wasm.FirstDefined(m)
	defined := uint32(len(m.Funcs)) - first
	return run.Renumbered(func(position uint32) (uint32, bool) { return first + position, position < defined })
}

// mayReplace refuses the functions that call the host. To undo a build, their old bodies would have to be put back
// after a toolchain has replaced those imports. Such functions are thin, and gain little.
func (t *moduleTuner) mayReplace(function uint32) bool {
	code := wasm.NewCodeReader(t.module.Funcs[function].Body)
	code.Locals()
	var in wasm.Instr
	for code.Next(&in) {
		if wasm.NamesFunction(in.Op) && t.module.Funcs[in.Imm].Imported {
			return false
		}
	}
	return true
}
