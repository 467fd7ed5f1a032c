package retrofit

// Tuning one core module: first its hot functions, since regions inline those, and then each of its interpreters.

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/futamura/futamura/internal/fault"
	"github.com/futamura/futamura/internal/frame"
	"github.com/futamura/futamura/internal/pass"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/internal/wasm"
	"github.com/futamura/futamura/specialize/internal/config"
	"github.com/futamura/futamura/specialize/internal/dispatch"
	"github.com/futamura/futamura/specialize/internal/handover"
	"github.com/futamura/futamura/specialize/internal/hotpath"
	"github.com/futamura/futamura/specialize/internal/stage"
	"github.com/futamura/futamura/ssa"
	"github.com/futamura/futamura/ssa/opt"
)

// These are judgements.
const (
	// workPerDispatch is about how many branches an instruction takes, and so weighs it against those of functions.
	workPerDispatch = 4
	// An interpreter is compiled if it does one in so many parts of its module's work.
	busyShare = 200
	// The hot functions are chosen to take one in so many parts of the budget. That is an estimate, and they may take
	// twice as much.
	functionsShare = 4
	// maxParts is the most functions that an interpreter adds besides its regions.
	maxParts = 8
)

// moduleTuner is the state of tuning one core module.
type moduleTuner struct {
	config  *config.Config
	module  *wasm.Module
	run     *profile.ModuleRun
	host    surroundings
	setup   *stage.Setup
	slots   *handover.Slots
	library *hotpath.Library
	// isEngine says that the module also makes requests, and otherWork is what their functions did in the training.
	isEngine  bool
	otherWork uint64
	// bytecode is what the engine often makes at run time, and fronts has the interpreters that now look for it.
	bytecode []profile.Bytecode
	fronts   []uint32
	stack    frame.StackPointer
	// twins has the loops of each function that had two.
	twins map[uint32][]*dispatch.Loop
	// firstPart is the index of the first function that was added for an interpreter.
	firstPart int
	// names has the name of each function that was added.
	names []string
	// report gets the module's interpreters, under its place in a component.
	report *Report
	place  int
}

// tune adds at most so many bytes of code. It reports whether it has changed anything.
func (t *moduleTuner) tune(ctx context.Context, budget int) (changed bool, err error) {
	run := t.run
	// Each hot function may get a rest, and each interpreter a few parts. No real module comes near this limit.
	if len(t.module.Funcs)+len(run.Functions)+2*maxRegions+maxParts*len(run.Interpreters) > wasm.MaxFunctions {
		return false, nil
	}
	t.setup, err = stage.NewSetup(t.module, t.config)
	if err != nil {
		return false, err
	}
	t.twins = map[uint32][]*dispatch.Loop{}
	t.slots = handover.NewSlots(t.module)
	limit := t.codeBytes() + budget
	work := profile.Sum(workOf(run), t.otherWork)
	interpreters, err := t.findInterpreters(work)
	if err != nil {
		return false, err
	}

	tuned, err := t.tuneFunctions(work, budget/functionsShare)
	if err != nil {
		return false, err
	}
	t.firstPart = len(t.module.Funcs)
	// An engine gains too little from a function that is only laid out anew for that alone to be worth a change.
	changed = slices.ContainsFunc(t.library.Functions, func(f *hotpath.Function) bool { return f.SavesCalls })
	// Specialized code has yet to inline them.
	changed = changed || t.isEngine && tuned > 0
	hasFronts, err := t.addFronts(limit)
	if err != nil {
		return false, err
	}
	changed = changed || hasFronts
	if err := t.compileInterpreters(ctx, interpreters, limit-t.codeBytes()); err != nil {
		return false, err
	}
	for _, in := range interpreters {
		in.describe()
		changed = changed || len(in.regions) > 0
		t.report.Interpreters = append(t.report.Interpreters, *in.report)
	}
	// The globals alone can be too much for a tiny budget. No interpreter has had any room then.
	if !changed || t.codeBytes() > limit {
		return false, nil
	}
	t.report.TunedFunctions += tuned
	t.module.NameLastFunctions(t.names)
	return true, nil
}

func (t *moduleTuner) nameOf(function uint32) string {
	return cmp.Or(t.module.Names().Func(function), fmt.Sprintf("func[%d]", function))
}

// tuneFunctions makes the library, and has each hot function's hot paths take its place. It returns their number.
// If any part of that fails or is too large, it leaves all as they were, since they call one another's parts.
func (t *moduleTuner) tuneFunctions(work uint64, budget int) (int, error) {
	options := hotpath.Options{Slots: t.slots, Table: t.host.table, Work: work, Budget: budget}
	options.IsFrugal = t.isEngine
	options.Optimize = func(f *ssa.Func, sequence pass.Sequence) error {
		t.host.foldGlobals(f)
		return t.setup.Control.Run(new(opt.Optimizer), f, t.passOptions(), sequence)
	}
	saved := t.checkpoint()
	err := t.replaceFunctions(options)
	if err == nil && t.codeBytes()-saved.codeBytes <= 2*budget {
		return len(t.library.Functions), nil
	}
	t.restore(saved)
	// Regions still consult a library, so they get one that is empty.
	t.library = hotpath.NewLibrary(t.module, nil, options)
	return 0, t.noteFailure(err)
}

func (t *moduleTuner) replaceFunctions(options hotpath.Options) (err error) {
	defer fault.Catch(&err, "a hot function", "")
	first := len(t.module.Funcs)
	t.library = hotpath.NewLibrary(t.module, t.run.Functions, options)
	// A rest whose function could not be prepared is never called, and keeps this name.
	names := slices.Repeat([]string{"unused"}, len(t.module.Funcs)-first)
	runner := t.setup.NewRunner()
	for _, function := range t.library.Functions {
		// Lowering changes a function, and this one may still be inlined.
		body, err := t.lower(runner, function.Clone(), pass.HotFunction)
		if err != nil {
			return err
		}
		t.replaceBody(function.Index, body)
		if function.Rest == nil {
			continue
		}
		// A rest seldom runs, and enters its loops in many places, so it is written for size.
		body, err = t.lowerAt(runner, function.Rest, pass.Resumption, opt.Small)
		if err != nil {
			return err
		}
		t.replaceBody(function.RestIndex, body)
		names[int(function.RestIndex)-first] = t.nameOf(function.Index) + ".rest"
	}
	t.names = append(t.names, names...)
	return nil
}

// passOptions allow nothing that would show outside a function: the guest has agreed to none of that.
func (t *moduleTuner) passOptions() opt.Options {
	return opt.Options{Level: t.config.Passes.Level, TrustsHints: true, MemoryHasHeadroom: t.host.memoryOwner != nil}
}

// lower runs some last passes on a function, and returns its body.
func (t *moduleTuner) lower(runner *stage.Runner, f *ssa.Func, sequence pass.Sequence) ([]byte, error) {
	return t.lowerAt(runner, f, sequence, t.config.Passes.Level)
}

func (t *moduleTuner) lowerAt(
	runner *stage.Runner, f *ssa.Func, sequence pass.Sequence, level opt.Level,
) ([]byte, error) {
	t.host.foldGlobals(f)
	if _, err := runner.Optimize(f, t.passOptions(), sequence); err != nil {
		return nil, err
	}
	lowered, err := runner.Lower(f, level, false)
	return lowered.Body, err
}

// noteFailure warns of an error that costs only speed. It is the build's own error if the IR is being verified.
func (t *moduleTuner) noteFailure(err error) error {
	if err == nil || t.config.Hooks.VerifyIR {
		return err
	}
	t.config.Notify("warning: some code stays as it was, because " + err.Error())
	return nil
}

func (t *moduleTuner) addFunction(name string, typ wasm.FuncType, body []byte) uint32 {
	t.names = append(t.names, name)
	return t.module.AddFunction(typ, body)
}

// reserveFunction adds a function that only traps, so that other code can call it before it has its body.
func (t *moduleTuner) reserveFunction(name string, typ wasm.FuncType) uint32 {
	return t.addFunction(name, typ, wasm.Code{}.Op(wasm.Unreachable, 0).Body())
}

func (t *moduleTuner) replaceBody(function uint32, body []byte) { t.module.Funcs[function].Body = body }

// codeBytes is at least what the functions, their types and the globals take in the binary, with the new names.
func (t *moduleTuner) codeBytes() (total int) {
	const overhead = 10
	for _, function := range t.module.Funcs {
		total += len(function.Body) + overhead
	}
	for _, typ := range t.module.Types {
		total += len(typ.Params) + len(typ.Results) + overhead
	}
	for _, global := range t.module.Globals {
		total += len(global.Init) + overhead
	}
	for _, name := range t.names {
		total += len(name)
	}
	return total
}

// checkpoint is the module's functions at some time. Globals and types that were added since do no harm.
type checkpoint struct {
	functions                []wasm.Func
	names, fronts, codeBytes int
}

func (t *moduleTuner) checkpoint() checkpoint {
	return checkpoint{
		functions: slices.Clone(t.module.Funcs),
		names:     len(t.names),
		fronts:    len(t.fronts),
		codeBytes: t.codeBytes(),
	}
}

func (t *moduleTuner) restore(saved checkpoint) {
	t.module.Funcs = slices.Clone(saved.functions)
	t.names = t.names[:saved.names]
	t.fronts = t.fronts[:saved.fronts]
}
